"""What a run reports while it works, and what it returns."""

from dataclasses import dataclass

from pydantic import Field

from evi_service.engine.core.models import Array, Report
from evi_service.engine.diagnostics.recorder import Trajectory
from evi_service.engine.diagnostics.report import (
    ParameterSummary,
    RunMetrics,
    RunSettings,
    Timings,
    TracePoint,
    Verdict,
)
from evi_service.engine.regression.design.encoding import Encoding
from evi_service.engine.regression.report import RegressionMetrics, RegressionSections


class Progress(Report):
    stage: str = Field(description="preparing, sampling, correcting or diagnosing.")
    fraction: float = Field(
        ge=0, le=1, description="Never falls; a run that converges early jumps to the end."
    )
    iteration: int = 0
    energy: float | None = None


class Metrics(RegressionMetrics, RunMetrics):
    """A metric that does not apply to the target or the method is null."""


class _EveryRun(Report):
    verdict: Verdict = Field(description="How far the result can be trusted.")
    sampling_verdict: Verdict = Field(
        default_factory=lambda fields: fields["verdict"],  # a result of store format 1 has only that
        description="The verdict on the sampling alone, whatever the concerns about the table.",
    )
    reasons: list[str] = Field(description="Plain sentences behind the verdict, the gravest first.")
    summary: list[ParameterSummary] = Field(description="A row for each parameter, in the particles' order.")
    metrics: Metrics = Field(description="Measures of the sampling, and of the fit.")
    trace: list[TracePoint] = Field(description="Every iteration up to 100, and then one in each 5%.")
    settings: RunSettings = Field(description="What was run, and what was chosen for it.")
    warnings: list[str] = Field(description="What is worth knowing, but does not change the verdict.")
    timings: Timings = Field(description="Where the time went.")


class Diagnostics(
    RegressionSections, _EveryRun
):  # in this order of bases, the verdict comes first in the JSON
    """The document that comes with every result."""


@dataclass(frozen=True)
class Result:
    parameters: list[str]
    particles: Array  # (particles, parameters), float64, in the data's own units
    diagnostics: Diagnostics
    trajectory: Trajectory
    encoding: Encoding | None  # regression only: how to encode new rows for `predict`
