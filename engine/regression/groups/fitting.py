"""Finds the centring, by a variational fit on a small ensemble of fixed points.

Each round takes a Newton step in the located parameters and the effects, under the quadratic among the ensemble;
and one in the scales, with the rest integrated out by the centring. A poor fit costs time, and never accuracy.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from evi_service.engine.core.affine import Affine
from evi_service.engine.core.errors import InputError
from evi_service.engine.core.models import Array
from evi_service.engine.core.parallel import slices
from evi_service.engine.regression.formula.syntax import FIELD
from evi_service.engine.regression.groups.centring import Centring
from evi_service.engine.regression.groups.elimination import Elimination
from evi_service.engine.regression.groups.likelihood import Likelihood
from evi_service.engine.regression.groups.quadratic import Ensemble, Quadratic
from evi_service.engine.regression.groups.warp import Warp

_PAIRS = 4  # of antithetic points in the ensemble
# About the most pairs for a look at the scales' marginal, and the most numbers in the points of one call.
_PROBES, _PROBE_VALUES = 64, 2_000_000
_ALONG = np.array(
    [-24, -16, -11, -8, -6, -4.5, -3.3, -2.3, -1.4, -0.5, 0.4, 1.2, 2, 2.9, 4, 5.5, 8]
)  # in sds
_MOST_ROUNDS, _MOST_HALVINGS = 40, 20
# In posterior sds: steps this short end the fit.
_CLOSE_ENOUGH = 0.6
# The scales are logarithms, in which a quadratic is a poor guide far out. None is ever less sure than its prior.
_LONGEST_STEP, _WIDEST_SD = 1.0, 1.2
_FIRST_SD = 0.6
# A noise below this share of the outcome's sd is on its way to zero.
_NO_NOISE = 1e-7


def fit_centring(likelihood: Likelihood, without_groups: Array) -> tuple[Centring, Affine]:
    """And a Gaussian for its leading coordinates. The fit begins at the mode of the model `without_groups`."""
    rng, ensemble = np.random.default_rng(0), _first_ensemble(likelihood, without_groups)
    scales, size = ensemble.scales, likelihood.located
    base = _base_points(size + len(scales) + likelihood.effects, rng)
    widths, reach, before = (
        np.full(len(scales), 0.2),
        np.full(len(scales), _LONGEST_STEP),
        np.zeros(len(scales)),
    )

    for _ in range(_MOST_ROUNDS):
        centring, elimination, distance = _centring(likelihood, ensemble)
        leading = _leading_gaussian(centring, base, widths)
        widths, step = np.linalg.norm(leading.factor[size:], axis=1), leading.mean[size:] - ensemble.scales
        reach[step * before < -0.5 * before**2] /= 2  # it swings to and fro
        share = 1 / max((np.abs(step) / reach).max(), 1)
        mean = np.append(leading.mean[:size] * share, ensemble.scales + share * step)
        if max(distance, share * np.abs(step / widths).max()) < _CLOSE_ENOUGH:
            break
        if likelihood.family.has_scale and mean[size + likelihood.spreads] < np.log(_NO_NOISE):
            raise InputError(
                "The groups and columns fit the outcome exactly, so there is no noise to measure. If the outcome is "
                "the same within each group, keep one row for each and remove its group effects.",
                FIELD,
            )
        base[:, size : len(mean)] = mean[size:]
        at, before = centring.natural(base + np.pad(mean[:size], (0, centring.dim - size))), share * step
        ensemble = Ensemble(at.located, mean[size:], at.effects.astype(np.float64))
    soft, stretches = elimination.soft_directions(rng)
    return _warped(replace(centring, soft=soft, stretches=stretches), Affine(mean, leading.factor), base)


def _warped(centring: Centring, leading: Affine, base: Array) -> tuple[Centring, Affine]:
    """Each scale's marginal is taken along a line on which the others follow it, as far as that is plausible."""
    size, covariance = centring.likelihood.located, leading.factor @ leading.factor.T
    sds = np.sqrt(covariance.diagonal()[size:, None])
    offsets, own = sds * _ALONG, np.arange(len(sds))
    lines = leading.mean + 3 * np.tanh(_ALONG / 3)[:, None] * (covariance[size:] / sds)[:, None]
    lines[own, :, size + own] = leading.mean[size:, None] + offsets
    losses = _averaged(centring, base, lines.reshape(offsets.size, -1))[0].reshape(offsets.shape)
    warp = Warp.through(lines[own, :, size + own], losses)
    factor = np.vstack([leading.factor[:size], leading.factor[size:] / sds])
    return replace(centring, warp=warp), Affine(np.append(leading.mean[:size], 0 * sds), factor)


