"""The posterior of a `Ridge` family, in coordinates where it is close to N(0, I), which is where evi_map works.

There each row sees the coefficients through one Gaussian variable, whose sd is the row's *reach*. The
loss has |third derivative| ≤ 2 × second, so a row of small reach is almost quadratic. That makes the
energy a sum of short one-dimensional integrals, and lets most rows of a tall table collapse into one
quadratic form.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from evi_service.engine.core.affine import Affine
from evi_service.engine.core.compiled.kernels import Kernel, can_compile
from evi_service.engine.core.models import Array
from evi_service.engine.regression.density.fused import FusedSweep
from evi_service.engine.regression.density.gathering import Gathered
from evi_service.engine.regression.density.repeated import RepeatedSweep
from evi_service.engine.regression.density.sweeps import (
    Rows,
    hermite_rule,
    row_blocks,
    sum_blocks,
    transform_rows,
)
from evi_service.engine.regression.density.units import Prior
from evi_service.engine.regression.families.base import Indices, Ridge
from evi_service.engine.targets.base import systematic_indices
from evi_service.engine.targets.density import Density, GaussianPotential

# Rows below this reach (a logit sd of 0.1) add a skewness of at most about 0.1 in any direction.
_QUADRATIC_REACH = 0.05
# Shorter tables are swept whole.
_MIN_ROWS_TO_CONDENSE = 20_000
# Rows that steer a Hamiltonian move. Fewer are cheaper, and lower the acceptance rate.
_STEERING_ROWS, _STEERING_ROWS_PER_DIM = 100, 2
# Nothing is gained on a shorter table, or by a guide that has over this share of the rows.
_MIN_ROWS_TO_STEER, _MOST_STEERING = 300, 0.6
# Above this reach a quadratic is so poor that it would add to a row sample's error.
_MILD_REACH = 0.4
# Of a dense design and of a sparse one. Beyond these, products are nearly all the work, and BLAS is better at them.
_WIDEST_FUSED = (400, 1000)


@dataclass(frozen=True)
class Quadratic:
    """½ zᵀ·matrix·z + slope·z, up to a constant."""

    matrix: Array
    slope: Array

    def pulled_back(self, affine: Affine) -> "Quadratic":
        factor = affine.factor
        return Quadratic(factor.T @ self.matrix @ factor, (self.matrix @ affine.mean + self.slope) @ factor)


class WhitenedPosterior(Density):
    def __init__(self, family: Ridge, rows: Rows, quadratic: Quadratic, gathered: Gathered | None) -> None:
        """A row of the matrix holds its coefficients and then its offset: t = row·(z, 1). `gathered` equals it."""
        self._family, self._rows, self._quadratic, self._gathered = family, rows, quadratic, gathered
        self._dtype, self.dim = rows.matrix.dtype, rows.matrix.shape[1] - 1

    @classmethod
    def of(
        cls,
        family: Ridge,
        rows: Rows,
        prior: Prior,
        affine: Affine,
        dtype: DTypeLike,
        exact: DTypeLike,
        gathered: Gathered | None,
    ) -> "WhitenedPosterior":
        """The rows are whitened in the precision `exact`, as collinear columns cancel here, and kept in `dtype`."""
        root, centre = prior.root(affine.factor), prior.standardised(affine.mean)
        matrix = transform_rows(rows.matrix, _extended(affine)[:-1].astype(exact), dtype, rows.offset)
        return cls(
            family,
            Rows(matrix, None, rows.y, rows.weights).cast(dtype),
            Quadratic(root.T @ root, centre @ root),
            gathered and gathered.times(_extended(affine)),
        )

    def _sweep(self, points: Array, with_loss: bool, with_gradient: bool) -> tuple[Array, Array]:
        if self._fused is not None:
            return self._fused(points, with_loss, with_gradient)
        padded = self._padded(points)
        loss, gradient = self._repeated(padded[0], with_loss, with_gradient)
        pull = (self._rounded_quadratic @ padded[0]).T
        if with_loss:
            loss += (np.vecdot(points, pull) + points @ self._quadratic.slope) / 2
        return loss, np.add(pull, gradient[:-1].T, dtype=np.float64, order="C")

    @cached_property
    def _rounded_quadratic(self) -> Array:
        return np.column_stack([self._quadratic.matrix, self._quadratic.slope]).astype(self._dtype)

    @cached_property
    def _fused(self) -> FusedSweep | None:
        terms, widest = self._family.traced_terms, _WIDEST_FUSED[self._gathered is not None]
        if terms is None or self._dtype != np.float32 or self.dim > widest or not can_compile():
            return None
        return FusedSweep(terms, self._rows, self._gathered, self._rounded_quadratic)

    @property
    def kernel(self) -> Kernel | None:
        """A tall table has several, so that more cores than there are tiles can share its rows."""
        return self._fused.kernels[0] if self._fused and len(self._fused.kernels) == 1 else None

    @cached_property
    def _repeated(self) -> RepeatedSweep:
        return RepeatedSweep(self._family, self._rows, self._gathered)

    def _part(self, chosen: Indices, rows: Rows, quadratic: Quadratic) -> "WhitenedPosterior":
        gathered = self._gathered if len(chosen) > 3 * self.dim else None
        rows = rows.take(chosen).cast(self._dtype)
        return WhitenedPosterior(self._family, rows, quadratic, gathered and gathered.take(chosen))

    def _padded(self, points: Array) -> Array:
        padded = np.empty((1, self.dim + 1, len(points)), self._dtype)
        padded[0, :-1], padded[0, -1] = points.T, 1
        return padded

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        return self._sweep(points, with_loss=True, with_gradient=True)

    def potential(self, points: Array) -> Array:
        return self._sweep(points, with_loss=True, with_gradient=False)[0]

    def gradient(self, points: Array) -> Array:
        return self._sweep(points, with_loss=False, with_gradient=True)[1]

    def pulled_back(self, affine: Affine) -> Density:
        matrix = _extended(affine)
        # The rows are whitened already, so no columns cancel, and their own precision will do.
        rows = transform_rows(self._rows.matrix, matrix.astype(self._dtype), self._dtype)
        return WhitenedPosterior(
            self._family,
            replace(self._rows, matrix=rows),
            self._quadratic.pulled_back(affine),
            self._gathered and self._gathered.times(matrix),
        )

    @cached_property
    def _reach(self) -> Array:
        return _row_norms(self._rows.matrix[:, :-1])

    def gaussian_potential(self, rng: np.random.Generator) -> GaussianPotential:
        # The wider a row's reach, the more its loss looks like a kink, and the more nodes it needs.
        nodes, weights = hermite_rule(int(np.clip(3 + 6 * self._reach.max(initial=0), 4, 16)))
        nodes, moments = nodes.astype(self._dtype), np.array([weights, weights * nodes], self._dtype)
        matrix, slope, no_extras = self._quadratic.matrix, self._quadratic.slope, np.empty((len(nodes), 0))

        def average(affine: Affine) -> tuple[float, Array, Array]:
            mean, factor = affine.mean, affine.factor
            centre, rounded = np.append(mean, 1).astype(self._dtype), factor.astype(self._dtype)

            def terms(span: slice) -> tuple[Array, Array, Array]:
                block = self._rows.take(span)
                x = block.matrix[:, :-1]
                spread = x @ rounded
                reach = np.sqrt(np.vecdot(spread, spread))
                t = (block.matrix @ centre)[:, None] + reach[:, None] * nodes
                swept = self._family.sweep(t[None], block.y, block.weights, no_extras, with_loss=True)
                by_centre, by_reach = block.weighted(moments @ swept.slopes[0].T)
                spread *= (by_reach / (reach + 1e-30))[:, None]
                return swept.loss @ weights, by_centre @ x, x.T @ spread

            loss, by_mean, by_factor = sum_blocks(terms, len(self._rows), self.dim + 2 * len(nodes))
            pull = self._rounded_quadratic[:, :-1] @ rounded
            value = loss + (mean @ matrix @ mean + np.vdot(factor, pull)) / 2 + slope @ mean
            return float(value), by_mean + matrix @ mean + slope, by_factor + pull

        return average

    def condensed(self) -> Density:
        bent = self._reach >= _QUADRATIC_REACH
        if len(bent) < _MIN_ROWS_TO_CONDENSE or bent.mean() > 0.8:
            return self
        return self._part(np.flatnonzero(bent), self._rows, self._with_quadratic_rows(1.0 - bent))

    def guides(self, points: Array, rng: np.random.Generator) -> Callable[[float], Density]:
        """Importance samples of the rows. A quadratic form makes up for the mild rows that a sample misses."""
        # Each move sweeps all rows once anyway, so a share of them costs little more.
        unit = max(_STEERING_ROWS, _STEERING_ROWS_PER_DIM * self.dim, min(len(self._rows) // 8, 1500))
        most = _MOST_STEERING * len(self._rows)
        if len(self._rows) < _MIN_ROWS_TO_STEER or unit > most:
            return super().guides(points, rng)
        reach = self._reach
        mild, wide = reach < _MILD_REACH, np.flatnonzero(reach >= _MILD_REACH)
        # What the sample must estimate: a mild row's cubic remainder, and another row's whole loss.
        importance: Array = (
            self._family.row_terms(self._rows.matrix[:, -1].astype(np.float64), self._rows.y)[2]
            * reach**3
            / 3
        )
        importance[wide] = self._mean_slopes(self._rows.take(wide), points) * np.minimum(reach[wide], 1)
        importance = self._rows.weighted(importance) + 1e-30
        # Rows of one rare level lie alike along any direction, so this stratifies.
        order = np.argsort(np.abs(self._rows.matrix[:, :-1]).argmax(axis=1) + reach / (1 + reach))

        def guide(fineness: float) -> Density:
            if (count := round(fineness * unit)) > most:
                return self
            chances = _inclusion_chances(importance, count)
            chosen = np.unique(order[systematic_indices(chances[order], count, rng.random())])
            weights = np.zeros(len(reach))
            weights[chosen] = 1 / chances[chosen]
            rows = replace(self._rows, weights=self._rows.weighted(weights))
            return self._part(chosen, rows, self._with_quadratic_rows(mild * (1 - weights)))

        return guide

    def _with_quadratic_rows(self, shares: Array) -> Quadratic:
        """The quadratic part, plus `shares` of each row's best quadratic approximation under N(0, I)."""
        (nodes, weights), used = hermite_rule(3), np.flatnonzero(shares)

        def terms(part: slice) -> tuple[Array, Array]:
            span = used[part]
            block, reach = self._rows.take(span), self._reach[span]
            slopes = self._family.row_terms(block.matrix[:, -1] + nodes[:, None] * reach, block.y)[1]
            counted, x = block.weighted(shares[span]), block.matrix[:, :-1]
            curvature = counted * ((weights * nodes) @ slopes) / (reach + 1e-30)
            return (x.T * curvature.astype(x.dtype)) @ x, (counted * (weights @ slopes)).astype(x.dtype) @ x

        matrix, slope = sum_blocks(terms, len(used), max(self.dim, 8 * len(nodes)))
        return Quadratic(self._quadratic.matrix + matrix, self._quadratic.slope + slope)

    def _mean_slopes(self, rows: Rows, points: Array) -> Array:
        """The size of each row's slope, averaged over a normal that is spread as `points` are along the row.

        Unlike the points themselves, it reaches the walls that a guide must not let a path cross.
        """
        centre, means = points.mean(axis=0), np.empty(len(rows))
        spread = ((points - centre).T / np.sqrt(len(points))).astype(self._dtype)
        nodes, weights = (each.astype(self._dtype) for each in hermite_rule(20))
        for span in row_blocks(slice(0, len(rows)), len(points)):
            block = rows.take(span)
            sds = _row_norms(block.matrix[:, :-1] @ spread).astype(self._dtype)
            t = block.matrix @ self._padded(centre[None]) + sds[:, None] * nodes
            slopes = self._family.sweep(t, block.y, None, np.empty((len(nodes), 0)), with_loss=False).slopes
            means[span] = np.abs(slopes[0]) @ weights
        return means


def _extended(affine: Affine) -> Array:
    """The map as a matrix, on points with a 1 appended."""
    matrix = np.eye(len(affine.mean) + 1)
    matrix[:-1, :-1], matrix[:-1, -1] = affine.factor, affine.mean
    return matrix


def _inclusion_chances(importance: Array, count: int) -> Array:
    """Proportional to `importance` but at most one, and summing to `count`."""
    ordered = np.sort(importance)
    # If the k most important rows are certain, the others share what is left in proportion.
    scales = (count - np.arange(count)) / np.cumsum(ordered)[::-1][:count]
    certain = np.argmax(scales * ordered[::-1][:count] <= 1)
    return np.asarray(np.minimum(importance * scales[certain], 1))


def _row_norms(rows: Array) -> Array:
    return np.asarray(np.sqrt(np.vecdot(rows, rows), dtype=np.float64))
