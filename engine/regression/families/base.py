"""What every family offers: a likelihood in two forms, a simulation, and words.

The plain form takes the linear predictor η and the reported extra parameters, in the data's units, and serves
the answers. The swept form takes t = factor·(η + shift) and the extras as the methods move them, leaves out
constants, and serves the sampling. In both, η and t are (predictors, rows, particles), and extras are
(particles, len(extras)).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from evi_service.engine.core.compiled.tracing import TracedTerms
from evi_service.engine.core.models import Array
from evi_service.engine.regression.report import PredictiveCheck

Indices = NDArray[np.intp]
Kind = Literal["binary", "counts", "numbers", "levels"]
# From the extras, a loss (particles,) and its gradient (particles, len(extras)).
ExtraLoss = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True)
class Outcome:
    y: Array  # numbers; or the position of each row's level
    trials: Array | None = None
    weights: Array | None = None

    def take(self, rows: Indices | slice) -> "Outcome":
        return Outcome(
            self.y[rows], *(None if part is None else part[rows] for part in (self.trials, self.weights))
        )

    @property
    def repeats(self) -> Array:
        return np.ones(len(self.y)) if self.weights is None else self.weights

    @property
    def expanded(self) -> Array | None:
        """How many single observations each row stands for, unless it is one throughout."""
        return self.weights if self.trials is None else self.trials * self.repeats


@dataclass(frozen=True)
class Recipe:
    """How the design's rows become those that are swept."""

    y: Array | None  # of each swept row; None where the factor or the shift has taken it in
    weights: Array | None
    factor: Array | None = None
    shift: Array | None = None
    rows: Indices | None = None  # the design row behind each, unless they are the same rows

    def apply(self, column: Array) -> Array:
        """From a value for each design row to one for each swept row."""
        column = column if self.rows is None else column[self.rows]
        return column if self.factor is None else column * self.factor


@dataclass(frozen=True)
class Swept:
    loss: Array | float  # (particles,), summed over the rows
    slopes: Array  # of each row's loss in t, unweighted; it may be t's own memory
    by_extras: Array | float = 0.0  # the summed loss's gradient in the extras


class Family(ABC):
    name: ClassVar[str]
    links: ClassVar[tuple[str, ...]]  # the first is the default
    kind: ClassVar[Kind]
    has_intercept: ClassVar[bool] = True
    ordered: ClassVar[bool] = False  # whether the outcome's levels need an order
    takes_trials: ClassVar[bool] = False
    log_concave: ClassVar[bool] = True  # in the coefficients
    # Whether the first extra is the log of a noise scale, which the coefficients' sds follow.
    has_scale: ClassVar[bool] = False
    # Whether a row's loss is a multiple of t², so that a QR decomposition can stand for the rows.
    least_squares: ClassVar[bool] = False

    def __init__(self, link: str, levels: list[str]) -> None:
        self.link, self.levels = link, levels

    @property
    def predictors(self) -> list[str]:
        """For each linear predictor, what the names of its coefficients end with."""
        return [""]

    @property
    def extras(self) -> list[str]:
        return []

    @property
    def ratio(self) -> Literal["odds_ratio", "rate_ratio"] | None:
        """What the exponential of a coefficient is."""
        return "odds_ratio" if self.link == "logit" else "rate_ratio" if self.link == "log" else None

    def centre_and_unit(self, outcome: Outcome, offset: Array | None) -> tuple[float, float]:
        """The intercept's prior mean, and the unit of every prior's scale."""
        return 0.0, 1.0

    def suits_float32(self, outcome: Outcome) -> bool:
        return False

    def first_extras(self, outcome: Outcome) -> Array:
        """Where the search for the mode begins."""
        return np.zeros(len(self.extras))

    def to_reported(self, extras: Array, unit: float, shift: Array) -> Array:
        """`shift` is how much centring the columns took off each particle's linear predictor."""
        return extras

    def from_reported(self, extras: Array, unit: float, shift: Array) -> Array:
        return extras

    def recipe(self, outcome: Outcome, unit: float) -> Recipe:
        return Recipe(outcome.y, outcome.weights)

    @abstractmethod
    def sweep(
        self, t: Array, y: Array | None, weights: Array | None, extras: Array, with_loss: bool
    ) -> Swept:
        """One block of rows. It may overwrite `t`."""

    def extra_loss(self, outcome: Outcome, prior_scale: float) -> ExtraLoss | None:
        """The extras' prior, with its Jacobian, and the part of the likelihood in which t does not occur."""
        return None

    @abstractmethod
    def log_density(self, eta: Array, outcome: Outcome, extras: Array) -> Array:
        """(rows, particles), normalised, for one occurrence of each row."""

    @abstractmethod
    def mean(self, eta: Array, extras: Array) -> Array:
        """(1, rows, particles): the mean, or the chance of one trial. Or the chance of each level."""

    @abstractmethod
    def simulate(self, eta: Array, trials: Array | None, extras: Array, rng: np.random.Generator) -> Array:
        """(rows, particles): new outcomes."""

    def averages(self, eta: Array, outcome: Outcome, extras: Array) -> Array:
        """For each row, over the particles: ln mean p, −ln mean 1/p, and then the mean of `mean`."""
        logs, average = self.log_density(eta, outcome, extras), np.full(eta.shape[2], 1 / eta.shape[2])
        top, bottom = logs.max(axis=1), logs.min(axis=1)
        arithmetic = top + np.log(np.exp((logs - top[:, None]).clip(-700, 0)) @ average)
        harmonic = bottom - np.log(np.exp((bottom[:, None] - logs).clip(-700, 0)) @ average)
        return np.vstack([arithmetic, harmonic, self.mean(eta, extras) @ average])

    def checks(self, eta: Array, outcome: Outcome, extras: Array) -> Iterator[PredictiveCheck]:
        """Ways in which data often contradict this family, each with its cure."""
        return iter(())

    def has_checks(self) -> bool:
        return type(self).checks is not Family.checks


class Ridge(Family):
    """One predictor and no extras: a row's loss is a convex function of t alone, and |third derivative| is at
    most about twice the second. That allows quadrature along each row, and merging of rows."""

    @abstractmethod
    def row_terms(self, t: Array, y: Array | None) -> tuple[Array, Array, Array]:
        """Loss, slope and curvature at each t, accurate also far out in the tails. Rows are t's last axis."""

    @property
    def traced_terms(self) -> TracedTerms | None:
        """`sweep` for one row, as a kernel computes it."""
        return None


def total(values: Array, weights: Array | None) -> Array:
    """The weighted sum over rows of (rows, particles). A product is quicker than NumPy's sum."""
    return np.asarray((np.ones(len(values), values.dtype) if weights is None else weights) @ values)


def fits_float32(sizes: Array | None) -> bool:
    """`sizes` scale each row's loss, and so its rounding, which must stay far below one in the sum."""
    return sizes is None or bool(sizes @ sizes <= max(4 * len(sizes), 1e6))


def pick_levels(chances: Array, rng: np.random.Generator) -> Array:
    """From (levels, rows, particles), a level's position."""
    return np.asarray(
        (np.cumsum(chances[:-1], axis=0) < rng.random(chances.shape[1:])).sum(axis=0), np.float64
    )
