"""Two-dimensional targets, whose exact distribution comes from quadrature."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.diagnostics.distances import Exact, raw_moments
from evi_service.engine.targets.base import REFERENCE_POINTS, Target, systematic_indices

# Cells whose density cannot reach exp(−_DEPTH) of the peak are dropped.
_DEPTH = 18.0
_MIN_CELLS = 12_000
_FIRST_SPLITS, _MAX_SPLITS = 5, 24
_QUARTERS = np.array([[-1, -1], [-1, 1], [1, 1], [1, -1]]) / 2
# Floor on the Hessian's eigenvalues. These targets all have a scale near one.
_MIN_CURVATURE = 0.5
_DIFFERENCE_STEP = 1e-5


@dataclass(frozen=True)
class _Cells:
    centres: Array  # in quadtree order, so neighbours in the list are neighbours in the plane
    half_size: Array
    weights: Array


class PlaneTarget(Target):
    dim = 2
    from_paper = True
    bounds: tuple[float, float]  # all the mass has |x₁| and |x₂| below these

    @cached_property
    def _cells(self) -> _Cells:
        """Split the box into quarters again and again, keeping only cells that may hold mass."""
        centres, half_size = np.zeros((1, 2)), np.array(self.bounds, dtype=float)
        for split in range(1, _MAX_SPLITS + 1):
            centres = (centres[:, None] + _QUARTERS * half_size).reshape(-1, 2)
            half_size = half_size / 2
            if split < _FIRST_SPLITS:
                continue
            potential, gradient = self.evaluate(centres)
            keep = potential - np.abs(gradient) @ half_size < potential.min() + _DEPTH
            centres, potential = centres[keep], potential[keep]
            if len(centres) >= _MIN_CELLS:
                break
        weights = np.exp(potential.min() - potential)
        return _Cells(centres, half_size, weights / weights.sum())

    @cached_property
    def exact(self) -> Exact | None:
        if not self.normalisable:
            return None
        moments = raw_moments(self._cells.centres, self._cells.weights)
        sd = np.sqrt(np.diag(moments[1]) - moments[0] ** 2)
        return Exact(moments[0], sd, self.rough_draws(REFERENCE_POINTS, np.random.default_rng(0)), moments)

    @property
    def extent(self) -> Array:
        visible = self._cells.centres[self._cells.weights > 1e-3 * self._cells.weights.max()]
        return np.array([visible.min(axis=0), visible.max(axis=0)])

    def rough_draws(self, count: int, rng: np.random.Generator) -> Array:
        cells = self._cells
        chosen = rng.permutation(systematic_indices(cells.weights, count, rng.random()))
        return np.asarray(cells.centres[chosen] + rng.uniform(-1, 1, (count, 2)) * cells.half_size)

    def hessians(self, points: Array) -> Array:
        steps = _DIFFERENCE_STEP * np.eye(2)
        columns = [self.gradient(points + step) - self.gradient(points - step) for step in steps]
        values, vectors = np.linalg.eigh(np.stack(columns, axis=1) / (2 * _DIFFERENCE_STEP))
        return np.asarray(vectors * np.maximum(np.abs(values), _MIN_CURVATURE)[:, None] @ vectors.mT)
