"""Posterior predictions for new rows."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.limits import Limits
from evi_service.engine.core.models import Array, Options, Report
from evi_service.engine.core.parallel import CACHE_ELEMENTS, map_pieces, slices
from evi_service.engine.diagnostics.summary import sorted_quantile
from evi_service.engine.regression.encoding import Encoding, complete_rows
from evi_service.engine.tables.table import Table, quote_all


class PredictionOptions(Options):
    level: float = Field(0.9, gt=0, lt=1, description="The credible interval's probability.")


class PredictionRequest(PredictionOptions):
    dataset: str | None = Field(None, description="The id of an uploaded table.")
    rows: list[dict[str, Any]] | None = Field(
        None, min_length=1, description="Or rows, each as {column: value}."
    )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.dataset is None) == (self.rows is None):
            raise ValueError("give either `dataset` or `rows`")
        return self


class Prediction(Report):
    """Null throughout for a row that lacks a value."""

    probability: float | None
    lower: float | None
    upper: float | None


class PredictionsDocument(Report):
    positive: str
    level: float
    predictions: list[Prediction]
    warnings: list[str]


@dataclass(frozen=True)
class Predictions:
    """An entry for each row of the table, which is NaN where the row lacks a value."""

    positive: str
    probability: Array
    lower: Array
    upper: Array
    warnings: list[str]
    level: float

    def document(self) -> dict[str, Any]:
        """In the form of a `PredictionsDocument`, which would be slow to make for many rows. NaN stands for null."""
        rows = zip(self.probability.tolist(), self.lower.tolist(), self.upper.tolist(), strict=True)
        predictions = [{"probability": p, "lower": lower, "upper": upper} for p, lower, upper in rows]
        return {
            "positive": self.positive,
            "level": self.level,
            "predictions": predictions,
            "warnings": self.warnings,
        }


def require_regression(encoding: Encoding | None) -> Encoding:
    if encoding is None:
        raise InputError("Only a logistic_regression result can predict. This one has another target.")
    return encoding


def predict_rows(
    encoding: Encoding,
    particles: Array,
    table: Table,
    options: PredictionOptions,
    limits: Limits,
    field: str = "rows",
) -> Predictions:
    level = options.level
    cure = "Send the rows in several parts."
    limits.enforce(
        "max_prediction_pairs", table.info.rows * len(particles), "Rows times particles", cure, field
    )
    limits.enforce(
        "max_design_cells", table.info.rows * particles.shape[1], "The number of design cells", cure, field
    )
    read_as = table.info.read_as
    if not (set(encoding.missing) <= set(read_as.missing) and set(encoding.keep) <= set(read_as.keep)):
        raise InputError(
            f"The training table was read with missing={encoding.missing} and keep={encoding.keep}. "
            "Read this one so too.",
            field,
        )
    columns = [feature.column for feature in encoding.features]
    rows = complete_rows(table, columns, field)
    matrix = encoding.matrix(table, rows, field)
    answers = np.full((3, table.info.rows), np.nan)

    def answer(piece: slice) -> None:
        for block in slices(piece, CACHE_ELEMENTS // len(particles)):
            chances = np.sort(special.expit(matrix[block] @ particles.T), axis=1)
            ends = [sorted_quantile(chances, tail) for tail in ((1 - level) / 2, (1 + level) / 2)]
            answers[:, rows[block]] = chances.mean(axis=1), *ends

    with np.errstate(all="ignore"):
        list(map_pieces(answer, len(rows), len(particles)))
    warnings = list(table.info.warnings)
    if len(rows) < table.info.rows:
        lacking = [name for name in columns if table.column(name).missing]
        warnings.append(
            f"{table.info.rows - len(rows):,} of the rows lack a value in {quote_all(lacking)}, and have no prediction."
        )
    return Predictions(encoding.positive, answers[0], answers[1], answers[2], warnings, level)
