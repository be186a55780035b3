"""Questions that a finished regression can answer."""

from evi_service.engine.core.limits import Limits
from evi_service.engine.regression.prediction import (
    PredictionOptions,
    Predictions,
    predict_rows,
    require_regression,
)
from evi_service.engine.result import Result
from evi_service.engine.tables.table import Table
from evi_service.engine.validation import validate


def predict(result: Result, table: Table, level: float = 0.9) -> Predictions:
    """Each row's probability of the positive class, with a central credible interval of this `level`."""
    options = validate(PredictionOptions, {"level": level})
    return predict_rows(require_regression(result.encoding), result.particles, table, options, Limits())
