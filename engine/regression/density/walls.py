"""Finds the walls of a regression: rows, or bundles of rows, that bound the coefficients on one side only."""

import numpy as np

from evi_service.engine.core.affine import Affine
from evi_service.engine.core.models import Array
from evi_service.engine.regression.density.blocks import row_blocks
from evi_service.engine.regression.density.posterior import Posterior
from evi_service.engine.regression.density.quadrature import hermite_rule
from evi_service.engine.targets.density import Walls

# A row can make a wall if the sd of its t is over this.
_MIN_SD = 0.4
# Rows whose directions have a larger cosine belong to one wall.
_PARALLEL = 0.85
# A wall must supply this share of the curvature across it, and this share of its normal must be new.
_MIN_SHARE, _MIN_NEW = 0.4, 0.6
# A row that supplies less curvature is left out of the search, as are those beyond this number.
_NEGLIGIBLE, _MOST_ROWS = 1e-4, 5000


def find_walls(posterior: Posterior, gaussian: Affine) -> Walls:
    """In the coordinates in which `gaussian` is N(0, I)."""
    units, shares = _pushes(posterior, gaussian)
    dim, waiting, found = posterior.dim, np.ones(len(shares), bool), 0
    normals, basis, blurs = np.empty((dim, dim)), np.empty((dim, dim)), np.empty(dim)
    # In falling order, so the search can end once several bundles in a row have come to nothing.
    patience = 20
    while waiting.any() and patience and found < dim:
        cosines = units @ units[waiting.argmax()]
        members = np.flatnonzero(waiting & (np.abs(cosines) > _PARALLEL))
        waiting[members], patience = False, patience - 1
        if (share := shares[members].sum()) < _MIN_SHARE:
            continue
        normal = (shares[members] * np.sign(cosines[members])) @ units[members] / share
        length = np.linalg.norm(normal)
        new = (normal - basis[:found] @ normal @ basis[:found]) / length
        if (size := np.linalg.norm(new)) > _MIN_NEW:
            normals[found], basis[found], blurs[found] = (
                normal / length,
                new / size,
                np.sqrt(max(1 - length**2, 0)),
            )
            found, patience = found + 1, 20
    return Walls(normals[:found], blurs[:found], convex=dim == posterior.coefficients)


def _pushes(posterior: Posterior, gaussian: Affine) -> tuple[Array, Array]:
    """For each wide row and predictor, the direction in which its loss pushes, and its mean curvature along that."""
    count, (nodes, weights), dtype = posterior.coefficients, hermite_rule(16), posterior.rows.matrix.dtype
    factors = gaussian.factor[:count].reshape(*posterior.shape, posterior.dim).astype(dtype)
    extras = np.tile(gaussian.mean[count:], (len(nodes), 1))
    units, shares = [np.empty((0, posterior.dim), dtype)], [np.empty(0)]
    for span in row_blocks(slice(0, len(posterior.rows)), posterior.dim):
        block = posterior.rows.take(span)
        for k, spread in enumerate(block.matrix @ factors):
            sds = np.sqrt(np.vecdot(spread, spread))
            rows = block.take(wide := np.flatnonzero(sds > _MIN_SD)).cast(np.float64)
            t = rows.predictors(gaussian.mean[:count].reshape(*posterior.shape, 1)).repeat(len(nodes), axis=2)
            t[k] += sds[wide, None] * nodes
            slopes = posterior.family.sweep(t, rows.y, rows.weights, extras, with_loss=False).slopes[k]
            share = rows.weighted(slopes @ (weights * nodes)) * sds[wide]
            signed = -np.copysign(sds[wide], slopes @ weights).astype(dtype)
            units.append((spread[wide] / signed[:, None])[share > _NEGLIGIBLE])
            shares.append(share[share > _NEGLIGIBLE])
    order = np.argsort(-np.concatenate(shares))[:_MOST_ROWS]
    return np.concatenate(units)[order], np.concatenate(shares)[order]
