"""Moves between the modes of a density, which no path can make."""

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.targets.unknown.survey import Survey

# The share of proposals that ignore the modes' estimated weights, in case those are far off.
_EVEN_SHARE = 0.25


class Leaps:
    """A chain is offered the place in another mode's Gaussian that it has in its own.

    Metropolis's rule then gives each mode its true weight, whatever the Gaussians make of it.
    """

    def __init__(self, survey: Survey) -> None:
        self._survey = survey
        self.chances = (1 - _EVEN_SHARE) * survey.weights + _EVEN_SHARE / len(survey.modes)
        self._log_odds = np.array([mode.log_volume for mode in survey.modes]) - np.log(self.chances)

    def propose(self, positions: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The positions, and the log ratio that `Chains.propose` takes."""
        sources, whitened = self._survey.nearest(positions)
        goals = rng.choice(len(self.chances), len(positions), p=self.chances)
        proposals = np.empty_like(positions)
        for goal in np.unique(goals):
            proposals[goals == goal] = self._survey.modes[goal].gaussian(whitened[goals == goal])
        reversible = self._survey.nearest(proposals)[0] == goals
        return proposals, np.where(reversible, self._log_odds[goals] - self._log_odds[sources], -np.inf)

    def folded(self, positions: Array) -> tuple[Array, Array]:
        """Each position's offset from its own mode, and V at that mode."""
        modes = [self._survey.modes[label] for label in self._survey.nearest(positions)[0]]
        return positions - [mode.gaussian.mean for mode in modes], np.array(
            [mode.potential for mode in modes]
        )
