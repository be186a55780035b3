"""The parts of a diagnostics document that every run has."""

import math
from typing import Any, Literal

from pydantic import Field, field_validator

from evi_service.engine.core.models import Report

Verdict = Literal["good", "caution", "unreliable"]


class OddsRatio(Report):
    """exp(coefficient), per unit of the column. A value too large for a float is null."""

    q025: float | None = Field(description="The 2.5% quantile.")
    q50: float | None = Field(description="The median.")
    q975: float | None = Field(description="The 97.5% quantile.")


class ParameterSummary(Report):
    name: str = Field(description="The parameter's.")
    mean: float = Field(description="The posterior mean, in the data's own units.")
    sd: float = Field(description="The posterior standard deviation.")
    q025: float = Field(description="The 2.5% quantile.")
    q05: float = Field(description="The 5% quantile.")
    q25: float = Field(description="The 25% quantile.")
    q50: float = Field(description="The median.")
    q75: float = Field(description="The 75% quantile.")
    q95: float = Field(description="The 95% quantile.")
    q975: float = Field(description="The 97.5% quantile.")
    probability_positive: float = Field(description="The share of particles above zero.")
    probability_negative: float = Field(description="The share below zero.")
    mcse: float | None = Field(
        None, description="The mean's Monte Carlo error. Null for a kernel method, whose error is a bias."
    )
    odds_ratio: OddsRatio | None = Field(None, description="For a coefficient under a logit link.")
    rate_ratio: OddsRatio | None = Field(None, description="For a coefficient under a log link.")


class RunMetrics(Report):
    """Measures of the sampling."""

    dimensions: int | None = Field(
        None, description="Of the target. A model's further reported values are derived from these."
    )
    converged: bool | None = Field(None, description="Whether the method's own stopping rule was met.")
    iterations: int = Field(0, description="How many were made.")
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
    moves: int | None = Field(
        None, description="Metropolis-corrected moves made; of kept chains, those kept."
    )
    acceptance_rate: float | None = Field(None, description="The share of recent moves accepted.")
    r_hat: float | None = Field(None, description="Kept chains: the largest split R-hat of any parameter.")
    ess: float | None = Field(
        None, description="Kept chains: the particles' least effective sample size, for any mean, sd or tail."
    )
    divergences: int | None = Field(None, description="Kept chains: kept moves whose path was unstable.")
    drift: float | None = Field(
        None, description="The largest change of a mean or sd over the second half, in sds."
    )

    @field_validator("*", mode="before")
    @classmethod
    def _null_unless_finite(cls, value: Any) -> Any:
        return None if isinstance(value, float) and not math.isfinite(value) else value


class TracePoint(Report):
    iteration: int = Field(description="0 is the start.")
    gradient_evaluations: int = Field(description="So far.")
    cpu_seconds: float = Field(description="The method's CPU time so far, without that of diagnostics.")
    energy: float | None = Field(None, description="For a method that minimises one.")
    mmd2: float | None = Field(None, description="Against the exact distribution, where that is known.")
    train_log_likelihood: float | None = Field(
        None, description="Regression: the mean over the training rows."
    )
    test_log_likelihood: float | None = Field(None, description="Regression: the mean over the test rows.")
    test_accuracy: float | None = Field(None, description="Regression: on the test rows.")


class Timings(Report):
    """Wall-clock seconds."""

    setup_seconds: float = Field(description="Preparing the target and the method.")
    run_seconds: float = Field(description="Sampling.")
    diagnostics_seconds: float = Field(description="Tracing, checking and summarising.")


class RunSettings(Report):
    """Every value used, automatic ones included."""

    target: dict[str, Any] = Field(description="The target and its options.")
    method: dict[str, Any] = Field(description="The method that ran, never `auto`, and its options.")
    start: dict[str, Any] = Field(description="Where the particles began, less any given values.")
    particles: int = Field(description="How many there are.")
    seed: int = Field(description="Given or drawn.")
    choices: list[str] = Field(description="What was chosen automatically, and why.")
