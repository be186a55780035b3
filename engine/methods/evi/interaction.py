"""The kernel term of the paper's energy F_h, and its gradient.

With K_ij = exp(−|x_i − x_j|²/2h²) and S_i = Σ_j K_ij, the term is mean_i ln S_i − ln N − (d/2) ln 2πh².
N times its gradient in x_i is −Σ_j K_ij (1/S_i + 1/S_j)(x_i − x_j)/h².

Three forms give the same S and gradient, and the cheapest is used: all pairs in blocks, near pairs from
a k-d tree, or, in two dimensions, a grid. Each works on centred points in units of h.
"""

import functools
from collections.abc import Callable

import numpy as np
from scipy import spatial

from evi_service.engine.core.models import Array
from evi_service.engine.core.parallel import CACHE_ELEMENTS, slices
from evi_service.engine.targets.density import Density

_Form = Callable[[Array], tuple[Array, Array]]

# Pairs further apart than this many bandwidths have K < 2e-8, which is below float32's rounding of S.
_CUTOFF = 6.0
# Keeps exp away from denormal numbers, which are slow.
_MIN_EXPONENT = -40.0
# Beyond this many bandwidths from the centre, matrix products lose near pairs to cancellation.
_MAX_PRODUCT_RADIUS = 300.0
# The grid's trapezoid rule has a relative error of 2·exp(−π²/2δ²), which is 2e-7 at this spacing δ.
_GRID_SPACING, _GRID_MARGIN = 0.55, 3.0
# Below this many particles, all pairs cost less than choosing another form.
_ALWAYS_ALL_PAIRS = 500
_MAX_NEAR_PAIRS = 6_000_000


def kernel_energy(density: Density, particles: Array, bandwidth: float) -> tuple[float, Array]:
    """F_h, and N times its gradient, which is minus the particles' velocity."""
    energy, gradient = interaction(particles, bandwidth)
    potential, pull = density.evaluate(particles)
    return energy + float(potential.sum()) / len(particles), gradient + pull


def interaction(particles: Array, bandwidth: float) -> tuple[float, Array]:
    count, dim = particles.shape
    points = (particles - np.ones(count) @ particles / count) / bandwidth
    sums, gradient = _cheapest_form(points)(points)
    normaliser = np.log(count) + dim / 2 * np.log(2 * np.pi * bandwidth**2)
    return float(np.log(sums).sum() / count - normaliser), gradient / bandwidth


