"""Counts whose variance is their mean. It is swept in t = η/2."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from evi_service.engine.core.compiled.arithmetic import exp, maximum, minimum
from evi_service.engine.core.compiled.tracing import TracedTerms, Value
from evi_service.engine.core.models import Array
from evi_service.engine.regression.families.base import (
    Outcome,
    Recipe,
    Ridge,
    Swept,
    fits_float32,
)
from evi_service.engine.regression.families.checks import check_spread, check_zeros
from evi_service.engine.regression.report import PredictiveCheck

# A larger log mean is never plausible, and its exponential could overflow a float32 sum or NumPy's sampler.
MAX_LOG_MEAN = 42.0


class Poisson(Ridge):
    name, links, kind = "poisson", ("log",), "counts"

    def centre_and_unit(self, outcome: Outcome, offset: Array | None) -> tuple[float, float]:
        return log_rate(outcome, offset), 1.0

    def suits_float32(self, outcome: Outcome) -> bool:
        return fits_float32(outcome.repeats * outcome.y)

    def recipe(self, outcome: Outcome, unit: float) -> Recipe:
        # Measured from ln y, the loss of a large count is no small difference of large numbers.
        return Recipe(
            outcome.y, outcome.weights, np.full(len(outcome.y), 0.5), -np.log(np.maximum(outcome.y, 1))
        )

    def sweep(
        self, t: Array, y: Array | None, weights: Array | None, extras: Array, with_loss: bool
    ) -> Swept:
        assert y is not None
        sizes, counted = np.maximum(y, 1), 1 if weights is None else weights
        t *= 2
        linear = (y * counted) @ t[0] if with_loss else 0
        excess = np.exp(t.clip(-80, MAX_LOG_MEAN if t.dtype == np.float32 else 300, out=t), out=t)[0]
        excess -= (y > 0)[:, None]
        loss = (sizes * counted) @ excess - linear if with_loss else 0.0
        excess *= 2 * sizes[:, None]
        return Swept(loss, t)

    def row_terms(self, t: Array, y: Array | None) -> tuple[Array, Array, Array]:
        assert y is not None
        mean = np.maximum(y, 1) * np.exp((2 * t).clip(-80, MAX_LOG_MEAN))
        return mean - y - 2 * y * t, 2 * (mean - y), 4 * mean

    @property
    def traced_terms(self) -> TracedTerms:
        return _traced_terms

    def log_density(self, eta: Array, outcome: Outcome, extras: Array) -> Array:
        y = outcome.y[:, None]
        return np.asarray(y * eta[0] - self.mean(eta, extras)[0] - special.gammaln(y + 1))

    def mean(self, eta: Array, extras: Array) -> Array:
        return np.exp(np.clip(eta, -np.inf, 700))

    def simulate(self, eta: Array, trials: Array | None, extras: Array, rng: np.random.Generator) -> Array:
        return draw_counts(self.mean(eta, extras)[0], rng)

    def checks(self, eta: Array, outcome: Outcome, extras: Array) -> Iterator[PredictiveCheck]:
        mean, cure = self.mean(eta, extras)[0], "Use the family negative_binomial."
        yield check_spread(outcome, mean, mean, 1.0, cure)
        yield check_zeros(outcome, np.exp(-mean), cure)


def _traced_terms(t: Value, y: Value | None) -> tuple[Value, Value]:
    assert y is not None
    excess = maximum(y, 1) * (exp(minimum(maximum(2 * t, -40), MAX_LOG_MEAN)) - minimum(y, 1))
    return excess - 2 * y * t, 2 * excess


def log_rate(outcome: Outcome, offset: Array | None) -> float:
    exposure = (
        special.logsumexp(np.log(outcome.repeats) + offset)
        if offset is not None
        else np.log(outcome.repeats.sum())
    )
    return float(np.log(outcome.repeats @ outcome.y or 0.5) - exposure)


def draw_counts(means: Array, rng: np.random.Generator) -> Array:
    """Beyond the reach of NumPy's sampler, a count is its mean to nine digits."""
    most = np.exp(MAX_LOG_MEAN)
    return np.where(means < most, rng.poisson(np.where(means < most, means, 0)), means)
