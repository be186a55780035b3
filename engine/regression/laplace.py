"""The posterior's mode and its curvature there, by Newton's method."""

import numpy as np

from evi_service.engine.core.affine import Affine, gram_root, inverse_root, invert_upper
from evi_service.engine.core.models import Array
from evi_service.engine.regression.sweeps import row_blocks, row_terms, sum_blocks

# Newton's decrement is the distance to the mode in posterior sds. The fit only has to whiten.
_CLOSE_ENOUGH = 0.3
_MAX_STEPS, _MAX_HALVINGS = 100, 40


def laplace_fit(rows: Array, prior_scale: float) -> Affine:
    point = np.zeros(rows.shape[1])
    value, gradient, factor = local_quadratic(rows, prior_scale, point)
    for _ in range(_MAX_STEPS):
        whitened = gradient @ factor
        step = -factor @ whitened
        if whitened @ whitened < _CLOSE_ENOUGH**2:
            return Affine(point + step, factor)
        for _ in range(_MAX_HALVINGS):
            trial = local_quadratic(rows, prior_scale, point + step)
            if trial[0] <= value:
                break
            step /= 2
        else:
            break
        point, (value, gradient, factor) = point + step, trial
    return Affine(point, factor)


def local_quadratic(rows: Array, prior_scale: float, point: Array) -> tuple[float, Array, Array]:
    """V and ∇V at `point`, and L such that L·Lᵀ is the inverse Hessian."""
    dim, precision = len(point), prior_scale**-2

    def terms(span: slice) -> tuple[Array, Array, Array]:
        block = rows[span].astype(np.float64)
        loss, slope, curvature = row_terms(block @ point)
        gradient = slope @ block
        block *= np.sqrt(curvature)[:, None]
        return loss.sum(), gradient, block.T @ block

    loss, gradient, hessian = sum_blocks(terms, len(rows), dim)
    # The prior's precision must survive rounding beside the data's, or collinear columns break Cholesky.
    if hessian.diagonal().max() < 1e11 * precision:
        factor = inverse_root(hessian + precision * np.eye(dim))
    else:
        factor = _inverse_root_by_qr(rows, prior_scale, point)
    return float(loss + precision * point @ point / 2), gradient + precision * point, factor


def _inverse_root_by_qr(rows: Array, prior_scale: float, point: Array) -> Array:
    upper: Array = np.eye(len(point)) / prior_scale
    for span in row_blocks(slice(0, len(rows)), len(point)):
        weighted = rows[span] * np.sqrt(row_terms(rows[span] @ point)[2])[:, None]
        upper = gram_root(np.vstack([upper, weighted]))
    return invert_upper(upper)
