"""A finished run, in this process or on a service, with the same questions open to both."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from evi_service.engine.core.errors import InputError

if TYPE_CHECKING:  # the engine is slow to import, and a command on a service never needs it
    from evi_service.app.client.client import Client
    from evi_service.app.client.posterior import Posterior
    from evi_service.engine.core.limits import Limits
    from evi_service.engine.reporting.document import PredictionTable
    from evi_service.engine.reporting.written import WrittenReport
    from evi_service.engine.result import Result
    from evi_service.engine.tables.table import Table

Json = dict[str, Any]


@dataclass
class LocalFit:
    result: "Result"
    request: Json
    table: "Table | None"
    limits: "Limits"
    name: str | None

    def __post_init__(self) -> None:
        self.particles = self.result.particles
        self.diagnostics: Json = self.result.diagnostics.model_dump(mode="json")

    def report(self, others: Sequence[Self] = (), **options: Any) -> "WrittenReport":
        from evi_service.engine.answers import report

        compare = {str(each.name): each.result for each in others}
        return report(
            self.result, self.table, name=self.name, compare=compare, request=self.request, **options
        )

    def ranking(self, others: Sequence[Self]) -> Json:
        from evi_service.engine.answers import rank

        return rank({str(each.name): each.result for each in (self, *others)}).model_dump(mode="json")

    def predictions(self, rows: Path, read: Json, **options: Any) -> "PredictionTable":
        from evi_service.engine.regression.answers.fitted import require_regression
        from evi_service.engine.regression.answers.prediction import PredictionOptions, predict_rows
        from evi_service.engine.reporting.predictions import prediction_table
        from evi_service.engine.tables.options import ReadOptions
        from evi_service.engine.tables.reading import read_table
        from evi_service.engine.validation import validate

        encoding, asked = require_regression(self.result.encoding), validate(PredictionOptions, options)
        table = read_table(
            rows.read_bytes(), validate(ReadOptions, encoding.rules().model_dump() | read), self.limits
        )
        return prediction_table(
            encoding, table, predict_rows(encoding, self.particles, table, asked, self.limits)
        )


@dataclass
class ServiceFit:
    client: "Client"
    posterior: "Posterior"

    def __post_init__(self) -> None:
        self.particles, self.diagnostics = self.posterior.particles, self.posterior.diagnostics

    def report(self, others: Sequence[Self] = (), **options: Any) -> "WrittenReport":
        return self.posterior.report(compare=[each.posterior for each in others], **options)

    def ranking(self, others: Sequence[Self]) -> Json:
        return self.client.rank(*(each.posterior for each in (self, *others)))

    def predictions(self, rows: Path, read: Json, **options: Any) -> "PredictionTable":
        return self.posterior.prediction_table(rows, read, **options)


Fit = LocalFit | ServiceFit


def find_job(client: "Client", words: str) -> Json:
    """The job with this id, or else the newest with this name."""
    from evi_service.app.client.errors import NotFoundError

    if words.isalnum():
        try:
            return client.job(words)
        except NotFoundError:
            pass
    for job in client.jobs(name=words[:200]):
        if job["name"] == words:
            return job
    raise InputError(f"No job has the id or the name {words!r}. `evi jobs list` shows them.")
