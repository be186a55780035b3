"""The coordinates in which the Riesz kernel measures distances, and the targets that they suit."""

from weakref import WeakKeyDictionary

import numpy as np

from evi_service.engine.core.affine import Affine
from evi_service.engine.core.models import Array
from evi_service.engine.methods.evi.riesz import MAX_TREE_DIM, MIN_EXPONENT, riesz_interaction
from evi_service.engine.methods.evi.solvers import Landscape, lbfgs
from evi_service.engine.targets.base import Target

_SURVEY_DRAWS = 1024
# Few particles travel far along a narrow valley in few steps.
_SCOUTS, _SCOUTING_STEPS = 64, 1500
# Particles that share a cell of the first size have no way to push each other, and are parted by the second.
_COINCIDENT, _PARTING = 1e-7, 0.1
# A mode may be 1 + this/d times as long as it is wide, in these coordinates, before some sd is 5% off.
_SUITED_ELONGATION, _SHAPE_DRAWS = 8.0, 128
# Beyond this dimension, or this many particles where every pair must be visited, chains cost far less.
_SUITED_DIM, _SUITED_PAIRED_PARTICLES = 50, 1000

_scouted: WeakKeyDictionary[Target, Array] = WeakKeyDictionary()


def riesz_frame(target: Target) -> Affine:
    """Coordinates in which each mode is round. The covariance would squeeze the line between two modes."""
    fit = target.gaussian_fit
    return fit if target.log_concave else Affine(fit.mean, target.curvature_factor(survey(target)))


def riesz_scale(target: Target) -> float:
    """The target's sd along a typical axis of those coordinates."""
    factor = np.linalg.solve(riesz_frame(target).factor, target.gaussian_fit.factor)
    return float(np.linalg.norm(factor) / np.sqrt(target.dim))


def riesz_suits(target: Target, count: int | None) -> bool:
    """Whether it measures better than random chains, on a target whose modes are known."""
    if target.from_paper:
        return True
    if target.dim > _SUITED_DIM or (target.dim > MAX_TREE_DIM and (count or 0) > _SUITED_PAIRED_PARTICLES):
        return False
    factor = riesz_frame(target).factor
    curvatures = np.linalg.eigvalsh(factor.T @ target.hessians(survey(target)[:_SHAPE_DRAWS]) @ factor)
    return bool((curvatures[:, -1] < (1 + _SUITED_ELONGATION / target.dim) ** 2 * curvatures[:, 0]).all())


def has_thin_parts(target: Target) -> bool:
    """Whether they are sought. In more dimensions a few anchors cannot map the target's widths."""
    return not target.log_concave and 1 < target.dim <= MAX_TREE_DIM


def survey(target: Target, count: int = _SURVEY_DRAWS) -> Array:
    """Points at which to measure the target's curvature. They must reach its thin ends."""
    rng = np.random.default_rng(0)
    if target.exact is not None or not target.normalisable or not has_thin_parts(target):
        return target.rough_draws(count, rng)
    if target not in _scouted:
        _scouted[target] = _scout(target, target.rough_draws(_SURVEY_DRAWS, rng)[:_SCOUTS])
    return _scouted[target]


def parted(points: Array, rng: np.random.Generator) -> Array:
    """`points`, with those that coincide moved apart in place."""
    repeated = np.ones(len(points), bool)
    repeated[np.unique(np.round(points / _COINCIDENT), axis=0, return_index=True)[1]] = False
    points[repeated] += _PARTING * rng.standard_normal((repeated.sum(), points.shape[1]))
    return points


def _scout(target: Target, draws: Array) -> Array:
    """Draws from around a mode miss the ends. A descent with no caps finds them, as it overfills them."""
    frame = Affine(target.gaussian_fit.mean, target.curvature_factor(draws))
    density = target.pulled_back(frame)

    def energy(points: Array) -> tuple[float, Array]:
        crowding, gradient, _ = riesz_interaction(points, MIN_EXPONENT, points[:, :0])
        potential, pull = density.evaluate(points)
        return crowding + float(potential.mean()), gradient + pull

    landscape, start = Landscape(energy, 1 / len(draws)), parted(frame.undo(draws), np.random.default_rng(0))
    return frame(
        lbfgs(landscape, landscape.at(start), start, np.inf, _SCOUTING_STEPS, 0, reduction=0).position
    )
