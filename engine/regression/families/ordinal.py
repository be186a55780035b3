"""Ordered levels: P(y ≤ k) = logistic(cut_k − η). The methods move the first cut and the log of each gap.

A level's chance is a product: of two logistic terms, one for each of its cuts, and of 1 − exp(−gap).
"""

import itertools

import numpy as np
from scipy import special

from evi_service.engine.core.models import Array
from evi_service.engine.regression.families.base import (
    ExtraLoss,
    Family,
    Outcome,
    Recipe,
    Swept,
    fits_float32,
    pick_levels,
)
from evi_service.engine.regression.families.logistic import expit, logistic_sweep, softplus

_FAR = 1e30  # stands for the infinite outer cuts


class Ordinal(Family):
    name, links, kind, has_intercept = "ordinal", ("logit",), "levels", False
    ordered = True

    @property
    def extras(self) -> list[str]:
        return [f"cut[{lower}|{upper}]" for lower, upper in itertools.pairwise(self.levels)]

    def suits_float32(self, outcome: Outcome) -> bool:
        return fits_float32(outcome.weights)

    def first_extras(self, outcome: Outcome) -> Array:
        shares = np.cumsum(self._counts(outcome) + 0.5)
        return self.from_reported(special.logit(shares[None, :-1] / shares[-1]), 1, np.zeros(1)).ravel()

    def to_reported(self, extras: Array, unit: float, shift: Array) -> Array:
        return _cuts(extras) + shift[:, None]

    def from_reported(self, extras: Array, unit: float, shift: Array) -> Array:
        return np.column_stack([extras[:, 0] - shift, np.log(np.diff(extras))])

    def recipe(self, outcome: Outcome, unit: float) -> Recipe:
        return Recipe(outcome.y, outcome.weights, np.full(len(outcome.y), 0.5))

    def sweep(
        self, t: Array, y: Array | None, weights: Array | None, extras: Array, with_loss: bool
    ) -> Swept:
        assert y is not None
        level, halves = y.astype(np.intp), (_padded(_cuts(extras)) / 2).astype(t.dtype)
        below, by_upper = logistic_sweep(halves[level + 1] - t[0], weights, with_loss)
        above, by_lower = logistic_sweep(t[0] - halves[level], weights, with_loss)
        members = (level == np.arange(len(self.levels))[:, None]) * (
            np.ones(1, t.dtype) if weights is None else weights
        )
        by_cuts = (members[:-1] @ by_upper - members[1:] @ by_lower).T / 2
        by_lower -= by_upper
        return Swept(below + above, by_lower[None], _by_extras(by_cuts, extras))

    def extra_loss(self, outcome: Outcome, prior_scale: float) -> ExtraLoss:
        inner = self._counts(outcome)[1:-1]

        def loss(extras: Array) -> tuple[Array, Array]:
            cuts, gaps = _cuts(extras), _gaps(extras)
            value = (cuts**2).sum(axis=1) / (2 * prior_scale**2) - extras[:, 1:].sum(axis=1)
            gradient = _by_extras(cuts / prior_scale**2, extras)
            gradient[:, 1:] -= 1 + inner / special.exprel(gaps)
            return value - np.log(-np.expm1(-gaps)) @ inner, gradient

        return loss

    def log_density(self, eta: Array, outcome: Outcome, extras: Array) -> Array:
        cuts, level = _padded(extras), outcome.y.astype(np.intp)
        widths = np.log(-np.expm1(-np.diff(cuts, axis=0)))
        return np.asarray(widths[level] - softplus(eta[0] - cuts[level + 1]) - softplus(cuts[level] - eta[0]))

    def mean(self, eta: Array, extras: Array) -> Array:
        return np.diff(expit(extras.T[:, None] - eta), axis=0, prepend=0, append=1)

    def simulate(self, eta: Array, trials: Array | None, extras: Array, rng: np.random.Generator) -> Array:
        return pick_levels(self.mean(eta, extras), rng)

    def _counts(self, outcome: Outcome) -> Array:
        return np.bincount(outcome.y.astype(np.intp), outcome.repeats, len(self.levels)).astype(np.float64)


def _gaps(extras: Array) -> Array:
    return np.exp(np.clip(extras[:, 1:], -300, 50))


def _cuts(extras: Array) -> Array:
    return np.cumsum(np.column_stack([extras[:, 0], _gaps(extras)]), axis=1)


def _padded(cuts: Array) -> Array:
    """(levels + 1, particles)"""
    ends = np.full(len(cuts), _FAR)
    return np.vstack([-ends, cuts.T, ends])


def _by_extras(by_cuts: Array, extras: Array) -> Array:
    gradient = np.cumsum(by_cuts[:, ::-1], axis=1, dtype=np.float64)[:, ::-1]
    gradient[:, 1:] *= _gaps(extras)
    return gradient
