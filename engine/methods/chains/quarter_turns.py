"""Tuning for chains that begin in good coordinates, where a quarter turn is known to be about the right path."""

import math

import numpy as np

from evi_service.engine.methods.chains.moves import Chains, Move
from evi_service.engine.methods.chains.tuning import Tuner

# The most paths that may be rejected. Their share grows about as the cube of the step.
_REJECTED = 0.17
_TURN, _MOST_STEPS = 1.05 * math.pi / 2, 64  # the jitter takes 5% off a path
# A run that is not over by then has met something else, such as a funnel, and its paths are tuned freely.
_MOST_MOVES = 50


class QuarterTurns(Tuner):
    def __init__(self, chains: Chains) -> None:
        super().__init__(chains)
        self.step = _first_step(chains)

    def move(self) -> Move:
        if self.moves >= _MOST_MOVES:
            return super().move()
        chains = self.chains
        # The slowest direction turns the more slowly, the wider it is.
        self.length = _TURN * min(max(np.vdot(chains.points, chains.points) / chains.points.size, 1), 9)
        steps = min(max(math.ceil(self.length / self.step - 0.05), 2), _MOST_STEPS)
        step = min(self.length / steps, 1.25 * self.step)
        move = chains.move(step, steps, np.empty((chains.density.dim, 0)), uneven=True)
        rejected = max(1 - move.acceptance / max(1 - chains.lost, 0.5), 0.01)
        best, trust = step * (_REJECTED / rejected) ** (1 / 3), 1 if self.moves < 2 else 0.5
        self.step = min(self.step * (best / self.step) ** trust, self._ceiling)
        self.note()
        return move


def _first_step(chains: Chains) -> float:
    """The stronger the residual's force in its worst direction, the shorter."""
    forces = chains.gradient - chains.points
    forces -= forces.mean(axis=0)
    worst = np.ones(len(forces))
    for _ in range(4):
        worst = forces @ (worst / np.linalg.norm(worst) @ forces) + 1e-12
    return float(np.clip(np.nan_to_num(0.7 / np.sqrt(np.linalg.norm(worst) / len(forces))), 0.1, 0.8))
