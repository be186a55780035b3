"""A batch is one group's effects on one predictor. All batches share a vector of effects and a vector of scales."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from evi_service.engine.core.models import Array
from evi_service.engine.regression.design.cells import SMALLEST
from evi_service.engine.regression.design.matrices import membership
from evi_service.engine.regression.design.planning import Design
from evi_service.engine.regression.families.base import Recipe


@dataclass(frozen=True)
class Batch:
    width: int  # effects for each level
    size: int  # levels
    correlated: bool
    effects: slice  # column by column, and within a column level by level
    scales: slice  # the log of each column's sd, and then a number for each correlation
    column_sds: Array  # effects are on columns that were divided by these
    position: int  # among the batches, as they are reported

    def of(self, effects: Array) -> Array:
        """Its part of (all effects, count), as a view (width, size, count)."""
        return effects[self.effects].reshape(self.width, self.size, -1)


def lay_out(design: Design, recipe: Recipe) -> tuple[list[Batch], sparse.csr_array]:
    """The batches, those with few levels first; and Z, whose rows are each predictor's swept rows in turn."""
    groups, cells = design.encoding.groups, design.train.cells
    predictors = len(design.encoding.family.predictors)
    rows = len(cells) if recipe.rows is None else len(recipe.rows)
    shape = predictors, rows, sum(group.width for group in groups)
    values, columns = np.empty(shape), np.empty(shape, np.int32)
    batches, effects, scales, filled = [], 0, 0, 0
    for number, group in sorted(enumerate(groups), key=lambda pair: pair[1].size):
        members = membership(group, cells)
        sds = np.array([cells.moments(column)[1] for column in members.matrix.T])
        sds[sds <= SMALLEST] = 1
        levels = members.levels if recipe.rows is None else members.levels[recipe.rows]
        for predictor in range(predictors):
            for c, column in enumerate(members.matrix.T):
                values[predictor, :, filled + c] = recipe.apply(column / sds[c])
                columns[predictor, :, filled + c] = effects + c * group.size + levels
            own_effects = slice(effects, effects := effects + group.width * group.size)
            own_scales = slice(scales, scales := scales + group.width + len(group.pairs))
            position = number * predictors + predictor
            batches.append(
                Batch(group.width, group.size, bool(group.pairs), own_effects, own_scales, sds, position)
            )
        filled += group.width
    starts = np.arange(0, values.size + 1, filled, dtype=np.int32)
    return batches, sparse.csr_array((values.ravel(), columns.ravel(), starts), (predictors * rows, effects))


def level_blocks(matrix: sparse.csr_array, batch: Batch) -> Array:
    """(width, width, size): each level's own block of a symmetric matrix over all effects."""
    blocks = np.empty((batch.width, batch.width, batch.size))
    for a, b in itertools.combinations_with_replacement(range(batch.width), 2):
        first = batch.effects.start + a * batch.size
        blocks[a, b] = blocks[b, a] = matrix.diagonal((b - a) * batch.size)[first : first + batch.size]
    return blocks


def block_matrix(blocks: Array) -> sparse.csr_array:
    """The sparse matrix over one batch's effects that has these `blocks` (width, width, size) and no more."""
    width, _, size = blocks.shape
    columns = np.tile(np.arange(width * size).reshape(width, size).T.ravel(), width)
    return sparse.csr_array((blocks.mT.ravel(), columns, np.arange(0, blocks.size + 1, width)))
