"""Tunes the chains' step, path length and frame. Many chains measure in one move what one would in a hundred.

The changes shrink as the run goes on, and each rests on all chains, so they leave no bias that could be seen.
"""

import math

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.methods.chains.leaps import Leaps
from evi_service.engine.methods.chains.moves import Chains, Move

_ACCEPTANCE = 0.82
# A quarter turn makes a Gaussian direction independent of where it began. It takes two steps at the least.
_QUARTER_TURN = math.pi / 2
_LONGEST_STEP = 0.85
# Paths take these multiples of the tuned length in turn, so that none resonates with the density.
# The longer ones show whether more length would pay.
_LENGTHS, _PROBING = (1.0, 1.45, 0.65, 1.25, 0.8), 1.2
_MOST_STEPS, _MOST_EARLY_STEPS = 256, 8
_MOST_OUTSIDE = 0.4
_SLOW_COORDINATES = 3
_HEAVY_KURTOSIS = 5
_WINDOW_VALUES = 2_000_000
# A frame that is rescaled by more than this had not yet found the density's scales.
_SETTLED_RESCALING = 1.5


class Tuner:
    """Moves the chains, and learns from each move. `refit` ends a window of moves."""

    def __init__(self, chains: Chains, leaps: Leaps | None = None, any_tails: bool = False) -> None:
        """With `any_tails`, coordinates whose tails prove heavy also get moves that rescale them."""
        self._heavy = np.zeros(chains.density.dim, bool) if any_tails and leaps is None else None
        self.chains, self._leaps = chains, leaps
        self.step, self.length, self.moves = 0.6, _QUARTER_TURN, 0
        self._ceiling, self._calm_moves = _LONGEST_STEP, 0
        self._watched: Array = np.eye(chains.density.dim, _SLOW_COORDINATES)
        self._window: list[tuple[Array, Array, Array]] = []

    def move(self) -> Move:
        chains, multiple = self.chains, _LENGTHS[self.moves % len(_LENGTHS)]
        # Until the frame is about right, long paths of tiny steps would be wasted.
        most = min(_MOST_STEPS, _MOST_EARLY_STEPS + 2 * self.moves)
        steps = max(round(multiple * min(self.length / self.step, most / max(_LENGTHS))), 2)
        shift = (self._within_modes()[0] - chains.points) @ self._watched if self._leaps else 0
        move = chains.move(self.step, steps, self._watched)
        if self._leaps:
            chains.propose(*self._leaps.propose(chains.positions(), chains.rng))
        elif self._heavy is not None and self._heavy.any():
            self._rescale(np.flatnonzero(self._heavy))

        gain = 1 / math.sqrt(1 + self._calm_moves / 4)
        if move.outside > _MOST_OUTSIDE:
            self.length *= 0.8**gain
        elif multiple > _PROBING and move.acceptance > 0.5:
            best = _best_steps(move.path + shift)
            if best < steps or steps * self.step > self.length:
                self.length *= (best * self.step / self.length) ** (0.6 * gain)
        change = 0.3 if move.acceptance < 0.1 else math.exp(1.5 * gain * (move.acceptance - _ACCEPTANCE))
        self.step = max(min(self.step * change, self._ceiling, self.length / 1.5), 1e-12)
        self.note()
        return move

    def note(self) -> None:
        """Count a move, and keep its end for the next refit."""
        chains, self.moves, self._calm_moves = self.chains, self.moves + 1, self._calm_moves + 1
        self._window.append((*self._within_modes(), chains.gradient))
        if len(self._window) > max(_WINDOW_VALUES // chains.points.size, 8):
            del self._window[0]

    def shorten_steps(self) -> None:
        """For good, after divergences."""
        self.step = self._ceiling = 0.6 * self.step

    def refit(self, rescue: bool) -> bool:
        """Fit the frame to the window's moves, and say whether the chains seem to have settled.

        With `rescue`, chains that are stranded far above the others are put where others are.
        """
        chains, window = self.chains, self._window[len(self._window) // 4 :]
        self._window = []
        points, potentials, gradients = (np.array(each) for each in zip(*window, strict=True))
        low, middle = np.quantile(potentials[-1], [0.16, 0.5])
        spread = max(middle - low, math.sqrt(chains.density.dim / 2), 1)
        lost = ~(potentials.min(axis=0) < middle + 5 * spread)
        lost &= not lost.all()
        if rescue and lost.any():
            chains.replace(lost)
        points, gradients, potentials = points[:, ~lost], gradients[:, ~lost], potentials[:, ~lost]

        dim, old = points.shape[2], chains.frame
        frame, rescaling = old.refitted(points.reshape(-1, dim), gradients.reshape(-1, dim))
        if self._heavy is not None:
            squares = (old(points.reshape(-1, dim)) - frame.mean) ** 2
            self._heavy |= (squares**2).mean(axis=0) > _HEAVY_KURTOSIS * squares.mean(axis=0) ** 2
        chains.reframe(frame)
        self._watched = _slow_directions(frame.undo(old(points.reshape(-1, dim))).reshape(points.shape))
        if rescaling > _SETTLED_RESCALING:
            self._calm_moves, self.length = 0, max(self.length, _QUARTER_TURN)
            self.step = min(self.step * min(rescaling, 4), self._ceiling)
        falling = abs(np.median(potentials[0]) - np.median(potentials[-1])) > spread
        return rescaling <= _SETTLED_RESCALING and not falling and not (rescue and lost.any())

    def _rescale(self, coordinates: np.ndarray) -> None:
        """A Hamiltonian path crosses a far tail by small random steps, and so would leave it unseen."""
        chains, positions = self.chains, self.chains.positions()
        chosen, logs = (
            chains.rng.choice(coordinates, len(positions)),
            chains.rng.normal(0, 1.2, len(positions)),
        )
        own, centre = (np.arange(len(positions)), chosen), chains.frame.mean[chosen]
        positions[own] = centre + (positions[own] - centre) * np.exp(logs)
        chains.propose(positions, logs)

    def _within_modes(self) -> tuple[Array, Array]:
        """Points and potentials, each from its own mode's: the tuning is to fit the modes, not their distances."""
        chains = self.chains
        if not self._leaps:
            return chains.points, chains.potential
        offsets, floors = self._leaps.folded(chains.positions())
        return chains.frame.undo(chains.frame.mean + offsets), chains.potential - floors


def _best_steps(path: Array) -> int:
    """The number of steps that gives the slowest watched direction the most independent draws for its cost."""
    path = path[:, np.abs(path).max(axis=(0, 2)) < 1e3 + 10 * np.abs(path[0]).max()]
    path = path - path.mean(axis=1, keepdims=True)
    norms = np.sqrt(np.einsum("tnk,tnk->tk", path, path)) + 1e-100
    correlations = np.einsum("tnk,nk->tk", path[1:], path[0]) / (norms[1:] * norms[0])
    # A path that swings through to the other side has forgotten its start's sign, and not its size.
    memory = np.maximum(correlations, correlations**2).max(axis=1).clip(0, 1)
    return int(np.argmax((1 - memory) / (1 + memory) / (np.arange(len(memory)) + 2))) + 1


def _slow_directions(points: Array) -> Array:
    """The coordinates that moved least for their spread, and the direction of the widest spread."""
    dim = points.shape[2]
    centred = points.reshape(-1, dim) - points.mean(axis=(0, 1))
    jumps = (np.diff(points, axis=0) ** 2).mean(axis=(0, 1)) / ((centred**2).mean(axis=0) + 1e-100)
    slowest = np.argsort(jumps)[:_SLOW_COORDINATES]
    directions = np.zeros((dim, len(slowest) + 1))
    directions[slowest, np.arange(len(slowest))] = 1
    widest = directions.sum(axis=1)
    for _ in range(8):
        widest = centred @ widest @ centred
        widest /= np.linalg.norm(widest) + 1e-100
    directions[:, -1] = widest
    return directions
