"""Tuning for chains that begin in good coordinates, where a quarter turn is known to be about the right path."""

import math

import numpy as np

from evi_service.engine.methods.chains.moves import Chains, Move
from evi_service.engine.methods.chains.tuning import Tuner

# A path of two or three steps costs little more than its Metropolis test, so it pays to be accepted more often.
_ACCEPTANCE, _ACCEPTANCE_IF_SHORT, _SHORT = 0.8, 0.88, 3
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
        self.length = _TURN * float(np.clip(chains.points.std(), 1, 3)) ** 2
        steps = min(max(round(self.length / self.step), 2), _MOST_STEPS)
        move = chains.move(
            min(self.length / steps, 1.25 * self.step), steps, np.empty((chains.density.dim, 0))
        )
        wanted = (_ACCEPTANCE if steps > _SHORT else _ACCEPTANCE_IF_SHORT) * (1 - chains.lost)
        self.step = min(self.step * math.exp(1.5 * (move.acceptance - wanted)), self._ceiling)
        self.note()
        return move


def _first_step(chains: Chains) -> float:
    """The stronger the residual's force in its worst direction, the shorter."""
    forces = chains.gradient - chains.points
    worst = np.ones(len(forces))
    for _ in range(4):
        worst = forces @ (worst / np.linalg.norm(worst) @ forces) + 1e-12
    return float(np.clip(np.nan_to_num(0.7 / np.sqrt(np.linalg.norm(worst) / len(forces))), 0.04, 0.8))
