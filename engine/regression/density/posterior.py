"""The posterior of a regression without groups. A point holds each predictor's coefficients, then the extras."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from evi_service.engine.core.models import Array
from evi_service.engine.regression.density.blocks import gram, sum_blocks
from evi_service.engine.regression.density.lifted import LiftedRows
from evi_service.engine.regression.density.sweeps import Rows, sweep_rows
from evi_service.engine.regression.density.units import Prior
from evi_service.engine.regression.families.base import ExtraLoss, Family, Ridge
from evi_service.engine.targets.density import Density

# Of central differences of the slopes. Their error is of its square, and their rounding 1e-16 over it.
_STEP = 1e-4
_AVERAGED = 4  # points whose Hessians stand for those of all, where each takes a pass of its own


@dataclass
class Posterior(Density):
    family: Family
    rows: Rows
    prior: Prior
    extra_loss: ExtraLoss | None
    gathered: LiftedRows | None = None  # the same rows, where they are mostly zeros

    def __post_init__(self) -> None:
        self.shape = len(self.family.predictors), self.rows.matrix.shape[1]
        self.coefficients = len(self.prior.sd)
        self.dim = self.coefficients + len(self.family.extras)

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        return self._sweep(points, with_loss=True, with_gradient=True)

    def potential(self, points: Array) -> Array:
        return self._sweep(points, with_loss=True, with_gradient=False)[0]

    def gradient(self, points: Array) -> Array:
        return self._sweep(points, with_loss=False, with_gradient=True)[1]

    def _split(self, points: Array) -> tuple[Array, Array]:
        return points[:, : self.coefficients].T.reshape(*self.shape, len(points)), points[
            :, self.coefficients :
        ]

    def _sweep(self, points: Array, with_loss: bool, with_gradient: bool) -> tuple[Array, Array]:
        coefficients, extras = self._split(points)
        loss, by_coefficients, by_extras = sweep_rows(
            self.family, self.rows, coefficients, extras, with_loss, with_gradient
        )
        value, gradient = self.prior.evaluate(points[:, : self.coefficients])
        gradient += by_coefficients.reshape(self.coefficients, len(points)).T
        if self.extra_loss is None:
            return loss + value, gradient
        own, slope = self.extra_loss(extras)
        return loss + value + own, np.concatenate([gradient, by_extras + slope], axis=1)

    def local_quadratic(self, point: Array, dtype: DTypeLike = np.float64) -> tuple[float, Array, Array]:
        """V, ∇V and the Hessian at one point. The last is summed from blocks of `dtype`, the others in float64."""
        if self.gathered is not None and self.gathered.very_sparse and isinstance(self.family, Ridge):
            rows = self.gathered
            assert rows.lift is not None
            t = rows.cells @ (rows.lift @ np.append(point, 1))
            losses, slopes, curvatures = map(rows.weighted, self.family.row_terms(t, rows.y))
            (value, pull), (gradient, hessian) = (
                self.prior.evaluate(point[None]),
                rows.quadratic(slopes, curvatures),
            )
            return float(losses.sum() + value[0]), gradient + pull[0], hessian + self.prior.precision()

        coefficients, extras = self._split(point[None])
        (predictors, columns), count = self.shape, self.coefficients

        def terms(span: slice) -> tuple[Array, Array, Array]:
            block = (rounded := self.rows.take(span)).cast(np.float64)
            local = row_derivatives(self.family, block, block.predictors(coefficients), extras)
            x, hessian = block.matrix, np.zeros((self.dim, self.dim), dtype)
            for k in range(predictors):
                own = slice(k * columns, (k + 1) * columns)
                hessian[count:, own] = local.crossed[k].T @ x
                for other in range(k + 1):
                    hessian[own, other * columns : (other + 1) * columns] = gram(
                        x if dtype == np.float64 else rounded.matrix,
                        local.curvatures[k, :, other].astype(dtype),
                    )
            hessian[count:, count:] = local.of_extras
            return local.loss, np.append(local.slopes @ x, local.by_extras), hessian

        loss, gradient, hessian = sum_blocks(
            terms, len(self.rows), max(self.dim, 4 * (self.dim - count + predictors))
        )
        if predictors > 1 or self.dim > count:
            hessian = np.tril(hessian) + np.tril(hessian, -1).T
        value, pull = self.prior.evaluate(point[None, :count])
        gradient[:count] += pull[0]
        hessian[:count, :count] += self.prior.precision()
        if self.extra_loss is not None:
            own_loss, slopes = self.extra_loss(extras + _nudges(extras.shape[1]))
            value += own_loss[0]
            gradient[count:] += slopes[0]
            hessian[count:, count:] += _differences(slopes.T)
        return float(loss + value[0]), gradient, hessian

    def mean_hessian(self, points: Array) -> Array:
        """A positive-definite stand-in, where V is not convex."""
        family = self.family
        if not isinstance(family, Ridge):
            values, axes = np.linalg.eigh(
                np.mean([self.local_quadratic(x)[2] for x in points[:_AVERAGED]], axis=0)
            )
            return np.asarray(axes * (np.abs(values) + 1e-12 * np.abs(values).max()) @ axes.T)

        def terms(span: slice) -> tuple[Array]:
            block = self.rows.take(span).cast(np.float64)
            curvatures = family.row_terms(block.predictors(points.T).T, block.y)[2]
            return (gram(block.matrix, block.weighted(curvatures.mean(axis=0))),)

        (hessian,) = sum_blocks(terms, len(self.rows), max(self.dim, len(points)))
        # The last term keeps the matrix positive definite where rounding swamps the prior.
        return np.asarray(hessian + self.prior.precision() + np.diag(1e-12 * hessian.diagonal()))


@dataclass(frozen=True)
class RowDerivatives:
    """Of a block's weighted loss, at one value of the extras."""

    loss: Array
    slopes: Array  # (predictors, rows)
    curvatures: Array  # (predictors, rows, predictors)
    crossed: Array  # (predictors, rows, extras)
    by_extras: Array
    of_extras: Array  # (extras, extras)


