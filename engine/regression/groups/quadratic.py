"""The quadratic that stands for the likelihood among an ensemble of points: its mean slopes and curvatures."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from evi_service.engine.core.models import Array
from evi_service.engine.regression.density.posterior import row_derivatives
from evi_service.engine.regression.density.sweeps import Rows
from evi_service.engine.regression.groups.likelihood import Block, Likelihood

_STEP = 1e-4


@dataclass(frozen=True)
class Ensemble:
    located: Array  # (located, count)
    scales: Array  # (scales,), the same for all
    effects: Array  # (effects, count)


@dataclass(frozen=True)
class Quadratic:
    by_located: Array
    by_effects: Array
    of_located: Array  # the Hessian's three blocks
    crossed: Array  # (effects, located)
    of_effects: sparse.csr_array

    @classmethod
    def of(cls, likelihood: Likelihood, ensemble: Ensemble) -> "Quadratic":
        fixed, size = likelihood.fixed, likelihood.located
        predictors, count = fixed.shape[0], fixed.coefficients
        centre = ensemble.located.mean(axis=1, keepdims=True)
        extras = likelihood.extras(centre, ensemble.scales[:, None])
        if likelihood.family.least_squares:
            ensemble = Ensemble(centre, ensemble.scales, ensemble.effects.mean(axis=1, keepdims=True))

        # The last column of these two is the gradient.
        own, crossed = np.zeros((size, size + 1)), np.zeros((likelihood.effects, size + 1))
        curvatures = []
        for block in likelihood.blocks:
            x, weights = block.rows.matrix.astype(np.float64), block.rows.weights
            curvature, others, of_extras = _averaged(likelihood, block, ensemble, extras)
            spread = (curvature[..., None] * x[:, None]).reshape(predictors, len(x), count)
            moved = np.concatenate([spread, others], axis=2)
            own[:count] += (block.rows.weighted(x.T) @ moved).reshape(count, size + 1)
            own[count:, count:] += of_extras
            crossed[block.touched] += block.gathering @ moved.reshape(-1, size + 1)
            curvatures.append(curvature if weights is None else curvature * weights[:, None])
        own[count:, :count] = own[:count, count:-1].T

        own[:count, :count] += fixed.prior.precision()
        own[:count, -1] += fixed.prior.evaluate(centre[:count].T)[1][0]
        if fixed.extra_loss is not None and likelihood.has_cuts:
            slopes = fixed.extra_loss(extras + _STEP * np.eye(len(extras.T) + 1, len(extras.T), -1))[1]
            own[count:, count:-1] += (slopes[1:] - slopes[0]) / _STEP
            own[count:, -1] += slopes[0]
        of_effects = _gram(likelihood.members, np.concatenate(curvatures, axis=1))
        return cls(own[:, -1], crossed[:, -1], own[:, :-1], crossed[:, :-1], of_effects)


def _averaged(
    likelihood: Likelihood, block: Block, ensemble: Ensemble, extras: Array
) -> tuple[Array, Array, Array]:
    """Unweighted, for each row: its curvatures (predictors, rows, predictors); and its cross derivatives with the
    cuts, then its slope. Last, the block's Hessian in the cuts, then its gradient."""
    rows, count, cuts = block.rows, ensemble.located.shape[1], len(extras.T) * likelihood.has_cuts
    t = block.predictors(likelihood.coefficients(ensemble.located), ensemble.effects)
    y, weights = (None if each is None else np.repeat(each, count) for each in (rows.y, rows.weights))
    repeated = Rows(np.empty((len(rows) * count, 0)), None, y, weights).cast(np.float64)
    local = row_derivatives(likelihood.family, repeated, t.reshape(len(t), -1, 1), extras)
    terms = np.concatenate([local.curvatures, local.crossed[..., :cuts], local.slopes[..., None]], axis=2)
    terms = np.einsum("prcd->prd", terms.reshape(*t.shape, -1)) / count
    if rows.weights is not None:
        terms /= rows.weights[:, None]
    curvatures = terms[..., : len(t)]
    if not likelihood.family.log_concave:
        curvatures = curvatures.clip(0, None)
    of_extras = np.column_stack([local.of_extras, local.by_extras])[:cuts, -cuts - 1 :] / count
    return curvatures, terms[..., len(t) :], of_extras


def _gram(members: sparse.csr_array, curvatures: Array) -> sparse.csr_array:
    """Zᵀ·W·Z. Every row of Z has as many entries, so W·Z can be written down."""
    predictors, rows, _ = curvatures.shape
    values, columns = (
        each.reshape(predictors, rows, -1).swapaxes(0, 1) for each in (members.data, members.indices)
    )
    values = curvatures[..., None] * values
    starts = np.arange(0, values.size + 1, values[0, 0].size)
    weighted = sparse.csr_array(
        (values.ravel(), np.broadcast_to(columns, values.shape).ravel(), starts), members.shape
    )
    return sparse.csr_array(members.T @ weighted)
