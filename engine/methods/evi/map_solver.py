"""The inner solver of evi_map's implicit Euler steps. A position holds A, and then μ as one more column.

It is L-BFGS with two changes, which cut its evaluations to a third beside walls. It measures in the current map's own
coordinates, as the natural gradient does; and it keeps what it has learnt of F's curvature from one step to the next.
"""

from collections import deque

import numpy as np

from evi_service.engine.core.affine import Affine
from evi_service.engine.core.models import Array
from evi_service.engine.core.parallel import product
from evi_service.engine.targets.density import GaussianPotential

_MEMORY, _MAX_BACKTRACKS = 4, 30
# A step is solved well enough once J's gradient has fallen to this share of its first size.
_INNER_REDUCTION = 0.3


class MapSolver:
    def __init__(self, average: GaussianPotential, position: Array) -> None:
        self._average, self._lower = average, np.tri(len(position), len(position) + 1, dtype=np.float32)
        self._lower[:, -1], self.evaluations = 1, 0
        self._pairs: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)  # changes of position and of ∇F
        self.position = position
        self.energy, self._gradient, self._curvatures = self._at(position)
        self._settle()
        self.error = self._error()

    @property
    def flow(self) -> Affine:
        return Affine(self.position[:, -1], self.position[:, :-1])

    def step(self, tau: float, most: int, floor: float) -> bool:
        """Lower J, and say whether that was possible. J never rises, which is the inequality of the paper's theorem."""
        anchor, lowest, enough = self.position, self.energy, None
        for _ in range(most):
            shift = (self.position - anchor).astype(np.float32)
            slope = self._gradient + shift / np.float32(tau)
            direction = self._direction(slope, tau)
            squared = float(np.vdot(direction, slope))
            enough = enough or max(floor**2, _INNER_REDUCTION**2 * squared)
            if not squared > (enough if self.position is not anchor else 0):
                break
            for _ in range(_MAX_BACKTRACKS):
                energy, gradient, curvatures = self._at(trial := self.position - direction)
                if (value := energy + float(np.vdot(away := trial - anchor, away)) / (2 * tau)) < lowest:
                    break
                direction /= 3
            else:
                break
            if np.vdot(direction, change := gradient - self._gradient) < 0:
                self._pairs.append((-direction, change))
            self.position, self.energy, self._gradient, self._curvatures = trial, energy, gradient, curvatures
            self._settle()
            lowest = value
        self.error = self._error()
        return self.position is not anchor

    def _error(self) -> float:
        """About how far the map is from F's minimum, in its own sds."""
        return float(np.linalg.norm(self._whitened(self._gradient, self._scales(np.inf))))

    def _at(self, position: Array) -> tuple[float, Array, Array]:
        """F, its gradient, and V's mean curvature along each of the map's axes."""
        factor, diagonal = position[:, :-1], position.diagonal()
        if not diagonal.min() > 0:
            return np.inf, position, diagonal
        self.evaluations += 1
        value, by_mean, by_factor = self._average(Affine(position[:, -1], factor))
        gradient = np.column_stack([by_factor, by_mean]).astype(np.float32) * self._lower
        np.einsum("ii->i", gradient[:, :-1])[:] -= 1 / diagonal
        return value - float(np.log(diagonal).sum()), gradient, np.einsum("ij,ij->j", factor, by_factor)

    def _settle(self) -> None:
        self._factor = self.position[:, :-1].astype(np.float32)
        self._lengths = np.einsum("ij,ij->j", self._factor, self._factor)

    def _scales(self, tau: float) -> Array:
        """The inverse root of J's curvature, for each entry in the map's coordinates."""
        curvatures = np.maximum(self._curvatures, 1) + self._lengths / tau
        scales = self._lower * (curvatures**-0.5).astype(np.float32)[:, None]
        np.einsum("ii->i", scales[:, :-1])[:] = (curvatures + 1) ** -0.5  # the entropy adds to it
        return np.asarray(scales)

    def _whitened(self, gradient: Array, scales: Array) -> Array:
        return product(self._factor.T, gradient) * scales

    def _direction(self, slope: Array, tau: float) -> Array:
        """Nocedal's (1980) two loops."""
        pairs = [(moved, change + moved / np.float32(tau)) for moved, change in self._pairs]
        rest, shares, scales = slope.copy(), [], self._scales(tau)
        for moved, change in reversed(pairs):
            shares.append(np.vdot(moved, rest) / np.vdot(moved, change))
            rest -= shares[-1] * change
        direction = product(self._factor, self._whitened(rest, scales) * scales)
        if pairs:
            direction *= np.vdot(*pairs[-1]) / np.vdot(seen := self._whitened(pairs[-1][1], scales), seen)
        for (moved, change), share in zip(pairs, reversed(shares), strict=True):
            direction += (share - np.vdot(change, direction) / np.vdot(moved, change)) * moved
        return direction
