"""The covariance of one level's effects, its prior, and the way from unconstrained scales to it.

It is B·Bᵀ. Row i of B is the sd times (y, 1, 0, …)/√(1 + |y|²), where y is the sinh of i of the scales.
Under LKJ(η) such a y has a density in proportion to (1 + |y|²)^−(width + 2η − 1)/2.
"""

import functools

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.regression.groups.batches import Batch

_LKJ = 2
# The prior has no mass beyond a correlation of tanh of this, and the precision would lose its digits.
_MOST_TILT = 12.0


class Covariance:
    """At `scales` (the batch's scales, count). Matrices are (count, width, width)."""

    def __init__(self, batch: Batch, scales: Array) -> None:
        self._batch, width = batch, batch.width
        self._log_sds, self._tilts = scales[:width].T, scales[width:].T.clip(-_MOST_TILT, _MOST_TILT)
        self._beyond = scales[width:].T - self._tilts
        self._below, self.sds = _pairs(width, batch.correlated), np.exp(self._log_sds)
        self._unit = np.zeros((scales.shape[1], width, width)) + np.eye(width)
        self._unit[self._below] = np.sinh(self._tilts)
        self._squares = np.vecdot(self._unit, self._unit)
        self._diagonal = self.sds / np.sqrt(self._squares)
        self._inverse = np.eye(width) / self._diagonal[:, None]
        for i in range(1, width * batch.correlated):
            self._inverse[:, i : i + 1] -= self._unit[:, i : i + 1, :i] @ self._inverse[:, :i]
        self.precision: Array = self._inverse.mT @ self._inverse
        self._power = width + 2 * _LKJ - 1 - batch.size

    def loss(self) -> Array:
        """The scales' prior with its Jacobian, and the normalisers of all levels' effects."""
        rows = self.sds + (self._batch.size - 1) * self._log_sds + self._power / 2 * np.log(self._squares)
        return np.asarray(rows.sum(axis=1) + (self._beyond**2 / 2 - np.log(np.cosh(self._tilts))).sum(axis=1))

    def gradient(self, by_precision: Array) -> Array:
        """In the scales: that of `loss`, plus a symmetric gradient in the precision carried back."""
        by_unit = -2 * self._diagonal[..., None] * (self.precision @ by_precision @ self._inverse.mT)
        by_log_diagonal = np.vecdot(by_unit, self._unit)
        by_unit += self._unit * ((self._power - by_log_diagonal) / self._squares)[..., None]
        by_tilts = by_unit[self._below] * np.cosh(self._tilts) - np.tanh(self._tilts)
        by_sds = by_log_diagonal + self.sds + (self._batch.size - 1)
        return np.concatenate([by_sds, np.where(self._beyond, self._beyond, by_tilts)], axis=1).T

    def correlations(self) -> Array:
        """(count, pairs), in the order of the names."""
        rows = self._unit / np.sqrt(self._squares)[..., None]
        return np.asarray((rows @ rows.mT)[self._below])


def scales_of(sds: Array, correlations: Array) -> Array:
    """(count, the batch's scales). They are NaN where no covariance has such correlations."""
    count, width = sds.shape
    below, matrix = _pairs(width, correlations.size > 0), np.zeros((count, width, width)) + np.eye(width)
    matrix[below] = correlations
    possible = np.linalg.eigvalsh(matrix)[:, 0] > 1e-14
    root = np.full_like(matrix, np.nan)
    root[possible] = np.linalg.cholesky(matrix[possible])
    return np.hstack([np.log(sds), np.arcsinh((root / root.diagonal(axis1=1, axis2=2)[..., None])[below])])


@functools.cache
def _pairs(width: int, correlated: bool) -> tuple[slice, np.ndarray, np.ndarray]:
    """Picks the entries below the diagonal from a stack of matrices."""
    above, below = np.triu_indices(width * correlated, 1)
    return slice(None), below, above
