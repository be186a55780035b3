"""The draws that chains have kept, in bounded memory."""

from collections.abc import Callable

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.core.parallel import CACHE_ELEMENTS, slices
from evi_service.engine.diagnostics.thinning import discrepancies, representatives
from evi_service.engine.methods.chains.moves import Move

# Past these, only every second move is kept, and then every fourth.
_POOL_DRAWS, _POOL_VALUES = 40_000, 12_000_000

Map = Callable[[Array], Array]


def pool_draws(width: int, count: int) -> int:
    return max(min(_POOL_DRAWS, _POOL_VALUES // width), 4 * count)


def pool_bytes(width: int, count: int) -> int:
    """The peak memory of a run that keeps points or reported parameters of this width."""
    return 45 * width * pool_draws(width, count)


class Pool:
    """Every kept move's outcome, and the draws of evenly spaced ones: at most `capacity`."""

    def __init__(self, capacity: int, to_reported: Map) -> None:
        self.capacity, self._to_reported, self._stride = capacity, to_reported, 1
        self.moves: list[tuple[float, int]] = []
        self._positions: list[Array] = []
        self._reported: Array = np.empty(0)  # of the first positions; the rest wait, to be done together

    def add(self, move: Move, positions: Array) -> None:
        if len(self.moves) % self._stride == 0:
            self._positions.append(positions)
        self.moves.append((move.acceptance * (1 - move.outside), move.divergences))
        if len(self._positions) > self.capacity:
            self._positions, self._reported = self._positions[::2], self._reported[::2]
            self._stride *= 2

    def discard(self, moves: int) -> None:
        draws = moves // self._stride
        del self.moves[: draws * self._stride], self._positions[:draws]
        self._reported = self._reported[draws:]

    def reported(self) -> Array:
        """(moves, chains, parameters)"""
        done, first = self._reported, self._positions[0]
        waiting = slice(len(done), len(self._positions))
        for part in slices(waiting, CACHE_ELEMENTS // first.size):
            new = self._to_reported(np.concatenate(self._positions[part])).reshape(
                part.stop - part.start, len(first), -1
            )
            if self._reported is done:
                self._reported = np.empty((waiting.stop, *new.shape[1:]))
                self._reported[: len(done)] = done.reshape(-1, *new.shape[1:])
            self._reported[part] = new
        return self._reported

    def thinned(self, count: int, statistics: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """`count` positions, and how far theirs are from the pool's `statistics`. This empties the pool."""
        # Chain by chain, so that the draws that compete for a place are the ones most alike.
        reported = self.reported().swapaxes(0, 1).reshape(-1, statistics.shape[1])
        positions, self._positions, self._reported = self._positions, [], np.empty(0)
        chosen = rng.permutation(representatives(reported, count, statistics))
        (chain, move), particles = np.divmod(chosen, len(positions)), np.empty((count, positions[0].shape[1]))
        for i, each in enumerate(positions):
            particles[move == i] = each[chain[move == i]]
        return particles, discrepancies(reported[chosen], reported, statistics)
