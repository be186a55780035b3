"""A cheap density steers the Hamiltonian paths, and the true one accepts or rejects them. The moves stay exact."""

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.targets.density import Density

# A guide may lose this share of the proposals. A finer one would cost more than it saves.
_MOST_LOST = 0.15
_FINER = 1.6


class Guided(Density):
    """Its potential is the true one, and its gradient the guide's."""

    def __init__(self, density: Density, rng: np.random.Generator) -> None:
        self.dim, self._density, self._rng = density.dim, density, rng
        self._guide, self._fineness = density, 1 / _FINER
        self.lost = 0.0  # the share of the last proposals that only the guide's error would reject

    @property
    def too_rough(self) -> bool:
        return self.lost > _MOST_LOST

    def refine(self, points: Array) -> None:
        """Take the next finer guide that is close enough at `points`."""
        exact, self._fineness = None, self._fineness * _FINER
        guide_at = self._density.guides(points, self._rng)
        while (guide := guide_at(self._fineness)) is not self._density:
            exact = self._density.potential(points) if exact is None else exact
            if _lost_share(exact, guide.potential(points)) <= _MOST_LOST * 0.8:
                break
            self._fineness *= _FINER
        self._guide, self.lost = guide, 0.0

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        rough, gradient = self._guide.evaluate(points)
        if self._guide is self._density:
            return rough, gradient
        exact = self._density.potential(points)
        self.lost = _lost_share(exact, rough)
        return exact, gradient

    def gradient(self, points: Array) -> Array:
        return self._guide.gradient(points)


def _lost_share(exact: Array, rough: Array) -> float:
    """Among the points that the guide itself finds plausible, were a chain to move from one to the next."""
    ordered = np.sort(rough)
    low, middle = ordered[len(rough) // 20], ordered[len(rough) // 3]
    errors = (exact - rough)[rough < middle + 4 * max(middle - low, 1)]
    if len(errors) < 2:
        return 0.0
    # A chain is seldom where the error is high, so it starts from points in proportion to exp(−error).
    errors = np.sort(errors)
    weights = np.exp(errors[0] - errors)
    accepted = np.arange(len(errors)) * weights + np.cumsum(weights[::-1])[::-1]
    return float(1 - accepted.sum() / weights.sum() / len(errors))
