"""A kernel term with no bandwidth: this project's extension of the paper's energy.

A particle's crowding is u_i = (1/s)·ln Σ_{j≠i} r_ij^−s, which tends to −ln(distance to its neighbour) as s
grows. The term is mean_i d·u_i, an estimate of minus the entropy: each particle fills a cell of volume e^(−d·u).
Scaling the particles by c changes it by −d ln c, as it does the true one, so the spread is kept.
With w_i· the softmax of −s ln r_i·, N times its gradient in x_i is −d Σ_j (w_ij + w_ji)(x_i − x_j)/r_ij².

Where a target is thinner than the particles' spacing they stand in single file, and cells as wide as they are
long would overfill it. So a cell's sides may be capped: a side ℓ counts softmax(u, −ln ℓ) in place of u.

Li and others descend a related energy in "Sampling with Mollified Interaction Energy Descent" (2023).
"""

import math

import numpy as np
from scipy import spatial, special

from evi_service.engine.core.models import Array
from evi_service.engine.core.parallel import CACHE_ELEMENTS, slices

MAX_TREE_DIM = 3
# The least default for s. Below it, distant particles count so much that thin ends are overfilled.
MIN_EXPONENT = 8.0
# A side that is half its cap loses 2^−_CAP_SHARPNESS of its push.
_CAP_SHARPNESS = 4.0
# Added to every r², so that coincident particles have a finite energy.
_SOFTENING = 1e-24
# Keeps exp away from denormal numbers, which are slow.
_MIN_LOG_WEIGHT = -40.0
# A pair whose r² is below this share of |x|² is lost to cancellation in a matrix product.
_MIN_PRODUCT_GAP = 1e-8
# A neighbour whose weight is below this share of the nearest one's ends the search.
_NEGLIGIBLE = 1e-5
# A tree pays from this many particles on, for each neighbour that it must find.
_PARTICLES_PER_NEIGHBOUR = 25


def riesz_interaction(points: Array, exponent: float, log_caps: Array) -> tuple[float, Array, Array]:
    """The term at `points` (count, dim), and N times its gradients in them and in `log_caps`.

    `log_caps` is (count, capped sides), and has no columns where nothing is capped.
    """
    count, dim = points.shape
    points = points - np.ones(count) @ points / count
    # Among even points, the k-th neighbour is about (k/2d)^(1/d) times as far as the first.
    neighbours = math.ceil(2.5 * dim * _NEGLIGIBLE ** -min(dim / exponent, 1))
    if dim <= MAX_TREE_DIM and count > _PARTICLES_PER_NEIGHBOUR * neighbours and np.abs(points).max() < 1e100:
        crowding, push = near_pairs(points, exponent, log_caps, neighbours)
    else:
        crowding, push = all_pairs(points, exponent, log_caps, np.arange(count))
    excess = -_CAP_SHARPNESS * (crowding[:, None] + log_caps)
    total = dim * crowding.sum() + np.logaddexp(0, excess).sum() / _CAP_SHARPNESS
    return float(total) / count, -push, -special.expit(excess)


def all_pairs(points: Array, exponent: float, log_caps: Array, rows: np.ndarray) -> tuple[Array, Array]:
    """The crowding of `rows`, and the push on every particle that comes of it."""
    count, dim = points.shape
    # r² = |x_i|² + |x_j|² − 2 x_i·x_j is one product of two padded matrices.
    left, right = np.ones((count, dim + 2)), np.ones((dim + 2, count))
    left[:, :dim], right[:dim] = points, -2 * points.T
    left[:, -1] = right[-2] = np.einsum("nd,nd->n", points, points)
    padded = np.ascontiguousarray(left[:, :-1])

    crowding, moments = np.empty(len(rows)), np.zeros((count, dim + 1))
    for block in slices(slice(0, len(rows)), max(CACHE_ELEMENTS // 2 // count, 16)):
        chosen = rows[block]
        own = np.arange(len(chosen)), chosen
        squares = left[chosen] @ right
        squares[own] = np.inf
        nearest = squares.min(axis=1)
        if not (_MIN_PRODUCT_GAP * nearest > _MIN_PRODUCT_GAP**2 * left[chosen, -1] + _SOFTENING).all():
            squares = spatial.distance.cdist(points[chosen], points, "sqeuclidean") + _SOFTENING
            squares[own] = np.inf
            nearest = squares.min(axis=1)
        crowding[block], strengths = _pair_terms(squares, nearest, exponent, dim, log_caps[chosen])
        moments[chosen] += strengths @ padded
        moments += strengths.T @ padded[chosen]
    return crowding, points * moments[:, -1:] - moments[:, :-1]


def near_pairs(points: Array, exponent: float, log_caps: Array, neighbours: int) -> tuple[Array, Array]:
    """As `all_pairs` on every row. Only a particle with more `neighbours` that count meets all the others."""
    count, dim = points.shape
    listed = spatial.cKDTree(points, balanced_tree=False).query(points, k=neighbours + 1)
    distances, others = (np.asarray(each)[:, 1:] for each in listed)
    # This leaves out coincident particles too, among which the tree may not list a particle itself first.
    found = (distances[:, 0] > 0) & (distances[:, 0] < _NEGLIGIBLE ** (1 / exponent) * distances[:, -1])
    squares, others = distances[found] ** 2 + _SOFTENING, others[found]
    crowding = np.empty(count)
    crowding[found], strengths = _pair_terms(squares, squares[:, 0].copy(), exponent, dim, log_caps[found])
    crowding[~found], push = all_pairs(points, exponent, log_caps, np.flatnonzero(~found))
    for total, axis in zip(push.T, points.T.copy(), strict=True):
        pushes = strengths * (axis[found, None] - axis[others])
        total[found] += pushes.sum(axis=1)
        total -= np.bincount(others.ravel(), pushes.ravel(), count)
    return crowding, push


def _pair_terms(
    squares: Array, nearest: Array, exponent: float, dim: int, log_caps: Array
) -> tuple[Array, Array]:
    """From each r_ij² and each row's least: u_i, and w_ij/r_ij² times i's free sides. It overwrites `squares`."""
    closeness = np.divide(nearest[:, None], squares, out=squares)
    weights = closeness.astype(np.float32)
    np.log(weights.clip(math.exp(2 * _MIN_LOG_WEIGHT / exponent), 1, out=weights), out=weights)
    weights *= exponent / 2
    sums = np.exp(weights, out=weights).sum(axis=1).astype(np.float64)
    crowding = np.log(sums) / exponent - np.log(nearest) / 2
    free_sides = dim - special.expit(-_CAP_SHARPNESS * (crowding[:, None] + log_caps)).sum(axis=1)
    closeness *= weights
    closeness *= (free_sides / (sums * nearest))[:, None]
    return crowding, closeness
