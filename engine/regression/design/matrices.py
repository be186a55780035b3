"""Rows as the numbers that a model multiplies its parameters with."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.regression.design.cells import UNKNOWN, Cells
from evi_service.engine.regression.design.encoding import Encoding, Group, Part, Term
from evi_service.engine.regression.families.base import Indices


@dataclass(frozen=True)
class Membership:
    """The rows' part in one group."""

    levels: Indices  # each row's, or UNKNOWN
    matrix: Array  # (rows, group's width)


@dataclass(frozen=True)
class Encoded:
    matrix: Array  # (rows, len(positions)), in the data's own units
    positions: Indices  # of its columns among the design's
    offset: Array | None
    memberships: list[Membership]


def encode(encoding: Encoding, cells: Cells, involving: str | None = None) -> Encoded:
    """With `involving`, fixed terms that do not depend on that column are left out."""
    wanted = [involving is None or involving in term.columns() for term in encoding.terms]
    terms = [term for term, keep in zip(encoding.terms, wanted, strict=True) if keep]
    positions = np.flatnonzero(np.repeat(wanted, [term.width for term in encoding.terms]))
    memberships = [membership(group, cells) for group in encoding.groups]
    return Encoded(_matrix(terms, cells), positions, offset_of(encoding, cells), memberships)


def design_columns(terms: list[Term], cells: Cells) -> Iterator[Array]:
    """One at a time, so that no float64 copy of a tall design is needed."""
    for term in terms:
        yield from _products(term.parts, cells) if term.parts else [np.ones(len(cells))]


def offset_of(encoding: Encoding, cells: Cells) -> Array | None:
    return np.sum([cells.values(offset) for offset in encoding.offsets], axis=0) if encoding.offsets else None


def membership(group: Group, cells: Cells) -> Membership:
    """A table that lacks a grouping column has no known level."""
    levels, own = np.zeros(len(cells), np.intp), np.zeros(group.size, np.intp)
    for variable, positions in zip(group.by, group.cells, strict=True):
        names = variable.levels or []
        found = np.full(len(cells), UNKNOWN)
        if cells.has(variable.name):
            found = cells.positions(variable.name, names, allow_unknown=True)
        # The group's levels are sorted by their cells, so numbering the combinations so far keeps their order.
        keys, own = np.unique(own * len(names) + positions, return_inverse=True)
        wanted = levels * len(names) + found
        nearest = np.searchsorted(keys, wanted).clip(0, len(keys) - 1)
        levels = np.where(
            (levels != UNKNOWN) & (found != UNKNOWN) & (keys[nearest] == wanted), nearest, UNKNOWN
        )
    return Membership(levels, _matrix(group.terms, cells))


def _matrix(terms: list[Term], cells: Cells) -> Array:
    matrix = np.empty((len(cells), sum(term.width for term in terms)), order="F")
    for position, column in enumerate(design_columns(terms, cells)):
        matrix[:, position] = column
    return matrix


def _products(parts: list[Part], cells: Cells) -> Iterator[Array]:
    *earlier, last = parts
    if not earlier:
        return _columns(last, cells)
    faster = list(_products(earlier, cells))
    return (first * second for second in _columns(last, cells) for first in faster)


def _columns(part: Part, cells: Cells) -> Iterator[Array]:
    variable = part.variable
    if variable.levels is not None:
        positions = cells.positions(variable.name, variable.levels)
        return (
            (positions == level).astype(np.float64) for level in range(not part.full, len(variable.levels))
        )
    values = cells.values(variable)
    return iter(variable.basis.columns(values) if variable.basis else [values])
