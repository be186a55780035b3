"""Decides when an ensemble of Markov chains has forgotten where it began."""

import math

import numpy as np

from evi_service.engine.core.models import Array

# The ensemble is compared with itself half the run ago. No parameter may correlate by more than
# _MAX_MEMORY, which leaves about its square of the start, and no mean or sd may have moved by _MAX_DRIFT.
_MAX_MEMORY, _MAX_DRIFT = 0.35, 0.1
# The further the moments travel from the start, the more is left of its error after the same moves, and
# tails fill more slowly than correlations fade. So each _SHIFT_PER_MOVE of travel asks for one more move,
# and past _FAR_SHIFT the memory must be all but gone.
_SHIFT_PER_MOVE, _FAR_SHIFT = 0.03, 0.15
_MIN_MOVES, _MIN_MOVES_FROM_FAR = 3, 8
_MAX_MEMORY_FROM_FAR = 0.1
_WATCHED_PARTICLES = 2000


class Settling:
    def __init__(self) -> None:
        self._states: dict[int, Array] = {}
        self.moves = 0
        self.memory, self.drift = 1.0, 0.0
        self.settled = self._far_from_start = False
        self._last_spread = 0

    def observe(self, parameters: Array, still_spreading: bool = False) -> None:
        """Call it with the start, and then after each move.

        A direction that is still spreading can be too narrow to show in any one parameter, and yet bias them.
        """
        now = parameters[:_WATCHED_PARTICLES]
        if not self._states:
            self._states[0] = now
            return
        self.moves += 1
        halfway = self.moves // 2
        self._states = {move: state for move, state in self._states.items() if move == 0 or move >= halfway}
        self._states[self.moves] = now

        # By chance alone, the largest of `dim` sample means or correlations is about this far from its truth.
        count, dim = now.shape
        noise = math.sqrt(2 * math.log(2 * dim) / count)
        shift = max(_compare(self._states[0], now)[1] - noise, 0)
        self._far_from_start |= shift > _FAR_SHIFT
        if still_spreading:
            self._last_spread = self.moves
        self.memory, self.drift = _compare(self._states[halfway], now)
        most, fewest = _MAX_MEMORY, _MIN_MOVES + shift // _SHIFT_PER_MOVE
        if self._far_from_start:
            most, fewest = _MAX_MEMORY_FROM_FAR, _MIN_MOVES_FROM_FAR
        fewest = max(fewest, self._last_spread + _MIN_MOVES)
        self.settled = self.moves >= fewest and self.memory < most + noise and self.drift < _MAX_DRIFT + noise


def _compare(then: Array, now: Array) -> tuple[float, float]:
    """The largest correlation of a parameter with its earlier self, and the largest change of a mean or sd."""
    old_mean, mean = then.mean(axis=0), now.mean(axis=0)
    then, now = then - old_mean, now - mean
    old_norm, norm = np.sqrt(np.einsum("nd,nd->d", then, then)), np.sqrt(np.einsum("nd,nd->d", now, now))
    changes = np.maximum(np.abs(mean - old_mean) * math.sqrt(len(now)), np.abs(norm - old_norm)) / norm
    return float((np.einsum("nd,nd->d", then, now) / (old_norm * norm)).max()), float(changes.max())
