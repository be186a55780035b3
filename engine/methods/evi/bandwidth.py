"""Bandwidths for the Gaussian kernel exp(−r²/2h²)."""

from collections.abc import Callable

import numpy as np
from scipy import spatial

from evi_service.engine.core.models import Array
from evi_service.engine.methods.base import Problem

# Candidates, as multiples of the distance between neighbouring particles.
_LADDER = (0.2, 0.3, 0.45, 0.67, 1.0, 1.5)
# On a line, narrower kernels fail too slowly for a short run to show it.
_LINE_FACTOR = 20
# While the widest is the best, the ladder goes on up to here.
_WIDEST = 20
_TRIAL_PARTICLES = 400
# Above this many row-particle pairs the trials would cost more than they are worth.
_MAX_TRIAL_PAIRS = 20_000_000


def search_bandwidth(
    problem: Problem, kept_spread: Callable[[Array, float], float], fine: bool = False
) -> float:
    """The h under which a short run keeps the most spread. Too small or too large, and particles bunch.

    `kept_spread` takes particles that are spread like the target and a bandwidth, and scores such a run.
    If `fine`, the middle between the best two is tried too.
    """
    target, spacing = problem.target, _spacing(problem.typical)
    trial = problem.typical[:_TRIAL_PARTICLES]
    if target.rows * len(trial) > _MAX_TRIAL_PAIRS:
        problem.choices.append("The bandwidth is half the distance between neighbouring particles.")
        return spacing / 2

    def score(multiple: float) -> float:
        return kept_spread(trial, multiple * _spacing(trial))

    ladder = [_LINE_FACTOR * multiple for multiple in _LADDER] if target.dim == 1 else _LADDER
    tried = {multiple: score(multiple) for multiple in ladder}
    while (best := max(tried, key=tried.__getitem__)) == max(tried) and best < _WIDEST:
        tried[1.5 * best] = score(1.5 * best)
    if fine:
        middle = float(np.sqrt(np.prod(sorted(tried, key=tried.__getitem__)[-2:])))
        tried[middle] = score(middle)
        best = max(tried, key=tried.__getitem__)
    bandwidth = best * spacing
    problem.choices.append(
        f"Of {len(tried)} bandwidths tried, {bandwidth:.3g} kept the most of the target's spread."
    )
    return bandwidth


def median_bandwidth(squared_distances: Array, count: int) -> float:
    """Liu and Wang's rule, 2h² = median² / ln N, from the squared distance of each pair."""
    upper = len(squared_distances) // 2
    split = np.partition(squared_distances, upper)
    lower = split[upper] if len(split) % 2 else split[:upper].max()
    median = (np.sqrt(lower) + np.sqrt(split[upper])) / 2
    return float(median / np.sqrt(2 * np.log(count))) or 1.0


def _spacing(points: Array) -> float:
    if points.shape[1] > 8:  # where a tree is no help, and the spacing hardly depends on the count
        points = points[:_TRIAL_PARTICLES]
    return float(np.median(spatial.cKDTree(points).query(points, k=[2])[0])) or 1.0
