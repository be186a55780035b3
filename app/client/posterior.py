import io
import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import orjson
import polars as pl
from numpy.typing import NDArray

from evi_service.app.client.errors import ServiceError
from evi_service.engine.core.inference_data import as_inference_data
from evi_service.engine.reporting.document import PredictionTable
from evi_service.engine.reporting.written import WrittenReport
from evi_service.engine.tables.table import CellRules

Json = dict[str, Any]
# From the last part of a route, some rows, how to read them, and the other fields: the answer's body.
Ask = Callable[[str, Any, Json, Json], bytes]
_RATIOS = ("odds_ratio", "rate_ratio")
_NO_SERVICE = "This posterior has no service to ask. Get it with Client.result."


class Posterior:
    """A finished job. `particles` has a row for each particle, and a column for each of `parameters`."""

    def __init__(
        self,
        job_id: str,
        particles: NDArray[np.float64],
        diagnostics: dict[str, Any],
        predict: Callable[[Any, float, dict[str, Any]], dict[str, Any]],
        ask: Ask | None = None,
        fetch_report: Callable[[Json], bytes] | None = None,
    ) -> None:
        self._ask, self._fetch_report = ask, fetch_report
        self.job_id, self.particles, self.diagnostics, self._predict = job_id, particles, diagnostics, predict
        self.parameters: list[str] = [row["name"] for row in diagnostics["summary"]]
        self.verdict: str = diagnostics["verdict"]
        self.reasons: list[str] = diagnostics["reasons"]
        self.warnings: list[str] = diagnostics["warnings"]

    def __repr__(self) -> str:
        lines = [f"Posterior of job {self.job_id}: {self.verdict}", *self.reasons, *self.warnings]
        if data := self.diagnostics["data"]:
            lines.append(model_sentence(data))
        return "\n".join(
            [*lines, str(self.summary().select("name", "mean", "sd", "q025", "q975", "probability_positive"))]
        )

    def __getitem__(self, parameter: str) -> NDArray[np.float64]:
        if parameter not in self.parameters:
            raise KeyError(f"There is no parameter {parameter!r}. There are {self.parameters}.")
        return self.particles[:, self.parameters.index(parameter)]

    def summary(self) -> pl.DataFrame:
        """A row for each parameter: mean, sd, quantiles, the chance of each sign, and odds or rate ratios."""
        rows = [dict(row) for row in self.diagnostics["summary"]]
        for row, ratio in itertools.product(rows, _RATIOS):
            row |= {f"{ratio}_{key}": value for key, value in (row.pop(ratio, None) or {}).items()}
        return pl.DataFrame(rows, infer_schema_length=None)

    def predict(
        self, data: Any, level: float = 0.9, read: Json | None = None, groups: str | None = None
    ) -> pl.DataFrame:
        """For each row of a path, a DataFrame or a list of dicts: its `probability` or `mean`, and intervals."""
        if groups is None:
            answer = self._predict(data, level, self._rules(read))
        else:
            answer = orjson.loads(self._answer("predictions", data, read, {"level": level, "groups": groups}))
        return _frame(answer, [dict(_flattened(row)) for row in answer["predictions"]])

    def effects(self, data: Any = None, read: Json | None = None, **options: Any) -> pl.DataFrame:
        """Average marginal effects and contrasts on the outcome's scale, by default over the training rows."""
        answer = orjson.loads(self._answer("effects", data, read, options))
        return _frame(answer, answer["effects"])

    def curves(self, data: Any = None, read: Json | None = None, **options: Any) -> list[Json]:
        """The mean prediction along each column, with its band."""
        return list(orjson.loads(self._answer("effects", data, read, options | {"curves": True}))["curves"])

    def report(self, *, compare: Iterable["Posterior | str"] = (), **options: Any) -> WrittenReport:
        """The result in sentences, tables and figures. `compare` has other regressions, or their jobs' ids."""
        if self._fetch_report is None:
            raise ServiceError(_NO_SERVICE)
        others = [each if isinstance(each, str) else each.job_id for each in compare]
        return WrittenReport.model_validate_json(
            self._fetch_report(options | {"format": "json", "compare": others})
        )

    def prediction_table(self, data: Any, read: Json | None = None, **options: Any) -> PredictionTable:
        """As `predict`, but beside the rows' own columns, and ready to print or to save as CSV."""
        return PredictionTable.model_validate_json(self._answer("report/predictions", data, read, options))

    def to_arviz(self) -> Any:
        """The particles as one chain; for a regression, with its log likelihood and predictive draws."""
        data, draws = self.diagnostics["data"], None
        if data:
            try:
                draws = np.load(io.BytesIO(self._answer("draws", None, None, {})))
            except (ServiceError, RuntimeError) as error:  # httpx raises the second once the client is closed
                warnings.warn(f"There are no log-likelihood or predictive groups. {error}", stacklevel=2)
        return as_inference_data(self.parameters, self.particles, data["label"] if data else "", draws)

    def _rules(self, read: Json | None) -> Json:
        trained = self.diagnostics["data"] or {}
        return {name: trained[name] for name in CellRules.model_fields if name in trained} | (read or {})

    def _answer(self, question: str, data: Any, read: Json | None, options: Json) -> bytes:
        if self._ask is None:
            raise ServiceError(_NO_SERVICE)
        return self._ask(question, data, self._rules(read), options)


def model_sentence(data: Json) -> str:
    """From the diagnostics' `data`."""
    what = (
        f"P({data['label']} = {data['positive']})"
        if data["positive"] is not None
        else f"{data['label']} as {data['family']}"
    )
    return f"Models {what} on {data['rows_used']:,} rows."


def _frame(answer: Json, rows: list[Json]) -> pl.DataFrame:
    for warning in answer["warnings"]:
        warnings.warn(warning, stacklevel=3)
    frame = pl.DataFrame(rows, infer_schema_length=None)
    return frame.cast({pl.Null: pl.Float64, pl.Int64: pl.Float64})


def _flattened(row: Json) -> Iterator[tuple[str, Any]]:
    for name, value in row.items():
        if name == "levels":
            yield from (
                (f"{key}[{level}]", each) for level, chance in value.items() for key, each in chance.items()
            )
        elif name == "groups":
            yield from ((f"group[{group}]", treatment) for group, treatment in value.items())
        else:
            yield name, value
