"""What kept chains must show before their particles are called good."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.diagnostics.mixing import STATISTICS, Mixing
from evi_service.engine.diagnostics.report import RunMetrics
from evi_service.engine.diagnostics.verdict import Findings, Objection, grade
from evi_service.engine.targets.base import Target

# Each pair is where `caution` begins and where `unreliable` does.
# R-hat − 1 is about the number of chains over the effective sample size, so many short chains are
# allowed more than the 1.01 that is asked of four long ones.
_R_HAT = (1.08, 1.3)
_DRIFT = (0.1, 0.5)
_DIVERGENT_SHARE = (0.001, 0.02)
# A run goes on until each bound is this many standard errors wide. A little of it is left for the thinning.
_STANDARD_ERRORS, _STANDARD_ERRORS_AFTER_THINNING = 4.2, 3.7
# An sd that is less sure than its effective sample size would make a normal's by this factor has heavy tails.
_HEAVY_TAILS = 3.0


@dataclass(frozen=True)
class Aims:
    """The errors allowed in every reported parameter, in sds, and what a run may spend on reaching them."""

    mean: float = 0.2
    sd: float = 0.15
    quantile: float = 0.45
    draws: int = 1000  # the fewest to keep: a tail that no draw has reached shows in no estimate of error
    evaluations: int = 20_000  # the most, of the gradient on all chains
    moves: int = 10**9  # and of moves
    first_window: int = 5  # moves before the first refit. A start that is nearly right needs fewer
    # In the moves that the slowest mean needs for an independent draw. Each leaves e⁻² of the start's bias.
    forgotten: int = 6
    # Whether V has walls and is convex, so that a path diverges at a wall and in no funnel.
    walled: bool = False
    slow_cure: str = "Raise `method.max_evaluations`."
    divergence_cure: str = "Use priors that say more about the scales."

    @property
    def bounds(self) -> Array:
        return np.array([[self.mean], [self.sd], [self.quantile], [self.quantile]])


@dataclass(frozen=True)
class Tally:
    """Of the kept moves."""

    chains: int
    moves: int
    acceptance: float
    divergences: int

    @classmethod
    def of(cls, moves: list[tuple[float, int]], chains: int) -> "Tally":
        acceptances, divergences = zip(*moves, strict=True)
        return cls(chains, len(moves), float(np.mean(acceptances)), sum(divergences))

    @property
    def divergent_share(self) -> float:
        return self.divergences / (self.moves * self.chains)

    @property
    def diverging(self) -> bool:
        return self.divergent_share > _DIVERGENT_SHARE[0]


@dataclass(frozen=True)
class ChainEvidence:
    mixing: Mixing  # of all kept draws
    tally: Tally
    aims: Aims
    runaway: bool
    thinning: Array | float = (
        0.0  # how far the particles are from those draws, as `mixing.errors` is laid out
    )

    @property
    def shortfall(self) -> float:
        """About how many times as long the run must be."""
        mixing = self.mixing
        errors = (_STANDARD_ERRORS * mixing.errors / self.aims.bounds).max() ** 2
        agreement = (mixing.r_hat.max() - 1) / (_R_HAT[0] - 1)
        return float(np.nan_to_num(np.max([errors, agreement, mixing.drift.max() / _DRIFT[0]]), nan=np.inf))

    def findings(self, target: Target, particles: Array) -> Findings:
        mixing, tally = self.mixing, self.tally
        sizes = np.minimum(mixing.sizes, len(particles))
        metrics = RunMetrics(
            r_hat=float(mixing.r_hat.max()),
            ess=float(sizes.min()),
            divergences=tally.divergences,
            moves=tally.moves,
            acceptance_rate=tally.acceptance,
            drift=float(mixing.drift.max()),
        )
        approval = (
            f"{tally.chains} independent chains agree (R-hat is at most {mixing.r_hat.max():.2f}), and the "
            f"particles are worth at least {sizes.min():,.0f} independent draws for every mean, sd and "
            "interval."
        )
        if self.aims.walled and tally.diverging:
            approval += (
                f" The {tally.divergences:,} divergent moves ran into a wall and were rejected. They hide "
                "nothing, as this posterior can have no funnel."
            )
        return Findings(list(self._objections(target.parameters)), approval, metrics, sizes[0])

    def _objections(self, names: list[str]) -> Iterator[Objection]:
        mixing, tally, aims = self.mixing, self.tally, self.aims
        if self.runaway:
            yield (
                "unreliable",
                "The chains spread without end, so the posterior is probably improper. Give every parameter "
                "a proper prior.",
            )
            return
        yield from grade(
            0 if aims.walled else tally.divergent_share,
            _DIVERGENT_SHARE,
            f"{tally.divergences:,} of {tally.moves * tally.chains:,} moves diverged, even with shorter steps: "
            f"the posterior has a narrow part, such as a funnel's neck, that was not explored. {aims.divergence_cure}",
        )
        worst, drifting = int(mixing.r_hat.argmax()), int(mixing.drift.argmax())
        unmixed = [
            *grade(
                mixing.r_hat[worst],
                _R_HAT,
                f"The chains disagree about {names[worst]!r}: its R-hat is {mixing.r_hat[worst]:.3g}. {aims.slow_cure}",
            ),
            *grade(
                mixing.drift[drifting],
                _DRIFT,
                f"The mean of {names[drifting]!r} was still moving when the run ended. {aims.slow_cure}",
            ),
        ]
        yield from unmixed or self._imprecision(names)

    def _imprecision(self, names: list[str]) -> Iterator[Objection]:
        mixing, margins = self.mixing, _STANDARD_ERRORS_AFTER_THINNING * self.mixing.errors
        errors = np.hypot(margins, self.thinning)
        worst = np.unravel_index(np.argmax(errors / self.aims.bounds), errors.shape)
        statistic, name = STATISTICS[worst[0]], names[worst[1]]
        cure = f"The draws are worth {mixing.sizes[worst]:,.0f} independent ones. {self.aims.slow_cure}"
        if self.shortfall <= 1:
            cure = "The chains mixed well, but so few particles cannot show it. Raise `particles`."
        elif statistic == "sd" and mixing.errors[worst] * np.sqrt(2 * mixing.sizes[worst]) > _HEAVY_TAILS:
            cure = (
                "Its tails are so heavy that it may have no sd. Rely on its quantiles, or give it a prior "
                "with lighter tails."
            )
        reason = f"The {statistic} of {name!r} may be off by {errors[worst]:.2g} sd. {cure}"
        yield from grade(float((errors / self.aims.bounds)[worst]), (1, 4), reason)