def row_derivatives(family: Family, block: Rows, t: Array, extras: Array) -> RowDerivatives:
    """At `t` (predictors, rows, 1). A family gives only first derivatives; the second are their differences."""
    predictors, count = len(t), extras.shape[1]
    if isinstance(family, Ridge):
        loss, slopes, curvatures = map(block.weighted, family.row_terms(t[:, :, 0], block.y))
        return RowDerivatives(
            loss.sum(), slopes, curvatures[..., None], t[..., :0], np.empty(0), np.empty((0, 0))
        )
    nudges, size = _nudges(predictors + count), np.exp(extras[0, 0]) if family.has_scale else 1
    moved = t + size * nudges.T[:predictors, None]
    swept = family.sweep(moved, block.y, block.weights, extras + nudges[:, predictors:], with_loss=True)
    slopes = swept.slopes if block.weights is None else swept.slopes * block.weights[:, None]
    second, by_extras = _differences(slopes), swept.by_extras + np.zeros((len(nudges), count))
    return RowDerivatives(
        loss=np.asarray(swept.loss)[0],
        slopes=slopes[..., 0],
        curvatures=second[..., :predictors] / size,
        crossed=second[..., predictors:],
        by_extras=by_extras[0],
        of_extras=_differences(by_extras.T)[:, predictors:],
    )


def _nudges(count: int) -> Array:
    """No change; a step up in each coordinate; and a step down in each."""
    return np.vstack([np.zeros(count), _STEP * np.eye(count), -_STEP * np.eye(count)])


def _differences(values: Array) -> Array:
    count = values.shape[-1] // 2
    return (values[..., 1 : count + 1] - values[..., count + 1 :]) / (2 * _STEP)
