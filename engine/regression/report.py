"""What a regression adds to the diagnostics document."""

from pydantic import Field

from evi_service.engine.core.models import Report


class CalibrationBin(Report):
    rows: int
    predicted: float = Field(description="Mean predicted probability of the bin's rows.")
    observed: float = Field(description="Share of the bin's rows that are positive.")


class Scores(Report):
    """How well the posterior predictive probabilities fit a set of rows."""

    rows: int
    accuracy: float
    log_likelihood: float = Field(description="Mean over rows of the log predictive probability.")
    auc: float | None = Field(description="Null where the rows hold one class only.")
    brier: float
    calibration: list[CalibrationBin]


class DataUsed(Report):
    """What a regression made of its table."""

    label: str
    positive: str = Field(description="The label value whose probability is modelled.")
    rows_used: int = Field(description="Training rows.")
    rows_dropped: int = Field(description="Rows left out for a missing value.")
    test_rows: int
    features: list[str] = Field(description="The table's columns that were used.")
    missing: list[str] = Field(
        description="With `keep`, the reading options that a table for predictions needs too."
    )
    keep: list[str]


class RegressionMetrics(Report):
    train: Scores | None = None
    test: Scores | None = None


class RegressionSections(Report):
    data: DataUsed | None = Field(None, description="Regression only.")
