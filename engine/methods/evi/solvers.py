"""Inner solvers for one implicit Euler step: minimise J(x) = F(x) + |x − anchor|²/2τ."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from evi_service.engine.core.models import Array

# A step may rise above the last few values' minimum but not their maximum, which keeps the
# Barzilai-Borwein steps' speed (Grippo, Lampariello and Lucidi's non-monotone rule).
_MEMORY = 8
_SUFFICIENT_DECREASE = 1e-4
_MAX_BACKTRACKS = 30
# A step is solved well enough once J's gradient has fallen to this share of its first value.
_INNER_REDUCTION = 0.02


@dataclass(frozen=True)
class Point:
    position: Array
    energy: float
    gradient: Array


class Landscape:
    """An energy, with the metric |x|² = weight·Σx², in which its gradient is given. It counts evaluations."""

    def __init__(self, energy: Callable[[Array], tuple[float, Array]], weight: float) -> None:
        self._energy, self.weight = energy, weight
        self.evaluations = 0
        self.step: float | None = None  # the last step length, a good guess for the next solve

    def at(self, position: Array) -> Point:
        self.evaluations += 1
        return Point(position, *self._energy(position))

    def dot(self, a: Array, b: Array) -> float:
        return self.weight * float(np.vdot(a, b))

    def proximal(self, point: Point, anchor: Array, tau: float) -> tuple[float, Array]:
        """J and its gradient."""
        shift = point.position - anchor
        return point.energy + self.dot(shift, shift) / (2 * tau), point.gradient + shift / tau


def barzilai_borwein(
    landscape: Landscape, start: Point, anchor: Array, tau: float, steps: int, floor: float
) -> Point:
    """The lowest point of J found in `steps` steps, or on reaching a gradient norm of `floor`.

    The start is a candidate, so J cannot rise. With the anchor at the start, that is the inequality of the
    paper's theorem. F is not convex, so sᵀy can be negative and a raw step can climb: both are guarded.
    """
    point = best = start
    lowest, gradient = landscape.proximal(start, anchor, tau)
    recent = deque([lowest], maxlen=_MEMORY)
    norm = landscape.dot(gradient, gradient)
    enough = max(floor**2, _INNER_REDUCTION**2 * norm)
    step = min(tau, landscape.step or 1 / max(norm, 1e-300))
    for _ in range(steps):
        if not norm > enough:
            break
        for _ in range(_MAX_BACKTRACKS):
            trial = landscape.at(point.position - step * gradient)
            value, trial_gradient = landscape.proximal(trial, anchor, tau)
            if value <= max(recent) - _SUFFICIENT_DECREASE * step * norm:
                break
            step /= 4
        else:
            break
        change = trial_gradient - gradient
        curvature = -landscape.dot(gradient, change)
        # The short step sᵀy/yᵀy is rejected less often; the long one, sᵀs/sᵀy, is safe once the two agree.
        if curvature > 0:
            long, short = step * norm / curvature, step * curvature / landscape.dot(change, change)
            step = long if short > long / 2 else short
        else:
            step *= 2
        landscape.step = step = min(step, 10 * tau)
        point, gradient, norm = trial, trial_gradient, landscape.dot(trial_gradient, trial_gradient)
        recent.append(value)
        if value < lowest:
            best, lowest = point, value
    return best


def lbfgs(
    landscape: Landscape,
    start: Point,
    anchor: Array,
    tau: float,
    steps: int,
    floor: float,
    reduction: float = _INNER_REDUCTION,
) -> Point:
    """As `barzilai_borwein`, with SciPy's L-BFGS. It stops once the gradient has fallen by `reduction`."""
    best = start
    lowest, gradient = landscape.proximal(start, anchor, tau)
    norm = landscape.dot(gradient, gradient)
    if not norm > floor**2:
        return start
    # L-BFGS begins with a step of length one, so positions are measured in units of a fair first step.
    unit = min(tau, 1 / norm) * float(np.linalg.norm(gradient))

    def objective(flat: Array) -> tuple[float, Array]:
        nonlocal best, lowest
        point = landscape.at(start.position + unit * flat.reshape(anchor.shape))
        value, gradient = landscape.proximal(point, anchor, tau)
        if value < lowest:
            best, lowest = point, value
        return value, unit * landscape.weight * gradient.ravel()

    largest = reduction * unit * landscape.weight * float(np.abs(gradient).max())
    optimize.minimize(
        objective,
        np.zeros(anchor.size),
        jac=True,
        method="L-BFGS-B",
        options={"maxiter": steps, "gtol": largest, "ftol": 0},
    )
    return best


class AdaGrad:
    """Divides each coordinate's step by the root of its summed squared velocities."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._squares: Array | float = 1e-30

    def __call__(self, velocity: Array) -> Array:
        self._squares = self._squares + velocity**2
        return np.asarray(self._rate * velocity / np.sqrt(self._squares))
