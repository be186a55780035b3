"""Whoever made a request, and their view of the store."""

from dataclasses import dataclass

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.models import Array
from evi_service.engine.tables.table import Table
from evi_service.worker.settings import Settings
from evi_service.worker.store import Store
from evi_service.worker.store.errors import NotFoundError

# Work on more array elements than this, which is some tens of milliseconds, is heavy.
_LIGHT_ELEMENTS = 2_000_000
# A cell of a table, or a byte of JSON, costs about as much as this many.
CELL_WEIGHT = 10


class TooHeavy(BaseException):
    """Ends the first try at some work. Not an Exception, so that the work cannot swallow it."""


@dataclass(frozen=True)
class Caller:
    settings: Settings
    store: Store
    owner: str
    light_only: bool = False

    def weigh(self, elements: float) -> None:
        """Say how much work follows. If it is heavy it begins again elsewhere, so weigh before any write."""
        if self.light_only and elements > _LIGHT_ELEMENTS:
            raise TooHeavy

    def table(self, dataset_id: str, field: str) -> Table:
        """A table that a request's body names, so that its absence is that field's fault."""
        try:
            if self.light_only:
                info = self.store.datasets.get(self.owner, dataset_id)
                self.weigh(CELL_WEIGHT * info.rows * len(info.columns))
            return self.store.datasets.table(self.owner, dataset_id)
        except NotFoundError as error:
            raise InputError(f"{field}: {error} Upload it to /v1/datasets.", field) from None

    def particles(self, job_id: str) -> Array:
        """Of a job that is known to be the caller's, and to have succeeded."""
        if self.light_only:
            self.weigh(self.store.results.particle_values(job_id))
        return self.store.results.particles(job_id)
