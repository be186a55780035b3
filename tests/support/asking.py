"""A file and a request about it, changed by fixes just as the manual says."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import polars as pl
import pytest

import evi_service
from evi_service import InputError, ReadOptions, read_table
from tests.support.data import ROOT

AWKWARD = ROOT / "tests" / "support" / "awkward"


@lru_cache(maxsize=200)
def _read(content, options):
    """Once, as a binary format takes a process of its own."""
    return read_table(content, ReadOptions.model_validate_json(options))


@dataclass(frozen=True)
class Asking:
    content: bytes
    target: dict
    read: dict = field(default_factory=dict)

    @classmethod
    def of(cls, source, label="y", read=None, **options):
        """`source` is the name of an awkward file, or columns. With `formula`, the target is `regression`."""
        is_file = isinstance(source, str)
        content = (AWKWARD / source).read_bytes() if is_file else pl.DataFrame(source).write_csv().encode()
        spelling = (
            {"name": "regression"}
            if "formula" in options
            else {"name": "logistic_regression", "label": label}
        )
        return cls(content, spelling | {"dataset": "t"} | options, read or {})

    @cached_property
    def table(self):
        return _read(self.content, ReadOptions(**self.read).model_dump_json())

    @cached_property
    def plan(self):
        return evi_service.plan({"target": self.target, "seed": 0}, {"t": self.table})

    @cached_property
    def result(self):
        return evi_service.sample({"target": self.target, "seed": 0}, {"t": self.table})

    @property
    def found(self):
        return [(concern.code, concern.column, concern.serious) for concern in self.plan.concerns]

    @property
    def refusal(self):
        with pytest.raises(InputError) as caught:
            _ = self.plan
        return caught.value

    def applied(self, fix):
        return replace(self, read=self.read | fix.read, target=self.target | fix.target)

    def fixed(self):
        """With the fix of the first concern, whether that came with a plan or a refusal."""
        try:
            concerns = self.plan.concerns
        except InputError as error:
            concerns = error.concerns
        return self.applied(concerns[0].fix)