def _cheapest_form(points: Array) -> _Form:
    """The costs are rough nanoseconds, and depend on the points alone so that runs repeat exactly."""
    count, dim = points.shape
    if count < _ALWAYS_ALL_PAIRS or dim > 3 or not np.abs(points).max() < 1e100:
        return all_pairs
    costs: dict[_Form, float] = {all_pairs: 1.3 * count**2}
    if dim == 2:
        sides = (np.ptp(points.T.copy(), axis=1) + 2 * _GRID_MARGIN) / _GRID_SPACING
        costs[on_grid] = count * (0.13 * sides.prod() + 5 * sides.sum())
    probes = points[:: count // 16]
    pairs = (spatial.distance.cdist(probes, points, "sqeuclidean") < _CUTOFF**2).mean() * count**2 / 2
    if pairs < _MAX_NEAR_PAIRS:
        costs[near_pairs] = 45 * pairs + 300 * count
    return min(costs, key=costs.__getitem__)


def all_pairs(points: Array) -> tuple[Array, Array]:
    """Needs only K·[X, 1] and K·([X, 1]/S). By symmetry a block of K's rows serves both."""
    count, dim = points.shape
    # The exponent x_i·x_j − |x_i|²/2 − |x_j|²/2 is one product of two padded matrices.
    left, right = np.ones((count, dim + 2)), np.ones((dim + 2, count))
    left[:, :dim], right[:dim] = points, points.T
    left[:, -1] = right[-2] = np.einsum("nd,nd->n", points, points) / -2
    by_products = right[-2].min() > -(_MAX_PRODUCT_RADIUS**2) / 2
    padded: Array = left[:, :-1].astype(np.float32 if by_products else np.float64)

    own, shared = np.empty((count, dim + 1)), np.zeros((count, dim + 1))
    for block in slices(slice(0, count), max(CACHE_ELEMENTS // 2 // count, 16)):
        if by_products:
            kernel: Array = (left[block] @ right).astype(np.float32)
        else:
            kernel = spatial.distance.cdist(points[block], points, "sqeuclidean") / -2
        np.exp(kernel.clip(_MIN_EXPONENT, 0, out=kernel), out=kernel)
        kernel.reshape(-1)[block.start :: count + 1] = 0  # K_ii = 1 would only add rounding
        own[block] = products = kernel @ padded
        shared += kernel.T @ (padded[block] / (1 + products[:, -1:]))
    sums = 1 + own[:, -1:]
    shared += own / sums
    return sums[:, 0], shared[:, :-1] - points * shared[:, -1:]


def near_pairs(points: Array) -> tuple[Array, Array]:
    count = len(points)
    i, j = spatial.cKDTree(points, balanced_tree=False).query_pairs(_CUTOFF, output_type="ndarray").T.copy()
    gaps = [axis[i] - axis[j] for axis in points.T.copy()]
    kernel = np.exp(functools.reduce(np.add, map(np.square, gaps)) / -2)
    sums: Array = 1.0 + np.bincount(i, kernel, count) + np.bincount(j, kernel, count)
    inverse = 1 / sums
    kernel *= inverse[i] + inverse[j]
    pulls = [kernel * gap for gap in gaps]
    return sums, np.column_stack(
        [np.bincount(j, pull, count) - np.bincount(i, pull, count) for pull in pulls]
    )


def on_grid(points: Array) -> tuple[Array, Array]:
    """K_ij is the integral of φ_i·φ_j, where φ_i(g) ∝ exp(−|g − x_i|²) splits into a factor per axis."""
    count = len(points)
    nodes = [
        np.arange(axis.min() - _GRID_MARGIN, axis.max() + _GRID_MARGIN, _GRID_SPACING) for axis in points.T
    ]
    blocks = list(slices(slice(0, count), max(CACHE_ELEMENTS // 2 // max(map(len, nodes)), 128)))
    bumps = [[_bumps(points[block, axis], nodes[axis]) for axis in (0, 1)] for block in blocks]
    weight = 2 * _GRID_SPACING**2 / np.pi

    def weighted_sums(field: Array, across: Array, along: Array) -> Array:
        """Σ_g φ_i(g)·field(g)·(g₁, g₂, 1) for the particles of one block."""
        by_second, by_first = (across @ field) * along, (along @ field.T) * across
        moments = by_second @ np.column_stack([nodes[1], np.ones(len(nodes[1]))]).astype(np.float32)
        return np.column_stack([by_first @ nodes[0].astype(np.float32), moments]).astype(np.float64) * weight

    density = sum(across.T @ along for across, along in bumps)
    own = np.vstack([weighted_sums(np.asarray(density), *pair) for pair in bumps])
    inverse = 1 / own[:, -1:]
    scaled = sum(
        (across * inverse[block].astype(np.float32)).T @ along
        for block, (across, along) in zip(blocks, bumps, strict=True)
    )
    both = own * inverse + np.vstack([weighted_sums(np.asarray(scaled), *pair) for pair in bumps])
    return own[:, -1], 2 * (both[:, :-1] - points * both[:, -1:])


def _bumps(coordinates: Array, nodes: Array) -> Array:
    floor = -20.0  # its exponential is taken off, so that far nodes are exactly zero and not denormal
    exponent = np.column_stack([coordinates**2, coordinates, np.ones(len(coordinates))]) @ np.vstack(
        [-np.ones(len(nodes)), 2 * nodes, -(nodes**2)]
    )
    bumps = exponent.astype(np.float32)
    np.exp(bumps.clip(floor, 0, out=bumps), out=bumps)
    bumps -= np.exp(np.full(1, floor, np.float32))
    return bumps
