"""Metropolis-corrected moves from a fitted map, for the shapes that it cannot show.

A few chains, kept for many moves, share one warm-up among all the particles, and measure their own error.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from evi_service.engine.core.affine import Affine
from evi_service.engine.core.compiled.tracing import LANES
from evi_service.engine.core.models import Array
from evi_service.engine.diagnostics.checks import MAX_MEAN_ERROR, MAX_QUANTILE_ERROR, MAX_SD_ERROR
from evi_service.engine.methods.base import Problem, State
from evi_service.engine.methods.chains.chain_evidence import Aims
from evi_service.engine.methods.chains.frames import Frame
from evi_service.engine.methods.chains.guiding import MOST_LOST, Guides
from evi_service.engine.methods.chains.keeping import kept_states
from evi_service.engine.methods.chains.moves import Chains
from evi_service.engine.methods.chains.quarter_turns import QuarterTurns
from evi_service.engine.methods.evi.bends import Bent, fit_bends
from evi_service.engine.targets.density import Density, Walls

# More chains need more warm-up in all. But on a small table they are free, up to about _SWEEP chains times rows.
_CHAINS, _SWEEP, _PARTICLES_PER_CHAIN = (128, 256), 50_000, 12
# So many chains cannot improve on the map's own correlations in more dimensions.
_MOST_DENSE = 100
_STEPS_PER_MOVE = 40  # on average, at most
_AIMS = Aims(
    mean=MAX_MEAN_ERROR,
    sd=MAX_SD_ERROR,
    quantile=MAX_QUANTILE_ERROR,
    draws=2300,  # a draw is worth about half an independent one, and a check costs as much as a move
    first_window=2,
    forgotten=3,
    slow_cure="Raise `method.max_moves`; for a regression with separation, a smaller `prior_scale` helps too.",
)


def corrected_states(
    problem: Problem, density: Density, to_target: Affine, walls: Walls, max_moves: int
) -> Iterator[State]:
    """`density` is in the map's coordinates, and `to_target` leads out of them."""
    rng, count = problem.rng, len(problem.start)
    bends = None
    if (found := fit_bends(density, walls)) is not None:
        axes, bends = found
        density, to_target = density.pulled_back(axes), to_target.after(axes)

    def straightened(points: Array) -> Array:
        return points if bends is None else bends(points.astype(np.float32))

    def bent(inner: Density) -> Density:
        return inner if bends is None else Bent(inner, bends)

    size = min(max(_CHAINS[0], _SWEEP // (problem.target.rows + 8 * density.dim)), _CHAINS[1])
    size = max(size, count // _PARTICLES_PER_CHAIN)
    start = rng.standard_normal((size - size % (2 * LANES), density.dim))  # whole tiles, for two cores
    frame = Frame.unit(density.dim, density.dim if density.dim <= _MOST_DENSE else 0)
    chains, guides = Chains(bent(density), start, frame, rng), Guides(density, rng)

    def refine_guide() -> None:
        guide = guides.finer(straightened(chains.positions()))
        chains.steer(chains.density if guide is density else bent(guide))

    chains.replace(_stranded(chains))
    refine_guide()
    tuner = QuarterTurns(chains)
    aims = replace(
        _AIMS,
        moves=max_moves,
        evaluations=_STEPS_PER_MOVE * max_moves,
        walled=walls.convex and len(walls.normals) > 0,
    )
    for state in kept_states(
        tuner, count, problem.target.to_reported, aims, lambda z: to_target(straightened(z))
    ):
        if chains.lost > MOST_LOST:
            refine_guide()
        yield state


def _stranded(chains: Chains) -> np.ndarray:
    """Chains that the map threw far up a wall, where every proposal would be rejected."""
    residuals = (
        np.nan_to_num(chains.potential, nan=1e300, posinf=1e300) - np.vecdot(chains.points, chains.points) / 2
    )
    low, middle = np.quantile(residuals, [0.16, 0.5])
    return np.asarray(residuals > middle + 4 * max(middle - low, 1))
