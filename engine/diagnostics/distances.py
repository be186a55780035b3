"""Distances from the particles to a distribution that is known exactly."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from evi_service.engine.core.models import Array

_PLANE_DIRECTIONS, _DIRECTIONS = 16, 48


@dataclass(frozen=True)
class Exact:
    """A distribution that is known, in closed form or by quadrature."""

    mean: Array
    sd: Array
    draws: Array  # (REFERENCE_POINTS, dim), stratified
    moments: tuple[Array, Array, Array] | None  # E x, E x⊗x and E x⊗x⊗x


def raw_moments(points: Array, weights: Array | None = None) -> tuple[Array, Array, Array]:
    weighted = points / len(points) if weights is None else points * weights[:, None]
    third = np.stack([(weighted * column[:, None]).T @ points for column in points.T])
    return weighted.sum(axis=0), weighted.T @ points, third


def mmd2(particles: Array, exact: Exact) -> float | None:
    """The paper's kernel (x·y/3 + 1)³ compares only the first three moments, so no draws are needed."""
    if exact.moments is None:
        return None
    gaps = [
        np.sum((ours - true) ** 2) for ours, true in zip(raw_moments(particles), exact.moments, strict=True)
    ]
    return float(gaps[0] + gaps[1] / 3 + gaps[2] / 27)


def energy_distance(particles: Array, draws: Array) -> tuple[float, float]:
    """2E|X − Y| − E|X − X′| − E|Y − Y′|, and its mean for as many independent draws.

    A length is a constant times its mean projection, and in one dimension the distance needs only a sort.
    In two dimensions the directions are evenly spaced and the error is under 1%; above, they are random.
    """
    dim = particles.shape[1]
    angles = np.pi * np.arange(_PLANE_DIRECTIONS) / _PLANE_DIRECTIONS
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    if dim != 2:
        directions = np.random.default_rng(0).standard_normal((_DIRECTIONS, dim))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    centre = draws.mean(axis=0)
    ours, true = ((directions @ (points - centre).T).astype(np.float32) for points in (particles, draws))
    n, m = len(particles), len(draws)
    within_ours, within_true = _pair_sum(ours), _pair_sum(true)
    across = _pair_sum(np.hstack([ours, true])) - within_ours - within_true
    constant = 2 * np.sqrt(np.pi) * special.poch(dim / 2, 0.5)
    distance = constant * (across / (n * m) - within_ours / n**2 - within_true / m**2)
    return max(float(distance), 0.0), float(constant * within_true / m**2 * (1 / n + (dim > 2) / m))


def _pair_sum(projections: Array) -> float:
    """Σ_{i<j} |p_i − p_j|, averaged over the directions."""
    count = projections.shape[1]
    return float(
        np.sort(projections, axis=1).mean(axis=0, dtype=np.float64) @ (2.0 * np.arange(count) - count + 1)
    )
