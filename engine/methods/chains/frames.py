"""Coordinates in which a density is as close to N(0, I) as an affine map can bring it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evi_service.engine.core.models import Array


@dataclass(frozen=True)
class Frame:
    """z ↦ mean + factor·z, where the factor is a dense block and then a diagonal."""

    mean: Array  # (dim,)
    block: Array  # (dense, dense), for the leading coordinates
    scales: Array  # (dim − dense,), for the others

    @classmethod
    def unit(cls, dim: int, dense: int = 0) -> "Frame":
        return cls(np.zeros(dim), np.eye(dense), np.ones(dim - dense))

    def __call__(self, points: Array) -> Array:
        moved = _times(points, self.block.T, self.scales)
        moved += self.mean
        return moved

    def undo(self, points: Array) -> Array:
        return _times(points - self.mean, self._inverse.T, 1 / self.scales)

    def pull(self, gradients: Array) -> Array:
        """From gradients in the density's coordinates to those in z."""
        return _times(gradients, self.block, self.scales)

    def push(self, gradients: Array) -> Array:
        return _times(gradients, self._inverse, 1 / self.scales)

    def sds(self) -> Array:
        return np.concatenate([np.linalg.norm(self.block, axis=1), self.scales])

    def refitted(self, points: Array, gradients: Array) -> tuple["Frame", float]:
        """A better frame from points and gradients in this one, and the most that it rescales a coordinate.

        The covariance is the geometric mean of the points' and of the inverse of the gradients'. For a
        Gaussian that is exact even from few points that are badly spread, which their covariance alone is not.
        """
        dense, centre = len(self.block), points.mean(axis=0)
        points, gradients = points - centre, gradients - gradients.mean(axis=0)
        spreads, forces = (np.einsum("nd,nd->d", each, each) / len(each) for each in (points, gradients))
        # The floor limits how far one refit can stretch a direction in which nothing pushes back.
        scales = ((spreads + 1e-12) / (forces + 1e-4 / (1 + spreads))) ** 0.25
        block = self.block * scales[:dense]
        if dense > 1:
            block = block @ _balance(
                points[:, :dense] / scales[:dense], gradients[:, :dense] * scales[:dense]
            )
        frame = Frame(self(centre[None])[0], block, self.scales * scales[dense:])
        return frame, float(np.exp(np.abs(np.log(frame.sds() / self.sds())).max()))

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self.block)


def _times(points: Array, block: Array, scales: Array) -> Array:
    if not len(scales):
        return points @ block
    if not len(block):
        return points * scales
    # Whole rows are quicker, though their start is wasted.
    moved: Array = points * np.concatenate([block[0], scales])
    moved[:, : len(block)] = points[:, : len(block)] @ block
    return moved


def _balance(points: Array, gradients: Array) -> Array:
    """The symmetric root of the Σ that solves Σ·cov(gradients)·Σ = cov(points)."""
    count, dim = points.shape
    # Adding the same to both leaves alone the directions that so few points say little about.
    ridge = np.diag((2 * dim / count + 1e-6) * np.einsum("nd,nd->d", points, points))
    root, inverse_root = _roots(gradients.T @ gradients + ridge)
    return _roots(inverse_root @ _roots(root @ (points.T @ points + ridge) @ root)[0] @ inverse_root)[0]


def _roots(matrix: Array) -> tuple[Array, Array]:
    values, axes = np.linalg.eigh(matrix)
    roots = np.sqrt(np.maximum(values, 1e-14 * values[-1] + 1e-200))
    return axes * roots @ axes.T, axes / roots @ axes.T
