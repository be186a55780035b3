"""EVI on the flow map: this project's extension of the paper's implicit Euler scheme.

Particles are x_i = μ + A z_i for fixed standard normal z_i and a lower-triangular A. Their entropy is then
exact, so no kernel is needed and the spread does not collapse as the dimension grows:

    F(μ, A)   = E V(μ + A z) − ln det A
    J_n(μ, A) = (|μ − μⁿ|² + |A − Aⁿ|²) / 2τ + F(μ, A)

The first term of J_n is the paper's mean squared displacement, so F falls at each step as in its theorem.
An affine map cannot show skew; Metropolis-corrected moves add that where the map does not fit.
"""

from collections.abc import Generator, Iterator
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from evi_service.engine.core.affine import Affine, base_points
from evi_service.engine.core.errors import InputError
from evi_service.engine.core.models import Array
from evi_service.engine.methods.base import Method, Positive, Problem, State
from evi_service.engine.methods.chains.pool import pool_bytes
from evi_service.engine.methods.evi.correction import corrected_states
from evi_service.engine.methods.evi.map_evidence import PROBES, MapEvidence, MapFit
from evi_service.engine.methods.evi.map_solver import MapSolver
from evi_service.engine.targets.base import Target
from evi_service.engine.targets.density import Density, Walls

# The evidence needs this many particles, however few the user wants.
_MIN_ENSEMBLE = 1000
_TAU_GROWTH, _PATIENCE = 10.0, 6
_CONDENSING_PROBES = 32
# Beyond this dimension, the trace follows only so many particles.
_PLOTTED_DIM, _TRACED = 3, 128
# Beyond this one, moves all but always follow, and the map's last steps would cost more than they do.
_WIDE = 400
_HOPELESS_LOG_WEIGHT_SD, _MOST_ROUGHNESS = 3.5, 0.5
# The share of the progress bar that the map takes.
_MAP_SHARE = 0.3


