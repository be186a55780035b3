"""L-BFGS from many starts at once: each evaluation of the density serves every start's next trial."""

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.targets.density import Density

_MEMORY = 6
# A start has arrived when this many trials in a row promise less than this fall in V.
_PATIENCE, _TOLERANCE = 3, 1e-4
# A logarithm takes short steps: a long one would land where the density is all but flat.
_LOG_STEP = 2.0
# No descent follows an endless slope farther than this.
_FARTHEST = 1e16


def longest_steps(logarithmic: np.ndarray) -> Array:
    return np.where(logarithmic, _LOG_STEP, np.inf)


def descend(
    density: Density, starts: Array, trials: int, longest: Array | float = np.inf
) -> tuple[Array, Array]:
    """Where each start ends, and V there. No step moves a coordinate by more than `longest`."""
    ends = starts.copy()
    heights, gradient = density.evaluate(ends)
    rows = np.flatnonzero(np.isfinite(heights))
    x, potential, gradient = ends[rows], heights[rows], gradient[rows]
    moves, changes = np.zeros((2, _MEMORY, *x.shape))
    weights = np.zeros((_MEMORY, len(x)))
    diagonal = np.ones_like(x) / np.maximum(np.abs(gradient).max(axis=1, keepdims=True), 1)
    length, idle = np.ones(len(x)), np.zeros(len(x))
    for _ in range(trials):
        if not len(rows):
            break
        direction = -_inverse_hessian_times(gradient, moves, changes, weights, diagonal)
        move = direction * (length / np.maximum((np.abs(direction) / longest).max(axis=1), 1))[:, None]
        slope = np.vecdot(move, gradient)
        new_potential, new_gradient = density.evaluate(x + move)
        fell = (new_potential <= potential + 1e-4 * slope) & (np.abs(x + move).max(axis=1) < _FARTHEST)
        change = new_gradient - gradient
        curvature = np.vecdot(move, change)
        curved = fell & (curvature > -1e-8 * slope) & (curvature > 1e-200)
        still_steep = fell & (curvature < -0.2 * slope)
        for history, latest in ((moves, move), (changes, change), (weights, 1 / curvature)):
            history[1:, curved] = history[:-1, curved]
            history[0, curved] = latest[curved]
        diagonal = np.where(curved[:, None], _updated(diagonal, move, change, curvature), diagonal)

        parabola = np.nan_to_num(-slope / (2 * (new_potential - potential - slope))).clip(0.05, 0.5)
        length = np.where(fell, np.where(still_steep & ~curved, 4 * length, 1), length * parabola)
        idle = np.where((slope > -_TOLERANCE) & ~still_steep | ~(slope < 0), idle + 1, 0)
        x[fell], potential[fell], gradient[fell] = (x + move)[fell], new_potential[fell], new_gradient[fell]
        ends[rows], heights[rows] = x, potential
        if not (going := idle < _PATIENCE).all():
            rows, x, potential, gradient = rows[going], x[going], potential[going], gradient[going]
            diagonal, length, idle = diagonal[going], length[going], idle[going]
            moves, changes, weights = moves[:, going], changes[:, going], weights[:, going]
    return ends, heights


def _inverse_hessian_times(
    vector: Array, moves: Array, changes: Array, weights: Array, diagonal: Array
) -> Array:
    """The two loops of Nocedal (1980). The newest pair is first, and an empty one has weight 0."""
    shares = []
    for move, change, weight in zip(moves, changes, weights, strict=True):
        shares.append(weight * np.vecdot(move, vector))
        vector = vector - shares[-1][:, None] * change
    vector = diagonal * vector
    for move, change, weight in zip(moves[::-1], changes[::-1], weights[::-1], strict=True):
        vector += (shares.pop() - weight * np.vecdot(change, vector))[:, None] * move
    return vector


def _updated(diagonal: Array, move: Array, change: Array, curvature: Array) -> Array:
    """Gilbert and Lemaréchal's (1989) diagonal, which learns each coordinate's own scale."""
    fit, norm = np.vecdot(change * diagonal, change)[:, None], np.vecdot(move / diagonal, move)[:, None]
    kept = (1 - move**2 / (diagonal * norm)).clip(1e-3, None)
    return np.asarray(curvature[:, None] / (fit * kept / diagonal + change**2))
