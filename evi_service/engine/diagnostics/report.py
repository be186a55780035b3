"""The diagnostics document that comes with every result."""

from typing import Any, Literal

from pydantic import Field

from evi_service.engine.models import Report

Verdict = Literal["good", "caution", "unreliable"]


class OddsRatio(Report):
    """exp(coefficient), per unit of the column. A value too large for a float is null."""

    q025: float | None
    q50: float | None
    q975: float | None


class ParameterSummary(Report):
    name: str
    mean: float
    sd: float
    q025: float
    q05: float
    q25: float
    q50: float
    q75: float
    q95: float
    q975: float
    probability_positive: float
    probability_negative: float
    odds_ratio: OddsRatio | None = Field(None, description="Regression only.")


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


class Metrics(Report):
    """A metric that does not apply to the target or the method is null."""

    converged: bool | None = Field(None, description="Whether the method's own stopping rule was met.")
    iterations: int = 0
    gradient_evaluations: int = Field(
        0, description="Evaluations on all particles; a minibatch counts as one."
    )
    energy: float | None = Field(None, description="The final energy, for methods that minimise one.")
    spread_ratio: float | None = Field(None, description="About the particles' variance over the true one.")
    spread_min: float | None = Field(None, description="The spread ratio of the narrowest direction.")
    spread_max: float | None = Field(None, description="The spread ratio of the widest direction.")
    mean_error: float | None = Field(None, description="Estimated worst error of a mean, in sds.")
    ksd: float | None = Field(None, description="Kernel Stein discrepancy, with the inverse multiquadric.")
    mmd2: float | None = Field(None, description="The paper's MMD² against the exact distribution.")
    energy_distance: float | None = Field(None, description="Against the exact distribution.")
    log_weight_sd: float | None = Field(None, description="evi_map: 0 where the affine map is exact.")
    misfit: float | None = Field(
        None, description="evi_map: how far the worst parameter is from the map's Gaussian."
    )
    moves: int | None = Field(None, description="evi_map: Metropolis-corrected moves made.")
    acceptance_rate: float | None = Field(None, description="evi_map: share of recent moves accepted.")
    drift: float | None = Field(
        None, description="The largest change of a mean or sd over the second half, in sds."
    )
    train: Scores | None = None
    test: Scores | None = None


class TracePoint(Report):
    iteration: int
    gradient_evaluations: int
    cpu_seconds: float = Field(description="The method's CPU time so far, without that of diagnostics.")
    energy: float | None = None
    mmd2: float | None = None
    train_log_likelihood: float | None = None
    test_log_likelihood: float | None = None
    test_accuracy: float | None = None


class Timings(Report):
    """Wall-clock seconds."""

    setup_seconds: float
    run_seconds: float
    diagnostics_seconds: float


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


class RunSettings(Report):
    """Every value used, automatic ones included."""

    target: dict[str, Any]
    method: dict[str, Any]
    start: dict[str, Any]
    particles: int
    seed: int
    choices: list[str] = Field(description="What was chosen automatically, and why.")


class Diagnostics(Report):
    verdict: Verdict
    reasons: list[str] = Field(description="Plain sentences behind the verdict, the gravest first.")
    summary: list[ParameterSummary]
    metrics: Metrics
    trace: list[TracePoint]
    settings: RunSettings
    warnings: list[str]
    timings: Timings
    data: DataUsed | None = Field(None, description="Regression only.")
