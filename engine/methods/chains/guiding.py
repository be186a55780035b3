"""A cheap density steers the Hamiltonian paths, and the true one accepts or rejects them. The moves stay exact."""

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.targets.density import Density

# A guide may lose this share of the proposals. A finer one would cost more than it saves.
MOST_LOST = 0.15
_FINER = 1.6


class Guides:
    def __init__(self, density: Density, rng: np.random.Generator) -> None:
        self._density, self._rng, self._fineness = density, rng, 1 / _FINER

    def finer(self, points: Array) -> Density:
        """The next finer guide that is close enough at `points`. At last it is the density itself."""
        exact, self._fineness = None, self._fineness * _FINER
        guide_at = self._density.guides(points, self._rng)
        while (guide := guide_at(self._fineness)) is not self._density:
            exact = self._density.potential(points) if exact is None else exact
            if lost_share(exact, guide.potential(points)) <= MOST_LOST * 0.8:
                break
            self._fineness *= _FINER
        return guide


def lost_share(exact: Array, rough: Array) -> float:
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
