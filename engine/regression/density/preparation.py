"""From a design to standardised rows in the form that its family sweeps."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from evi_service.engine.core.affine import gram_root
from evi_service.engine.core.models import Array
from evi_service.engine.regression.density.blocks import row_blocks, transform_rows
from evi_service.engine.regression.density.sweeps import Rows
from evi_service.engine.regression.density.units import Units
from evi_service.engine.regression.design.cells import SMALLEST
from evi_service.engine.regression.design.matrices import design_columns, offset_of
from evi_service.engine.regression.design.planning import Design
from evi_service.engine.regression.families.base import Indices, Recipe, fits_float32

_FEWEST_MERGED, _MOST_DISTINCT = 400, 0.6


@dataclass(frozen=True)
class Prepared:
    units: Units
    recipe: Recipe
    rows: Rows
    sds: Array  # of each design column, in the data's units; 0 for an indicator


def prepare_rows(design: Design, standardize: bool, dtype: DTypeLike) -> Prepared:
    """Each column is shifted and scaled in float64 before it is rounded to `dtype`. A constant one keeps its scale."""
    encoding, cells, outcome = design.encoding, design.train.cells, design.train.outcome
    family, width, offset = encoding.family, len(encoding.names), offset_of(encoding, cells)
    centre, unit = family.centre_and_unit(outcome, offset)
    centred = encoding.intercept or not family.has_intercept
    recipe = family.recipe(outcome, unit)

    shift, scale, sds = np.zeros(width), np.ones(width), np.zeros(width)
    matrix = np.empty((len(cells) if recipe.rows is None else len(recipe.rows), width), dtype, order="F")
    for position, column in enumerate(design_columns(encoding.terms, cells)):
        mean, sd, _ = cells.moments(column)
        if standardize and position >= encoding.intercept:
            shift[position], scale[position] = mean * centred, sd if sd > SMALLEST else 1
        indicator = abs(mean * (1 - mean) - sd**2) < 1e-12 and column[0] in (0, 1)
        sds[position] = 0 if indicator else sd
        matrix[:, position] = recipe.apply((column - shift[position]) / scale[position])

    centre *= encoding.intercept
    base = None
    if centre or offset is not None or recipe.shift is not None:
        base = np.full(len(cells), centre / unit) + (0 if offset is None else offset / unit)
        base = recipe.apply(base if recipe.shift is None else base + recipe.shift)
    rows = Rows(matrix, base, recipe.y, recipe.weights).cast(dtype)
    return Prepared(Units(shift, scale, centre, unit, encoding.intercept), recipe, rows, sds)


def merged_rows(rows: Rows) -> tuple[Rows, Indices | slice]:
    """Identical rows as one with their summed weight, where that pays; and which of `rows` stands for each."""
    if len(rows) < _FEWEST_MERGED:
        return rows, slice(None)
    parts = [each for each in (rows.offset, rows.y) if each is not None]
    mix = np.random.default_rng(0).normal(size=(rows.matrix.shape[1] + len(parts), 1))
    keys = transform_rows(rows.matrix, mix[len(parts) :], np.float64)[:, 0]
    for part, factor in zip(parts, mix, strict=False):
        keys += part * factor
    if np.count_nonzero(np.diff(np.sort(keys))) > _MOST_DISTINCT * len(rows):
        return rows, slice(None)
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    # Equal keys make equal rows likely, and not certain.
    if not all(np.array_equal(column, column[first][group]) for column in (*rows.matrix.T, *parts)):
        return rows, slice(None)
    weights = np.bincount(group, rows.weights).astype(np.float64)
    # A row's rounding grows with its weight, and with its count.
    exact = fits_float32(weights if rows.y is None else weights * np.maximum(rows.y[first], 1))
    return replace(rows.take(first), weights=weights).cast(rows.matrix.dtype if exact else np.float64), first


def least_squares_rows(rows: Rows) -> Rows:
    """At most one row more than there are columns, with the same weighted sum of t² for any coefficients."""
    upper: Array = np.empty((0, rows.matrix.shape[1] + 1))
    for span in row_blocks(slice(0, len(rows)), 1 + rows.matrix.shape[1] // 16):
        block = rows.take(span)
        padded = np.column_stack(
            [block.matrix, np.zeros(len(block)) if block.offset is None else block.offset]
        )
        upper = gram_root(
            np.vstack([upper, padded if block.weights is None else padded * np.sqrt(block.weights)[:, None]])
        )
    return Rows(upper[:, :-1], upper[:, -1])
