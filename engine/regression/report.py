"""What a regression adds to the diagnostics document."""

from typing import Any

from pydantic import Field

from evi_service.engine.core.models import Report
from evi_service.engine.tables.table import CellRules


class CalibrationBin(Report):
    rows: int = Field(description="Observations in the bin.")
    predicted: float = Field(description="Mean predicted probability of the bin's rows.")
    observed: float = Field(description="Share of the bin's rows that are positive.")


class Scores(Report):
    """How well the posterior predictive distribution fits a set of rows. What does not suit the family is null."""

    rows: int = Field(description="Rows of the table.")
    accuracy: float | None = Field(None, description="The share of outcomes that were the likeliest level.")
    log_likelihood: float = Field(description="Mean over rows of the log predictive probability or density.")
    auc: float | None = Field(None, description="For a yes/no outcome, unless the rows hold one class only.")
    brier: float | None = Field(None, description="The mean squared error of the probabilities.")
    calibration: list[CalibrationBin] = Field(
        [], description="For a yes/no outcome, by tenths of probability."
    )
    rmse: float | None = Field(None, description="The root-mean-square error of the mean.")
    r2: float | None = Field(None, description="The share of the outcome's variance that the mean explains.")


class Loo(Report):
    """Leave-one-out cross-validation, by Pareto-smoothed importance sampling."""

    elpd: float = Field(description="The summed log predictive density of each row, had it been left out.")
    se: float = Field(description="Its standard error over rows.")
    p_loo: float = Field(description="The effective number of parameters.")
    k: float | None = Field(
        description="The largest Pareto k of a row. Null where the particles are too few."
    )
    untrusted_rows: int = Field(
        description="Rows whose k is too high, about 0.7, for their estimate to be trusted."
    )


class PredictiveCheck(Report):
    name: str = Field(description="spread, zeros, outliers, tails or equal_spread.")
    observed: float = Field(description="The statistic on the training rows.")
    expected: float = Field(description="Its typical value on rows that the model would make.")
    p_value: float = Field(description="How often such rows would be as extreme.")
    passed: bool = Field(description="False if the misfit is beyond chance, and large enough to matter.")
    message: str = Field(description="What was found, and if it failed, the cure.")


class Fix(Report):
    """To apply it, set each key of `read` in the upload's options, and each key of `target` in the target."""

    description: str = Field(description="What it does, in a few words.")
    read: dict[str, list[str]] = Field(
        {},
        description="Read options, each with its whole new value. If there are any, upload the file again.",
    )
    target: dict[str, Any] = Field({}, description="Options of the target, each with its whole new value.")


class Concern(Report):
    """Something in the table that may not mean what the model takes it for."""

    code: str = Field(description="Its kind, such as missing_code or repeated_id.")
    column: str = Field(description="The column that it is about; the first, if the message names several.")
    message: str = Field(description="What was seen, and why it matters.")
    serious: bool = Field(
        description="Whether it could change the conclusion, and so caps `verdict` at caution."
    )
    fix: Fix = Field(description="The change that follows if the suspicion is right.")
    dismiss: Fix | None = Field(
        description="The change that says that the table is right as it was read. Null in a refusal."
    )


class _Model(Report):
    label: str = Field(description="The outcome.")
    positive: str | None = Field(description="Of a yes/no outcome: the value whose probability is modelled.")
    rows_used: int = Field(description="Training rows.")
    rows_dropped: int = Field(description="Rows left out for a missing value.")
    test_rows: int = Field(description="Rows that were only scored.")
    features: list[str] = Field(description="The table's columns that were used.")
    family: str = Field("bernoulli", description="The outcome's distribution.")
    link: str = Field("logit", description="The function of its mean that is linear in the coefficients.")
    observations: float | None = Field(None, description="With weights or trials: what the rows stand for.")
    outcome_levels: list[str] | None = Field(None, description="For ordinal and categorical, in order.")
    baselines: dict[str, str] = Field(
        {}, description="For each factor, the level that the others are set against."
    )
    scales: dict[str, float] = Field(
        {},
        description="For each coefficient of a column of numbers that are not all 0 or 1: that column's sd.",
    )
    groups: dict[str, int] = Field({}, description="For each grouping, its number of levels.")


class DataUsed(CellRules, _Model):
    """What a regression made of its table, and the reading options that a table for predictions needs too."""


class RegressionMetrics(Report):
    train: Scores | None = Field(None, description="Regression: on the training rows.")
    test: Scores | None = Field(None, description="Regression: on the test rows.")
    loo: Loo | None = Field(None, description="Regression: how well it would predict new rows like these.")


class RegressionSections(Report):
    data: DataUsed | None = Field(None, description="Regression only.")
    concerns: list[Concern] = Field([], description="Regression: where the table may have been misread.")
    checks: list[PredictiveCheck] = Field([], description="Regression: whether the family suits the outcome.")
