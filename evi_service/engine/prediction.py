"""Posterior predictions for new rows."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from evi_service.engine.data.encoding import Encoding, complete_rows
from evi_service.engine.data.table import Table, quote_all
from evi_service.engine.diagnostics.summary import sorted_quantile
from evi_service.engine.errors import InputError
from evi_service.engine.limits import Limits
from evi_service.engine.models import Array
from evi_service.engine.parallel import CACHE_ELEMENTS, map_pieces, slices
from evi_service.engine.result import Result


@dataclass(frozen=True)
class Predictions:
    """An entry for each row of the table, which is NaN where the row lacks a value."""

    positive: str
    probability: Array
    lower: Array
    upper: Array
    warnings: list[str]


def predict(result: Result, table: Table, level: float = 0.9) -> Predictions:
    """Each row's probability of the positive class, with a central credible interval of this `level`."""
    return predict_rows(require_regression(result.encoding), result.particles, table, level, Limits())


def require_regression(encoding: Encoding | None) -> Encoding:
    if encoding is None:
        raise InputError("Only a logistic_regression result can predict. This one has another target.")
    return encoding


def predict_rows(
    encoding: Encoding, particles: Array, table: Table, level: float, limits: Limits, field: str = "rows"
) -> Predictions:
    if not 0 < level < 1:
        raise InputError(f"level is {level}. It must lie between 0 and 1.", "level")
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
    return Predictions(encoding.positive, answers[0], answers[1], answers[2], warnings)
