from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from evi_service.engine.core.models import Array
from evi_service.engine.core.parallel import CACHE_ELEMENTS, slices
from evi_service.engine.targets.base import Inputs, Target, TargetOptions
from evi_service.engine.targets.plane import PlaneTarget

_SIGMA = 2.5
# The paper's data: this many draws at ω = (1, −2). The seed makes them the same for everyone.
_COUNT, _TRUE_OMEGA, _SEED = 1000, (1.0, -2.0), 2021


class Mixture(TargetOptions):
    """The two-mode posterior of ω in y ~ ½N(ω₁, 2.5²) + ½N(ω₁ + ω₂, 2.5²), under the prior N(0, I)."""

    name: Literal["mixture"] = "mixture"
    observations: list[Annotated[float, Field(ge=-1000, le=1000)]] | None = Field(
        None, min_length=1, max_length=10_000, description="By default 1,000 draws at ω = (1, −2)."
    )

    def build(self, inputs: Inputs) -> Target:
        if self.observations is not None:
            return _MixturePosterior(np.array(self.observations))
        rng = np.random.default_rng(_SEED)
        means = _TRUE_OMEGA[0] + _TRUE_OMEGA[1] * rng.integers(2, size=_COUNT)
        return _MixturePosterior(rng.normal(means, _SIGMA))


class _MixturePosterior(PlaneTarget):
    prior_scale = 1.0

    def __init__(self, observations: Array) -> None:
        self._observations = observations
        self.rows = len(observations)
        reach = float(np.abs(observations).max())
        self.bounds = (reach + 6, 2 * reach + 6)

    @property
    def parameters(self) -> list[str]:
        return ["omega1", "omega2"]

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        loss, gradient = _negative_log_likelihood(points, self._observations)
        return loss + (points**2).sum(axis=1) / 2, gradient + points

    def batch_gradient(self, points: Array, size: int, rng: np.random.Generator) -> Array:
        batch = rng.choice(self._observations, min(size, self.rows), replace=False)
        return _negative_log_likelihood(points, batch)[1] * (self.rows / len(batch)) + points


def _negative_log_likelihood(points: Array, y: Array) -> tuple[Array, Array]:
    """With midpoint m and half gap g of the two means, a term is ((y−m)² + g²)/2σ² − ln cosh((y−m)g/σ²)."""
    count, variance = len(y), _SIGMA**2
    g = points[:, 1] / 2
    m = points[:, 0] + g
    powers = np.column_stack([np.ones(count), y])
    log_cosh, tanh_sums = np.empty(len(points)), np.empty((len(points), 2))
    for block in slices(slice(0, len(points)), CACHE_ELEMENTS // (4 * count)):
        t = np.column_stack([-m[block] * g[block], g[block]]) / variance @ powers.T
        tanh = np.tanh(t)
        tanh_sums[block] = tanh @ powers
        log_cosh[block] = (np.abs(t) - np.log(1 + np.abs(tanh))).sum(axis=1)
    loss = count * (y.var() + (y.mean() - m) ** 2 + g**2) / (2 * variance) - log_cosh
    by_m = (count * (m - y.mean()) + g * tanh_sums[:, 0]) / variance
    by_g = (count * g - tanh_sums[:, 1] + m * tanh_sums[:, 0]) / variance
    return loss, np.column_stack([by_m, (by_m + by_g) / 2])
