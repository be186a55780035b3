"""What a run reports while it works, and what it returns."""

from dataclasses import dataclass

from pydantic import Field

from evi_service.engine.data.encoding import Encoding
from evi_service.engine.diagnostics.report import Diagnostics
from evi_service.engine.models import Array, Report


class Progress(Report):
    stage: str = Field(description="preparing, sampling, correcting or diagnosing.")
    fraction: float = Field(
        ge=0, le=1, description="Never falls; a run that converges early jumps to the end."
    )
    iteration: int = 0
    energy: float | None = None


@dataclass(frozen=True)
class Trajectory:
    """Some of the particles, at some of the iterations."""

    iterations: list[int]
    snapshots: Array  # (len(iterations), particles kept, dim)


@dataclass(frozen=True)
class Result:
    parameters: list[str]
    particles: Array  # (particles, dim), float64, in the data's own units
    diagnostics: Diagnostics
    trajectory: Trajectory
    encoding: Encoding | None  # regression only: how to encode new rows for `predict`
