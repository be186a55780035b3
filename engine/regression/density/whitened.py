"""The posterior of a `Ridge` family, in coordinates where it is close to N(0, I), which is where evi_map works.

There each row sees the coefficients through one Gaussian variable, whose sd is the row's *reach*. The
loss has |third derivative| ≤ 2 × second, so a row of small reach is almost quadratic. That makes the
energy a sum of short one-dimensional integrals, and lets most rows of a tall table collapse into one
quadratic form.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from evi_service.engine.core.affine import Affine
from evi_service.engine.core.models import Array
from evi_service.engine.regression.density.sweeps import (
    Rows,
    hermite_rule,
    row_blocks,
    sum_blocks,
    sweep_rows,
    transform_rows,
)
from evi_service.engine.regression.density.units import Prior
from evi_service.engine.regression.families.base import Ridge
from evi_service.engine.targets.base import systematic_indices
from evi_service.engine.targets.density import Density, GaussianPotential

# Rows below this reach (a logit sd of 0.1) add a skewness of at most about 0.1 in any direction.
_QUADRATIC_REACH = 0.05
# Shorter tables are swept whole.
_MIN_ROWS_TO_CONDENSE = 20_000
# Rows that steer a Hamiltonian move. Fewer are cheaper, and lower the acceptance rate.
_STEERING_ROWS, _STEERING_ROWS_PER_DIM = 1_500, 25
# Above this reach a quadratic is so poor that it would add to a row sample's error.
_MILD_REACH = 0.4
_PROBES = 256


@dataclass(frozen=True)
class Quadratic:
    """½ zᵀ·matrix·z + slope·z, up to a constant."""

    matrix: Array
    slope: Array

    def pulled_back(self, affine: Affine) -> "Quadratic":
        factor = affine.factor
        return Quadratic(factor.T @ self.matrix @ factor, (self.matrix @ affine.mean + self.slope) @ factor)


class WhitenedPosterior(Density):
    def __init__(self, family: Ridge, rows: Rows, quadratic: Quadratic) -> None:
        """A row of the matrix holds its coefficients and then its offset: t = row·(z, 1)."""
        self._family, self._rows, self._quadratic = family, rows, quadratic
        self._dtype, self.dim = rows.matrix.dtype, rows.matrix.shape[1] - 1

    @classmethod
    def of(
        cls, family: Ridge, rows: Rows, prior: Prior, affine: Affine, dtype: DTypeLike
    ) -> "WhitenedPosterior":
        root, centre = prior.root(affine.factor), prior.standardised(affine.mean)
        matrix = transform_rows(
            rows.matrix, np.column_stack([affine.factor, affine.mean]), dtype, rows.offset
        )
        return cls(
            family,
            Rows(matrix, None, rows.y, rows.weights).cast(dtype),
            Quadratic(root.T @ root, centre @ root),
        )

    def _sweep(self, points: Array, with_loss: bool, with_gradient: bool) -> tuple[Array, Array]:
        loss, gradient, _ = sweep_rows(
            self._family, self._rows, self._padded(points), points[:, :0], with_loss, with_gradient
        )
        pull = points @ self._quadratic.matrix
        if with_loss:
            loss += np.einsum("nd,nd->n", points, pull) / 2 + points @ self._quadratic.slope
        pull += gradient[0, :-1].T
        pull += self._quadratic.slope
        return loss, pull

    def _padded(self, points: Array) -> Array:
        padded = np.ones((1, self.dim + 1, len(points)), self._dtype)
        padded[0, :-1] = points.T
        return padded

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        return self._sweep(points, with_loss=True, with_gradient=True)

    def potential(self, points: Array) -> Array:
        return self._sweep(points, with_loss=True, with_gradient=False)[0]

    def gradient(self, points: Array) -> Array:
        return self._sweep(points, with_loss=False, with_gradient=True)[1]

    def pulled_back(self, affine: Affine) -> Density:
        matrix = np.eye(self.dim + 1)
        matrix[:-1] = np.column_stack([affine.factor, affine.mean])
        rows = replace(self._rows, matrix=transform_rows(self._rows.matrix, matrix, self._dtype))
        return WhitenedPosterior(self._family, rows, self._quadratic.pulled_back(affine))

    @cached_property
    def _reach(self) -> Array:
        return _row_norms(self._rows.matrix[:, :-1])

    def gaussian_potential(self, rng: np.random.Generator) -> GaussianPotential:
        # The wider a row's reach, the more its loss looks like a kink, and the more nodes it needs.
        nodes, weights = hermite_rule(int(np.clip(3 + 6 * self._reach.max(initial=0), 4, 16)))
        matrix, slope = self._quadratic.matrix, self._quadratic.slope

        def average(affine: Affine) -> tuple[float, Array, Array]:
            mean, factor = affine.mean, affine.factor
            centre, rounded = np.append(mean, 1).astype(self._dtype), factor.astype(self._dtype)

            def terms(span: slice) -> tuple[Array, Array, Array]:
                block = self._rows.take(span)
                x = block.matrix[:, :-1]
                spread = x @ rounded
                reach = _row_norms(spread)
                loss, slopes, _ = self._family.row_terms(
                    block.matrix @ centre + nodes[:, None] * reach, block.y
                )
                spread *= block.weighted((weights * nodes) @ slopes / (reach + 1e-30)).astype(self._dtype)[
                    :, None
                ]
                by_mean = block.weighted(weights @ slopes).astype(self._dtype) @ x
                return block.weighted(weights @ loss).sum(), by_mean, x.T @ spread

            loss, by_mean, by_factor = sum_blocks(terms, len(self._rows), max(self.dim, 8 * len(nodes)))
            pull = matrix @ factor
            value = loss + (mean @ matrix @ mean + np.vdot(factor, pull)) / 2 + slope @ mean
            return float(value), by_mean + matrix @ mean + slope, by_factor + pull

        return average

    def condensed(self) -> Density:
        bent = self._reach >= _QUADRATIC_REACH
        if len(bent) < _MIN_ROWS_TO_CONDENSE or bent.mean() > 0.8:
            return self
        return WhitenedPosterior(
            self._family, self._rows.take(np.flatnonzero(bent)), self._with_quadratic_rows(1.0 - bent)
        )

    def thinned(self, points: Array, fineness: int, rng: np.random.Generator) -> Density:
        """An importance sample of the rows. A quadratic form makes up for the mild rows that it misses."""
        count = fineness * max(_STEERING_ROWS, _STEERING_ROWS_PER_DIM * self.dim)
        if len(self._rows) < 2 * count:
            return self
        reach = self._reach
        mild = reach < _MILD_REACH
        # What the sample must estimate: a mild row's cubic remainder, and another row's whole loss.
        importance: Array = (
            self._family.row_terms(self._rows.matrix[:, -1].astype(np.float64), self._rows.y)[2]
            * reach**3
            / 3
        )
        importance[~mild] = self._mean_slopes(self._rows.take(np.flatnonzero(~mild)), points) * np.minimum(
            reach[~mild], 1
        )
        importance = self._rows.weighted(importance)
        importance[~mild] += importance.sum() / (10 * (~mild).sum() + 1)  # for a wall that no point has met
        chances = _inclusion_chances(importance + 1e-30, count)
        order = np.argsort(reach)  # rows of one rare level have about the same reach, so this stratifies
        chosen = np.unique(order[systematic_indices(chances[order], count, rng.random())])
        weights = np.zeros(len(reach))
        weights[chosen] = 1 / chances[chosen]
        quadratic = self._with_quadratic_rows(mild * (1 - weights))
        rows = replace(self._rows, weights=self._rows.weighted(weights)).take(chosen).cast(self._dtype)
        return WhitenedPosterior(self._family, rows, quadratic)

    def _with_quadratic_rows(self, shares: Array) -> Quadratic:
        """The quadratic part, plus `shares` of each row's best quadratic approximation under N(0, I)."""
        nodes, weights = hermite_rule(3)

        def terms(span: slice) -> tuple[Array, Array]:
            block, reach = self._rows.take(span).cast(np.float64), self._reach[span]
            slopes = self._family.row_terms(block.matrix[:, -1] + nodes[:, None] * reach, block.y)[1]
            counted, x = block.weighted(shares[span]), block.matrix[:, :-1]
            curvature = counted * ((weights * nodes) @ slopes) / (reach + 1e-30)
            return (x.T * curvature) @ x, (counted * (weights @ slopes)) @ x

        matrix, slope = sum_blocks(terms, len(self._rows), max(self.dim, 8 * len(nodes)))
        return Quadratic(self._quadratic.matrix + matrix, self._quadratic.slope + slope)

    def _mean_slopes(self, rows: Rows, points: Array) -> Array:
        """The size of each row's slope, averaged over some of `points`."""
        probes, means = points[:_PROBES], np.empty(len(rows))
        padded = self._padded(probes)
        for span in row_blocks(slice(0, len(rows)), _PROBES):
            block = rows.take(span)
            slopes = self._family.sweep(
                block.predictors(padded), block.y, None, probes[:, :0], with_loss=False
            ).slopes
            means[span] = np.abs(slopes[0]).mean(axis=1)
        return means


def _inclusion_chances(importance: Array, count: int) -> Array:
    """Proportional to `importance` but at most one, and summing to `count`."""
    ordered = np.sort(importance)
    # If the k most important rows are certain, the others share what is left in proportion.
    scales = (count - np.arange(count)) / np.cumsum(ordered)[::-1][:count]
    certain = np.argmax(scales * ordered[::-1][:count] <= 1)
    return np.asarray(np.minimum(importance * scales[certain], 1))


def _row_norms(rows: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("rd,rd->r", rows, rows), dtype=np.float64))
