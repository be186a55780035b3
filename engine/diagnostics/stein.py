"""Checks that need only ∇V at the particles. Under the target, E[∇V] = 0 and E[(x − x̄)∇Vᵀ] = I."""

from dataclasses import dataclass

import numpy as np

from evi_service.engine.core.models import Array

_KSD_PARTICLES = 256
# Eigenvalues of a larger matrix would cost more than a run.
_MAX_EIGEN_DIM = 300


@dataclass(frozen=True)
class Spread:
    ratio: float
    standard_error: float  # were the particles independent draws
    narrowest: float | None
    widest: float | None


def spread_ratio(particles: Array, gradients: Array) -> float:
    """About the particles' variance over the true one, averaged over directions."""
    return float(np.vdot(particles - particles.mean(axis=0), gradients) / particles.size)


def check_spread(particles: Array, gradients: Array, whitening: Array) -> Spread:
    """In the coordinates that `whitening` makes round, the identity's matrix is close to symmetric."""
    count, dim = particles.shape
    centred = particles - particles.mean(axis=0)
    terms = np.einsum("nd,nd->n", centred, gradients) / dim
    narrowest = widest = None
    if dim <= _MAX_EIGEN_DIM and count > 2 * dim:
        matrix = np.linalg.solve(whitening, centred.T @ gradients / count) @ whitening
        narrowest, widest = np.linalg.eigvalsh((matrix + matrix.T) / 2)[[0, -1]].tolist()
    return Spread(float(terms.mean()), float(terms.std() / np.sqrt(count)), narrowest, widest)


def kernel_stein_discrepancy(particles: Array, gradients: Array) -> float:
    """The V-statistic with the kernel (1 + r²)^−½ (Gorham and Mackey, 2017), on the first particles."""
    x, g = particles[:_KSD_PARTICLES], gradients[:_KSD_PARTICLES]
    x = x - x.mean(axis=0)
    norms, own = np.vecdot(x, x), np.vecdot(x, g)
    inverse = x @ (-2 * x.T)
    inverse += norms[:, None]
    inverse += norms + 1
    np.fill_diagonal(inverse, 1)
    np.divide(1, inverse.clip(1, np.inf, out=inverse), out=inverse)
    kernel = np.sqrt(inverse)
    total = np.vdot(kernel @ g, g)
    kernel *= inverse
    # The last two terms sum (x_i − x_j)·(∇V_i − ∇V_j), and r²/(1 + r²) is 1 − inverse.
    total += (
        3 * np.vdot(kernel, inverse)
        + (kernel @ (x.shape[1] - 3 - 2 * own)).sum()
        + 2 * np.vdot(kernel @ g, x)
    )
    return float(np.sqrt(max(total, 0)) / len(x))
