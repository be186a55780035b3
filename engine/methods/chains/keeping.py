"""Runs tuned chains and keeps their draws, until those are enough for the accuracy that is aimed at."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.diagnostics.mixing import Mixing
from evi_service.engine.methods.base import State
from evi_service.engine.methods.chains.chain_evidence import Aims, ChainEvidence, Tally
from evi_service.engine.methods.chains.pool import Map, Pool, pool_draws
from evi_service.engine.methods.chains.tuning import Tuner

_WINDOW_GROWTH = 1.3
# Chains that have not settled by then are kept all the same, and their draws show what is wrong.
_MOST_WARM_UP_MOVES = 150
_FEWEST_KEPT_MOVES = 12
# Chains share the bias of their start, however many they are. So this share of all moves is never kept; or, if
# that is less, `Aims.forgotten`.
_DISCARDED = 0.25
_MOST_SHORTENINGS = 5
# A run that seems to need this many times its allowance of work ends early.
_HOPELESS = 5
# A frame that has grown by this factor is following chains that nothing holds back.
_RUNAWAY = 1e9


def warm_up(tuner: Tuner, aims: Aims, to_target: Map = np.asarray) -> Iterator[State]:
    """Windows of moves, each ending in a better frame, until the chains settle or use a third of the budget."""
    chains, window, settled = tuner.chains, float(aims.first_window), False
    first_sds = chains.frame.sds()
    while not settled and tuner.moves < _MOST_WARM_UP_MOVES and _spent(tuner, aims) < 1 / 3:
        for _ in range(round(window)):
            tuner.move()
            fraction = 0.2 * tuner.moves / (tuner.moves + 20)
            yield State(to_target(chains.positions()), chains.evaluations, fraction, stage="preparing")
        settled = tuner.refit(rescue=True) and window > aims.first_window
        window *= _WINDOW_GROWTH
        if _runaway(tuner, first_sds):
            return


def kept_states(
    tuner: Tuner, count: int, to_reported: Map, aims: Aims, to_target: Map = np.asarray
) -> Iterator[State]:
    """The chains' positions after each move, and at last `count` particles with their evidence.

    `to_target` leads from the density's coordinates to the target's, and `to_reported` on from those.
    """
    chains = tuner.chains
    first_sds, size = chains.frame.sds(), len(chains.points)
    yield State(to_target(chains.positions()), chains.evaluations, 0, stage="preparing")
    yield from warm_up(tuner, aims, to_target)

    width = max(to_reported(to_target(chains.positions())).shape[1], chains.density.dim)
    fewest = max(math.ceil(max(count, aims.draws) / size), _FEWEST_KEPT_MOVES)
    pool = Pool(max(pool_draws(width, count) // size, 2 * fewest), to_reported)
    wanted, shortenings, fraction = fewest, 0, 0.2
    while True:
        runaway = _runaway(tuner, first_sds)
        while len(pool.moves) < wanted:
            move, positions = tuner.move(), to_target(chains.positions())
            pool.add(move, positions)
            fraction += (0.95 - fraction) / (2 + wanted - len(pool.moves)) / 2
            yield State(positions, chains.evaluations, fraction)
            spent = _spent(tuner, aims) >= 1
            if len(pool.moves) >= fewest and spent:
                break
        tally = Tally.of(pool.moves, size)
        diverging = tally.diverging and not aims.walled
        if diverging and shortenings < _MOST_SHORTENINGS and _spent(tuner, aims) < 1 / 2:
            # The draws so far may lack the places that the longer step could not enter.
            tuner.refit(rescue=False)
            tuner.shorten_steps()
            pool, wanted, shortenings = Pool(pool.capacity, to_reported), fewest, shortenings + 1
            continue
        evidence = ChainEvidence(Mixing.of(pool.reported()), tally, aims, runaway)
        if evidence.shortfall <= 1 or spent or runaway or _futile(evidence, chains.evaluations, pool):
            break
        tuner.refit(rescue=False)
        more = math.ceil(len(pool.moves) * min(max(1.1 * evidence.shortfall - 1, 0.3), 1.5))
        memory = len(pool.moves) * size / evidence.mixing.sizes[0].min()
        unkept = int(min(_DISCARDED * (tuner.moves + more), aims.forgotten * memory))
        surplus = unkept - (tuner.moves - len(pool.moves))
        pool.discard(min(max(surplus, 0), len(pool.moves) // 2))
        wanted = max(len(pool.moves) + more, fewest)

    particles, thinning = pool.thinned(count, evidence.mixing.values, chains.rng)
    final = State(particles, chains.evaluations, 1, converged=evidence.shortfall <= 1)
    yield final
    yield replace(final, evidence=replace(evidence, thinning=thinning))


def _futile(evidence: ChainEvidence, evaluations: int, pool: Pool) -> bool:
    """Whether the aims are out of reach: of the work that is allowed, or of as many draws as the pool holds."""
    allowed, shortfall = evidence.aims.evaluations, evidence.shortfall
    too_slow = evaluations > allowed / 3 and shortfall * evaluations > _HOPELESS * allowed
    most_draws = pool.capacity * evidence.tally.chains
    return too_slow or (
        len(pool.moves) > pool.capacity and shortfall * evidence.mixing.sizes.min() > 2 * most_draws
    )


def _spent(tuner: Tuner, aims: Aims) -> float:
    return max(tuner.chains.evaluations / aims.evaluations, tuner.moves / aims.moves)


def _runaway(tuner: Tuner, first_sds: Array) -> bool:
    return not (tuner.chains.frame.sds() / first_sds).max() < _RUNAWAY
