"""Affine maps, and the standard normal base points that are pushed through them."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special
from scipy.stats import qmc

from evi_service.engine.core.models import Array
from evi_service.engine.core.parallel import product

# Beyond this dimension Sobol points are no more even than random ones, at the counts used here.
_MAX_SOBOL_DIM, _BITS = 16, 30


@dataclass(frozen=True)
class Affine:
    """z ↦ mean + factor·z, which turns N(0, I) into N(mean, factor·factorᵀ)."""

    mean: Array  # (dim,)
    factor: Array  # (dim, dim)

    def __call__(self, points: Array) -> Array:
        return self.mean + product(points, self.factor.T)

    def after(self, inner: "Affine") -> "Affine":
        return Affine(self(inner.mean), product(self.factor, inner.factor))

    def undo(self, points: Array) -> Array:
        return np.linalg.solve(self.factor, (points - self.mean).T).T


def inverse_root(precision: Array) -> Array:
    """A matrix L with L·Lᵀ = precision⁻¹."""
    return invert_upper(np.linalg.cholesky(precision).T)


def gram_root(rows: Array) -> Array:
    """The upper-triangular R with Rᵀ·R = rowsᵀ·rows, by QR, which does not square the condition number."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def invert_upper(upper: Array) -> Array:
    inverse, singular = linalg.lapack.dtrtri(upper) if len(upper) else (upper, 0)
    if singular:
        raise np.linalg.LinAlgError("A triangular matrix has a zero on its diagonal.")
    return np.asarray(inverse)


def base_points(count: int, dim: int, rng: np.random.Generator) -> Array:
    """Antithetic standard normal points with exactly zero mean and, given enough, identity covariance."""
    pairs = count // 2
    if pairs == 0:
        return np.zeros((count, dim))
    if dim <= _MAX_SOBOL_DIM:
        digits = _sobol_digits(dim, (pairs - 1).bit_length())[:pairs] ^ rng.integers(1 << _BITS, size=dim)
        half = special.ndtri((digits + 0.5) / (1 << _BITS))
    else:
        half = rng.standard_normal((pairs, dim))
    if pairs > dim:
        half = half @ inverse_root(half.T @ half * (2 / count))
    else:
        half /= np.sqrt(2 * (half**2).sum(axis=0) / count)
    # Partners stay side by side, so that any leading part of the points is balanced too.
    return np.vstack([np.stack([half, -half], axis=1).reshape(-1, dim), np.zeros((count % 2, dim))])


@functools.lru_cache(32)
def _sobol_digits(dim: int, log_count: int) -> np.ndarray:
    """Scrambling takes longer than a small fit's sweeps. So it is done once, and each use flips random digits."""
    return (qmc.Sobol(dim, bits=_BITS, rng=0).random_base2(log_count) * (1 << _BITS)).astype(np.int64)
