"""What every target offers to the methods and the diagnostics."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from evi_service.engine.core.affine import Affine, gram_root, inverse_root
from evi_service.engine.core.limits import Limits
from evi_service.engine.core.models import Array, Options, Report
from evi_service.engine.diagnostics.distances import Exact, mmd2
from evi_service.engine.diagnostics.report import ParameterSummary, TracePoint
from evi_service.engine.diagnostics.summary import summarise
from evi_service.engine.diagnostics.verdict import Objection
from evi_service.engine.tables.table import Table
from evi_service.engine.targets.density import Density

# A coordinate that a user gives: small enough that its sixth power, in MMD², is a finite number.
Coordinate = Annotated[float, Field(ge=-1e12, le=1e12)]

# Points that stand for an exact distribution, and the most dimensions for which third moments are kept.
REFERENCE_POINTS = 2048
MAX_MOMENT_DIM = 32


@dataclass(frozen=True)
class Inputs:
    """What a target may need besides its options."""

    tables: Mapping[str, Table] = field(default_factory=dict)
    seed: int = 0
    limits: Limits = field(default_factory=Limits)


@dataclass(frozen=True)
class Account:
    """What a target has to say about a finished run's particles."""

    summary: list[ParameterSummary]
    warnings: list[str]
    objections: list[Objection] = field(default_factory=list)  # to the model or its data
    settings: dict[str, Any] = field(default_factory=dict)  # values that it chose for its own options
    metrics: Report = field(default_factory=Report)  # more fields for the diagnostics' metrics
    sections: Report = field(default_factory=Report)  # and for the diagnostics themselves
    traced: dict[str, float | None] | None = (
        None  # and for the trace's last point, which spares `trace` the work
    )
    encoding: Any = None  # a pydantic model, stored with the result, for answering later questions


class Target(Density):
    """Making one is cheap and checks its inputs; anything costly waits until it is first used."""

    rows = 0  # observations that a minibatch can draw from
    normalisable = True
    log_concave = False  # one mode, and no curvature of the wrong sign
    from_paper = False  # the paper starts it from N(0, I)
    multilevel = False  # a few parameters are the scales of very many others
    prior_scale: float | None = None
    default_particles = 200
    divergence_cure = ""  # besides the method's own

    @property
    def parameters(self) -> list[str]:
        return [f"x{i + 1}" for i in range(self.dim)]

    @property
    def warnings(self) -> list[str]:
        return []

    @property
    def exact(self) -> Exact | None:
        return None

    @property
    def extent(self) -> Array | None:
        """For drawing a two-dimensional density: the corners [[x₁, x₂], [x₁, x₂]] of a box round its mass."""
        return None

    @cached_property
    def gaussian_fit(self) -> Affine:
        """A Gaussian with about the target's location and spread."""
        draws = self.rough_draws(max(1024, 8 * self.dim), np.random.default_rng(0))
        mean = draws.mean(axis=0)
        return Affine(mean, gram_root((draws - mean) / np.sqrt(len(draws))).T)

    @property
    def leading_fit(self) -> Affine:
        """The same for the first coordinates alone, where the others are close to N(0, I)."""
        return self.gaussian_fit

    @property
    def cheap(self) -> bool:
        """Whether Python's overhead outweighs the arithmetic, on a few dozen points."""
        return False

    def prepare(self) -> None:
        """Do now what every method needs done, so that it is not counted as one method's time."""

    def choices(self) -> list[str]:
        """What it chose for itself while it prepared, and why."""
        return []

    def memory_bytes(self, count: int) -> int:
        """The peak of its own arrays, when it is evaluated at `count` points."""
        return 0

    @abstractmethod
    def rough_draws(self, count: int, rng: np.random.Generator) -> Array:
        """Points that give each mode its share, for the informed start."""

    @abstractmethod
    def hessians(self, points: Array) -> Array:
        """A positive-definite stand-in for the Hessian of V at each point: (count, dim, dim)."""

    def mode_spreads(self, points: Array) -> tuple[Array, Array] | None:
        """Where the modes are known: the sd of the points in each over its true sd, and how many it has."""
        return None

    def mean_hessian(self, points: Array) -> Array:
        return np.asarray(self.hessians(points).mean(axis=0))

    def curvature_factor(self, points: Array) -> Array:
        """L such that L·Lᵀ is the inverse of V's typical Hessian among `points`."""
        return inverse_root(self.mean_hessian(points))

    def stiffness(self, points: Array) -> float:
        """The largest curvature that `points` meet. An explicit step must stay below its inverse."""
        return float(np.linalg.eigvalsh(self.hessians(points))[:, -1].max())

    def batch_gradient(self, points: Array, size: int, rng: np.random.Generator) -> Array:
        """An unbiased estimate of ∇V from `size` rows. Without rows it is ∇V itself."""
        return self.gradient(points)

    def to_reported(self, points: Array) -> Array:
        """From the coordinates that the methods move in to the user's: (count, len(parameters))."""
        return points

    def from_reported(self, points: Array) -> Array:
        return points

    def admits(self, reported: Array) -> bool:
        """Whether every value is within its parameter's range, as far as is known before `prepare`."""
        return True

    def reported_axes(self, gaussian: Affine) -> Array:
        """(dim, len(parameters)): how far each parameter moves over one sd along each axis of `gaussian`."""
        half = gaussian.factor.T / 2
        return self.to_reported(gaussian.mean + half) - self.to_reported(gaussian.mean - half)

    def trace(self, point: TracePoint, particles: Array) -> None:
        """Fill in the measures of a run's progress that this target can give."""
        if self.exact is not None:
            point.mmd2 = mmd2(particles, self.exact)

    def account(self, particles: Array) -> Account:
        return Account(summarise(self.parameters, self.to_reported(particles)), self.warnings)


class TargetOptions(Options):
    name: str

    def datasets(self) -> dict[str, str]:
        """The id of each table that this target reads, by the option that names it."""
        return {}

    @abstractmethod
    def build(self, inputs: Inputs) -> Target: ...


def systematic_indices(weights: Array, count: int, offset: float) -> np.ndarray:
    """Resample with one uniform `offset`, so that any run of neighbours gets its share to within one."""
    cumulative = np.cumsum(weights)
    marks: Array = (np.arange(count) + offset) / count * cumulative[-1]
    return np.searchsorted(cumulative[:-1], marks, side="right")
