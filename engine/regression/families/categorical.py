"""Levels with no order: a softmax, in which the first level's η is 0."""

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.regression.families.base import (
    Family,
    Outcome,
    Swept,
    fits_float32,
    pick_levels,
    total,
)


class Categorical(Family):
    name, links, kind = "categorical", ("logit",), "levels"

    @property
    def predictors(self) -> list[str]:
        return [f"@{level}" for level in self.levels[1:]]

    def suits_float32(self, outcome: Outcome) -> bool:
        return fits_float32(outcome.weights)

    def sweep(
        self, t: Array, y: Array | None, weights: Array | None, extras: Array, with_loss: bool
    ) -> Swept:
        assert y is not None
        top, rows = _top(t), np.flatnonzero(y)
        own = y[rows].astype(np.intp) - 1, rows
        t -= top
        heights = top.copy()  # of the highest η above the row's own
        heights[rows] = -t[own]
        np.exp(t.clip(-80, 0, out=t), out=t)
        sums = t.sum(axis=0) + np.exp(-top.clip(0, 80))
        t /= sums
        t[own] -= 1
        return Swept(total(heights + np.log(sums), weights) if with_loss else 0.0, t)

    def log_density(self, eta: Array, outcome: Outcome, extras: Array) -> Array:
        shifted = _shifted(eta)
        own = shifted[outcome.y.astype(np.intp), np.arange(len(outcome.y))]
        return np.asarray(own - np.log(np.exp(shifted).sum(axis=0)))

    def mean(self, eta: Array, extras: Array) -> Array:
        odds = np.exp(_shifted(eta))
        return np.asarray(odds / odds.sum(axis=0))

    def simulate(self, eta: Array, trials: Array | None, extras: Array, rng: np.random.Generator) -> Array:
        return pick_levels(self.mean(eta, extras), rng)


def _top(eta: Array) -> Array:
    return np.asarray(eta.max(axis=0).clip(0, np.inf))


def _shifted(eta: Array) -> Array:
    """Every level's η, less the largest."""
    return np.concatenate([np.zeros_like(eta[:1]), eta]) - _top(eta)