def _averaged(centring: Centring, base: Array, places: Array) -> tuple[Array, Array]:
    """At each of `places`, which are (w, scales), the mean loss and leading gradient among some of `base`."""
    some, leading = base[: 2 * max(_PROBES // len(places), 1)].copy(), places.shape[1]
    some[:, centring.likelihood.located : leading] = 0
    losses, gradients = np.empty(len(places)), np.empty(places.shape)
    for part in slices(slice(0, len(places)), _PROBE_VALUES // some.size):
        points = np.tile(some, (part.stop - part.start, 1, 1))
        points[..., :leading] += places[part, None]
        loss, gradient = centring.evaluate(points.reshape(-1, some.shape[1]))
        losses[part] = loss.reshape(len(points), -1).mean(axis=1)
        gradients[part] = gradient.reshape(points.shape)[..., :leading].mean(axis=1)
    return losses, np.nan_to_num(gradients, posinf=1e30, neginf=-1e30)


def _first_ensemble(likelihood: Likelihood, without_groups: Array) -> Ensemble:
    """One point, with no effects. A noise scale shares its variance with the groups."""
    coefficients, extras = np.split(without_groups.copy(), [likelihood.fixed.coefficients])
    spreads, log_sd = np.zeros(likelihood.spreads), np.log(_FIRST_SD)
    if likelihood.family.has_scale:
        log_sd = extras[0] = extras[0] + log_sd
    for batch in likelihood.batches:
        spreads[batch.scales][: batch.width] = log_sd - np.log(batch.width) / 2
    located, scales = likelihood.joined(coefficients, spreads, extras)
    return Ensemble(located[:, None], scales, np.zeros((likelihood.effects, 1)))


def _base_points(dim: int, rng: np.random.Generator) -> Array:
    """Antithetic, and in each coordinate the same normal quantiles in another order."""
    sizes = special.ndtri(0.5 + (np.arange(_PAIRS) + 0.5) / (2 * _PAIRS))
    half = rng.permuted(np.tile(sizes[:, None] / np.sqrt((sizes**2).mean()), dim), axis=0)
    half *= rng.integers(2, size=half.shape) * 2 - 1
    return np.stack([half, -half], axis=1).reshape(-1, dim)


def _centring(likelihood: Likelihood, ensemble: Ensemble) -> tuple[Centring, Elimination, float]:
    """About the end of a Newton step from the ensemble. Last, that step's length in sds."""
    quadratic = Quadratic.of(likelihood, ensemble)
    elimination = Elimination(likelihood.batches, ensemble.scales, quadratic.of_effects)
    located, effects = ensemble.located.mean(axis=1), ensemble.effects.mean(axis=1)
    forces = np.column_stack(
        [quadratic.crossed, quadratic.by_effects + elimination.prior_times(effects[:, None])[:, 0]]
    )
    solved = -elimination.solve(forces)
    follow = solved[:, :-1]  # how the effects' mean follows the located parameters
    # This form of the Schur complement is of second order in the error of the solution.
    precision = quadratic.of_located + quadratic.crossed.T @ follow
    precision += follow.T @ (quadratic.crossed + elimination.times(follow))
    factor, shares, steady = _located_axes(likelihood, elimination, precision, follow)

    slope = (quadratic.by_located + forces[:, -1] @ follow) @ factor
    step = -factor @ slope
    share = _step_share(likelihood, elimination, ensemble, step, solved @ np.append(step, 1))
    effects += share * solved @ np.append(step, 1)
    local = np.abs(elimination.whiten(forces[:, -1:]))
    distance = (
        max(np.abs(slope).max(initial=0), local.max() / 3) if not likelihood.family.least_squares else 0
    )

    gains = np.array([each.shares for each in elimination.conditionals])
    if likelihood.family.has_scale:
        gains[:, likelihood.spreads] = 1 - gains.sum(axis=1)
    centring = Centring(
        likelihood,
        elimination.conditionals,
        centre=located + share * step,
        factor=factor,
        reference=ensemble.scales,
        shares=np.vstack([shares, gains]),
        steady=steady,
        pulls=elimination.pulls(np.column_stack([follow @ factor, effects])),
        soft=np.empty((0, 0)),
        stretches=np.empty(0),
    )
    return centring, elimination, float(distance)


def _located_axes(
    likelihood: Likelihood, elimination: Elimination, precision: Array, follow: Array
) -> tuple[Array, Array, Array]:
    """A root of the located parameters' covariance; and for its axes, the centring's `shares` and `steady`."""
    scale = 1 / np.sqrt(np.abs(precision.diagonal()) + 1e-12)
    values, axes = np.linalg.eigh(precision * np.outer(scale, scale))
    factor = scale[:, None] * axes / np.sqrt(np.abs(values) + 1e-13)
    moved = follow @ factor
    pushed, weights = elimination.prior_times(moved), np.empty((likelihood.effects, 1))
    for batch in likelihood.batches:
        weights[batch.effects] = 1 / np.sqrt(batch.size)  # as the uncertainty of its sds does
    owed = (pushed * weights).T @ moved
    turn = np.linalg.eigh(owed + owed.T)[1]
    factor, products = factor @ turn, (pushed @ turn) * (moved @ turn)

    shares = np.zeros((likelihood.located, likelihood.scales))
    for batch in likelihood.batches if len(shares) else []:
        shares[:, batch.scales][:, : batch.width] = batch.of(products).sum(axis=1).T.clip(0, None)
    steady = (likelihood.fixed.prior.root(factor[: likelihood.fixed.coefficients]) ** 2).sum(axis=0)
    if likelihood.family.has_scale:
        shares[:, likelihood.spreads] = (1 - steady - shares.sum(axis=1)).clip(0, None)
    steady = steady.clip(0, 1 - 1e-9)
    return factor, shares / np.maximum(shares.sum(axis=1), 1 - steady)[:, None], steady


def _step_share(
    likelihood: Likelihood, elimination: Elimination, ensemble: Ensemble, located: Array, effects: Array
) -> float:
    """How much of a step lowers the ensemble's mean loss."""
    if likelihood.family.least_squares:
        return 1.0
    extras = np.abs(located[likelihood.fixed.coefficients :]).max(initial=0)
    share, count = 1 / max(extras / _LONGEST_STEP, 1), ensemble.located.shape[1]
    scales = np.repeat(ensemble.scales[:, None], count, axis=1)

    def loss(share: float) -> float:
        moved = ensemble.effects + share * effects[:, None]
        rows = likelihood.evaluate(ensemble.located + share * located[:, None], scales, moved)[0]
        return float((rows.sum() + np.vdot(moved, elimination.prior_times(moved)) / 2) / count)

    # The allowance is for rounding.
    bound = loss(0) + 0.1
    for _ in range(_MOST_HALVINGS):
        if loss(share) <= bound:
            return float(share)
        share /= 2
    return 0.0


def _leading_gaussian(centring: Centring, base: Array, widths: Array) -> Affine:
    """Over (w, scales), from the mean gradient among `base` at the reference and `widths` either side of it."""
    size, count = centring.likelihood.located, len(widths)
    widths = widths.clip(1e-3, 0.7)
    nudges = np.vstack([np.zeros(count), np.diag(widths), -np.diag(widths)])
    places = np.hstack([np.zeros((len(nudges), size)), centring.reference + nudges])
    gradients = _averaged(centring, base, places)[1]
    up, down = gradients[1 : count + 1], gradients[count + 1 :]
    crossed, hessian = np.hsplit((up - down) / (2 * widths[:, None]), [size])
    slope = gradients[0, size:] + (up + down - 2 * gradients[0])[:, size:].diagonal() / 4

    # Where w's curvature is 1, as it should be, its mean moves by −crossed for each unit of the scales.
    values, axes = np.linalg.eigh((hessian + hessian.T) / 2 - crossed @ crossed.T)
    root = axes / np.sqrt(np.maximum(np.abs(values), _WIDEST_SD**-2))
    factor = np.block([[np.eye(size), -crossed.T @ root], [np.zeros((count, size)), root]])
    step = -factor[:, size:] @ (root.T @ (slope - crossed @ gradients[0, :size]))
    return Affine(np.append(np.zeros(size), centring.reference) + step, factor)
