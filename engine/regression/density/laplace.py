"""The posterior's mode and its curvature there, by Newton's method."""

import numpy as np

from evi_service.engine.core.affine import Affine, gram_root, inverse_root, invert_upper
from evi_service.engine.core.errors import InputError
from evi_service.engine.core.models import Array
from evi_service.engine.regression.density.blocks import row_blocks
from evi_service.engine.regression.density.posterior import Posterior, row_derivatives
from evi_service.engine.regression.density.preparation import least_squares_rows
from evi_service.engine.regression.density.sweeps import Rows
from evi_service.engine.regression.formula.syntax import FIELD

# Newton's decrement is the distance to the mode in posterior sds. The fit only has to whiten.
_CLOSE_ENOUGH = 0.3
_MAX_STEPS, _MAX_HALVINGS = 100, 40
# The extras are logarithms, mostly, in which a quadratic is a poor guide far out.
_MAX_EXTRA_STEP = 1.5
# The prior's precision must survive rounding beside the data's, or collinear columns break Cholesky.
_MAX_PRECISION_RATIO, _MAX_FLOAT32_RATIO = 1e11, 5e6
_WIDE, _VERY_WIDE = 50, 600
# Residuals this small, in the outcome's sds, are rounding.
_EXACT = 1e-12


def laplace_fit(posterior: Posterior, point: Array, observations: float) -> Affine:
    """From `point`. A noise scale is put where its marginal peaks: at the joint mode it is too small, or zero."""
    count = posterior.coefficients
    tilt = np.zeros(posterior.dim)
    if posterior.family.has_scale:
        tilt[count] = min(count, observations)

    dtype = hessian_dtype(posterior)
    if posterior.dim >= _VERY_WIDE and not posterior.family.has_scale:
        point = _descend(posterior, point)

    def local(point: Array) -> tuple[float, Array, Array]:
        value, gradient, hessian = posterior.local_quadratic(point, dtype)
        return value - float(tilt @ point), gradient - tilt, hessian

    value, gradient, hessian = local(point)
    for _ in range(_MAX_STEPS):
        factor = curvature_factor(posterior, point, hessian)
        whitened = gradient @ factor
        step = -factor @ whitened
        if whitened @ whitened < _CLOSE_ENOUGH**2:
            return Affine(point + step, factor)
        step /= max(np.abs(step[count:]).max(initial=0) / _MAX_EXTRA_STEP, 1)
        for _ in range(_MAX_HALVINGS):
            trial = local(point + step)
            if trial[0] <= value and np.isfinite(trial[2]).all():
                break
            step /= 2
        else:
            break
        point, (value, gradient, hessian) = point + step, trial
    return Affine(point, factor)


def hessian_dtype(posterior: Posterior) -> np.dtype:
    """The rows' own, where products with them are the main cost and their rounding stays far below the prior."""
    rows = posterior.rows
    rounding = (
        rows.weighted(np.ones(len(rows))).sum()
        * np.sqrt(posterior.dim)
        * posterior.prior.sd.max(initial=0) ** 2
    )
    return (
        rows.matrix.dtype
        if posterior.dim >= _WIDE and rounding < _MAX_FLOAT32_RATIO
        else np.dtype(np.float64)
    )


def _descend(posterior: Posterior, point: Array) -> Array:
    """By L-BFGS: a hundred gradients cost less than one Hessian."""
    from scipy.optimize import minimize

    def value_and_gradient(point: Array) -> tuple[float, Array]:
        value, gradient = posterior.evaluate(point[None])
        return float(value[0]), gradient[0]

    return np.asarray(
        minimize(
            value_and_gradient, point, jac=True, method="L-BFGS-B", options={"maxfun": posterior.dim // 30}
        ).x
    )


def refuse_exact_fit(rows: Rows, observations: float) -> None:
    """With rows to spare and no residual, the density grows without bound as the noise scale falls."""
    rows = least_squares_rows(rows)
    assert rows.offset is not None
    coefficients, _, rank, _ = np.linalg.lstsq(rows.matrix, -rows.offset)
    residual = np.linalg.norm(rows.matrix @ coefficients + rows.offset)
    if rank < observations and residual < _EXACT * np.sqrt(observations):
        raise InputError(
            "The columns give the outcome exactly, so `sigma` has no posterior. Remove the column that the "
            "outcome was computed from, or use fewer terms.",
            FIELD,
        )


def least_squares_start(posterior: Posterior, extras: Array, observations: float) -> Array:
    """For a family with a noise scale: the coefficients of ridge regression, and the scale of their residuals."""
    rows, prior = posterior.rows, posterior.prior
    assert rows.offset is not None
    weighted = rows.weighted(rows.matrix.T)
    gram = weighted @ rows.matrix + prior.precision()
    gram += np.diag(gram.diagonal() / _MAX_PRECISION_RATIO)
    coefficients = np.linalg.solve(
        gram, -weighted @ rows.offset - prior.evaluate(np.zeros((1, len(gram))))[1][0]
    )
    squares = rows.weighted((rows.matrix @ coefficients + rows.offset) ** 2).sum()
    variance = squares / (observations - len(gram)) if observations > len(gram) else 1
    return np.concatenate([coefficients, [np.log(max(variance, 1e-24)) / 2], extras[1:]])


def curvature_factor(posterior: Posterior, point: Array, hessian: Array) -> Array:
    """L such that L·Lᵀ is the inverse of the Hessian; or, where V is not convex, of a stand-in that leads downhill."""
    count = posterior.coefficients
    factor = np.zeros_like(hessian)
    if (hessian.diagonal()[:count] * posterior.prior.sd**2).max(initial=0) > _MAX_PRECISION_RATIO:
        factor[:count, :count] = _inverse_root_by_qr(posterior, point)
    else:
        try:
            return inverse_root(hessian)
        except np.linalg.LinAlgError:
            factor[:count, :count] = _inverse_absolute_root(hessian[:count, :count])
    factor[count:, count:] = _inverse_absolute_root(hessian[count:, count:])
    return factor


def _inverse_absolute_root(hessian: Array) -> Array:
    scale = 1 / np.sqrt(np.abs(hessian.diagonal()) + 1e-3)
    values, axes = np.linalg.eigh(hessian * np.outer(scale, scale))
    return np.asarray(scale[:, None] * axes / np.sqrt(np.abs(values) + 1e-9))


def _inverse_root_by_qr(posterior: Posterior, point: Array) -> Array:
    """It leaves out how the predictors bear on each other, and rows whose curvature is negative."""
    (predictors, columns), count = posterior.shape, posterior.coefficients
    coefficients, upper = point[:count].reshape(predictors, columns, 1), gram_root(posterior.prior.root())
    for span in row_blocks(slice(0, len(posterior.rows)), count):
        block = posterior.rows.take(span).cast(np.float64)
        local = row_derivatives(posterior.family, block, block.predictors(coefficients), point[None, count:])
        for k in range(predictors):
            weighted = np.zeros((len(block), count))
            weighted[:, k * columns : (k + 1) * columns] = block.matrix * np.sqrt(
                local.curvatures[k, :, k, None].clip(0)
            )
            upper = gram_root(np.vstack([upper, weighted]))
    return invert_upper(upper)
