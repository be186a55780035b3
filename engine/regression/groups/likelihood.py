"""Everything in a multilevel posterior but the groups' own priors, in passes over blocks of rows.

The parameters come in three arrays, each (…, count). `located` holds the coefficients, `scales` the batches' scales,
and `effects` the rest. The family's extras end `scales`; but cuts, which stand in for an intercept, end `located`.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from evi_service.engine.core.models import Array
from evi_service.engine.core.parallel import map_pieces, slices
from evi_service.engine.regression.density.posterior import Posterior
from evi_service.engine.regression.density.sweeps import Rows
from evi_service.engine.regression.families.base import Indices
from evi_service.engine.regression.groups.batches import Batch

# With a few dozen chains, so many rows stay in the cache.
_BLOCK_ROWS = 2560


@dataclass(frozen=True)
class Block:
    rows: Rows
    members: sparse.csr_array  # its rows of Z
    touched: Indices | slice  # the effects that bear on them
    gathering: sparse.csr_array  # those columns of `members`, transposed and weighted

    def predictors(self, coefficients: Array, effects: Array) -> Array:
        t = self.rows.predictors(coefficients)
        t += (self.members @ effects).reshape(t.shape)
        return t


class Likelihood:
    def __init__(self, fixed: Posterior, batches: list[Batch], members: sparse.csr_array) -> None:
        self.fixed, self.family, self.batches, self.members = fixed, fixed.family, batches, members
        self.dtype, self.has_cuts = fixed.rows.matrix.dtype, not fixed.family.has_intercept
        self.located = fixed.dim if self.has_cuts else fixed.coefficients
        self.spreads = batches[-1].scales.stop  # how many of the scales are the batches'
        self.scales = self.spreads + fixed.dim - self.located
        self.effects, rows = members.shape[1], len(fixed.rows)
        size = math.ceil(rows / math.ceil(rows / _BLOCK_ROWS))
        self.blocks = [self._block(span) for span in slices(slice(0, rows), size)]

    def extras(self, located: Array, scales: Array) -> Array:
        """(count, extras), as the family takes them."""
        return (located[self.fixed.coefficients :] if self.has_cuts else scales[self.spreads :]).T

    def joined(self, coefficients: Array, spreads: Array, extras: Array) -> tuple[Array, Array]:
        """`located` and `scales`."""
        if self.has_cuts:
            return np.concatenate([coefficients, extras]), spreads
        return coefficients, np.concatenate([spreads, extras])

    def coefficients(self, located: Array) -> Array:
        return located[: self.fixed.coefficients].reshape(*self.fixed.shape, located.shape[1])

    def evaluate(
        self, located: Array, scales: Array, effects: Array, with_loss: bool = True
    ) -> tuple[Array, Array, Array, Array]:
        """The loss, and its gradients in the three arrays."""
        fixed, count, extras = self.fixed, located.shape[1], self.extras(located, scales)
        coefficients = self.coefficients(located).astype(self.dtype)
        effects = effects.astype(self.dtype, copy=False)

        def sweep(block: Block) -> tuple[Array | float, Array, Array | float, Array]:
            rows = block.rows
            swept = self.family.sweep(
                block.predictors(coefficients, effects), rows.y, rows.weights, extras, with_loss
            )
            by_effects = block.gathering @ swept.slopes.reshape(-1, count)
            return swept.loss, rows.weighted(rows.matrix.T) @ swept.slopes, swept.by_extras, by_effects

        loss, by_coefficients = fixed.prior.evaluate(located[: fixed.coefficients].T)
        by_coefficients = by_coefficients.T
        by_extras: Array = np.zeros(extras.shape)
        if fixed.extra_loss is not None:
            own, by_extras = fixed.extra_loss(extras)
            loss += own
        by_effects = np.zeros_like(effects)
        width = 2 * fixed.shape[0] * _BLOCK_ROWS * count
        pieces = map_pieces(lambda piece: list(map(sweep, self.blocks[piece])), len(self.blocks), width)
        for block, parts in zip(self.blocks, itertools.chain.from_iterable(pieces), strict=True):
            loss += parts[0]
            by_coefficients += parts[1].reshape(by_coefficients.shape)
            by_extras = by_extras + parts[2]
            by_effects[block.touched] += parts[3]
        return loss, *self.joined(by_coefficients, np.zeros((self.spreads, count)), by_extras.T), by_effects

    def _block(self, span: slice) -> Block:
        rows, (predictors, _), total = self.fixed.rows.take(span), self.fixed.shape, len(self.fixed.rows)
        members = self.members
        if len(rows) < total:
            members = members[
                (total * np.arange(predictors)[:, None] + np.arange(span.start, span.stop)).ravel()
            ]
        members = members.astype(self.dtype)
        touched, columns = np.unique(members.indices, return_inverse=True)
        values = rows.weighted(members.data.reshape(predictors, len(rows), -1).mT).mT.ravel()
        gathering = sparse.csc_array((values, columns, members.indptr), (len(touched), members.shape[0]))
        whole = touched[-1] - touched[0] == len(touched) - 1
        return Block(
            rows, members, slice(touched[0], touched[-1] + 1) if whole else touched, gathering.tocsr()
        )