class EviMap(Method):
    """Implicit Euler steps on an affine flow map, then exact moves where needed. Best for regression."""

    name: Literal["evi_map"] = "evi_map"
    tau: Positive = Field(
        1.0, description="The first time step, in whitened units. Each next is 10 times as long."
    )
    iterations: int = Field(12, ge=1, le=200, description="The most outer steps.")
    inner_iterations: int = Field(10, ge=1, le=1000, description="The most solver steps in each outer step.")
    tolerance: float = Field(
        0.02,
        ge=0,
        le=1,
        description="Stop when the map's error is below about this many sds, or more if it is wide.",
    )
    correction: Literal["auto", "always", "never"] = Field(
        "auto",
        description="Whether Metropolis-corrected moves follow. auto makes them if the map is not enough.",
    )
    max_moves: int = Field(
        1000,
        ge=1,
        le=20_000,
        description="About the most moves of each chain. They stop once the draws suffice.",
    )
    condense: bool = Field(
        True, description="On a tall table, merge the rows whose loss is all but quadratic."
    )

    default_particles: ClassVar[int | None] = None

    def check(self, target: Target, count: int) -> None:
        if not target.normalisable:
            raise InputError(
                "This target has no normaliser, so a map would widen for ever. Use evi_im.", "method"
            )

    def memory_bytes(self, target: Target, count: int) -> int:
        history = pool_bytes(target.dim, count) if self.correction != "never" else 0
        return super().memory_bytes(target, max(count, _MIN_ENSEMBLE)) + 100 * target.dim**2 + history

    def resolve(self, problem: Problem) -> Self:
        return self

    def states(self, problem: Problem) -> Iterator[State]:
        target, rng, count = problem.target, problem.rng, len(problem.start)
        whitening = target.gaussian_fit
        density, condensed = self._whitened(target)
        base = base_points(count, target.dim, rng)
        if count < _MIN_ENSEMBLE:
            base = np.vstack([base, base_points(_MIN_ENSEMBLE - count, target.dim, rng)])
        if (fit := self._start_that_will_do(problem, density, base)) is not None:
            problem.choices.append(
                "The map was left at the mode's Gaussian: in so many dimensions, moves cost less."
            )
            mapped, to_target, walls = density, whitening, Walls.none(target.dim)
            yield (state := State(whitening(base[:_TRACED]), 0, 0))
        else:
            flow, state = yield from self._fit(problem, density, base[:count])
            mapped, to_target, walls = density.pulled_back(flow), whitening.after(flow), None
            fit = MapFit.of(mapped, base, target.reported_axes(to_target))
        evaluations, chains, converged = state.evaluations + 1, None, state.converged
        if self.correction == "always" or (self.correction == "auto" and not fit.enough):
            for moved in corrected_states(
                problem, mapped, to_target, walls or target.walls(to_target), self.max_moves
            ):
                if moved.evidence is None:
                    fraction = _MAP_SHARE + (1 - _MAP_SHARE) * moved.fraction
                    yield State(
                        moved.particles, evaluations + moved.evaluations, fraction, stage="correcting"
                    )
            particles, chains, converged = moved.particles, moved.evidence, moved.converged
            evaluations, gradients = evaluations + moved.evaluations, None
        else:
            particles = to_target(base)
            gradients = np.linalg.solve(to_target.factor.T, fit.gradients[:PROBES].T).T
        if gradients is None and not condensed and density.kernel is None:
            gradients = target.gradient(particles[:PROBES])
        elif gradients is None:
            gradients = density.gradient(whitening.undo(particles[:PROBES])) @ np.linalg.inv(whitening.factor)

        condensing_error = 0.0
        if condensed:
            some = particles[:_CONDENSING_PROBES]
            condensing_error = float((target.potential(some) - density.potential(whitening.undo(some))).std())
            problem.choices.append("Rows whose loss is all but quadratic were merged, as the table is tall.")
        evidence = MapEvidence(particles, gradients, fit, condensing_error, chains)
        yield State(particles[:count], evaluations, 1, None, converged, "diagnosing", evidence)

    def _whitened(self, target: Target) -> tuple[Density, bool]:
        """And whether it was condensed. If so, the whitened copy of all rows is freed on return."""
        full = target.pulled_back(target.gaussian_fit)
        density = full.condensed() if self.condense else full
        return density, density is not full

    def _start_that_will_do(self, problem: Problem, density: Density, base: Array) -> MapFit | None:
        """Its fit, if no map could spare a wide target the moves, and none is needed to shorten them."""
        if density.dim <= _WIDE or self.correction == "never" or not problem.informed:
            return None
        fit = MapFit.of(density, base, problem.target.reported_axes(problem.target.gaussian_fit))
        return (
            fit if fit.log_weight_sd > _HOPELESS_LOG_WEIGHT_SD and fit.roughness < _MOST_ROUGHNESS else None
        )

    def _fit(
        self, problem: Problem, density: Density, base: Array
    ) -> Generator[State, None, tuple[Affine, State]]:
        whitening, dim = problem.target.gaussian_fit, density.dim
        solver = MapSolver(density.gaussian_potential(problem.rng), _first_position(problem))
        floor = self.tolerance * np.sqrt(dim) * max(dim / _WIDE, 1)

        def state(iteration: int, converged: bool) -> State:
            particles = whitening(solver.flow(base if dim <= _PLOTTED_DIM else base[:_TRACED]))
            return State(
                particles,
                solver.evaluations,
                _MAP_SHARE * iteration / self.iterations,
                solver.energy,
                converged,
            )

        yield (last := state(0, False))
        for iteration in range(1, self.iterations + 1):
            tau, before = self.tau * _TAU_GROWTH ** min(iteration - 1, 20), solver.energy
            moved = solver.error > floor / 2 and solver.step(tau, self.inner_iterations, floor / 2)
            yield (last := state(iteration, solver.error <= floor))
            # Beside walls the solver crawls, and what little it gains the moves would gain sooner.
            crawling = tau > 1 and before - solver.energy < self.tolerance * (1 + dim / 4)
            if (
                last.converged
                or not moved
                or (crawling and self.correction != "never" and solver.evaluations >= _PATIENCE)
            ):
                break
        return solver.flow, last


def _first_position(problem: Problem) -> Array:
    """The whitening Gaussian itself; or, for a start of the user's, one with that start's means and sds."""
    dim = problem.target.dim
    if problem.informed:
        return np.eye(dim, dim + 1)
    start = problem.target.gaussian_fit.undo(problem.start)
    return np.column_stack([np.diag(np.maximum(start.std(axis=0), 1e-3)), start.mean(axis=0)])
