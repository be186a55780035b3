"""Columns that say whose row it is. They have no slope, and rows that share one are not independent."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import special

from evi_service.engine.core.models import Array
from evi_service.engine.regression.concerns import names
from evi_service.engine.regression.concerns.case import Case
from evi_service.engine.regression.design.matrices import design_columns
from evi_service.engine.regression.design.planning import Design
from evi_service.engine.regression.families.base import Indices
from evi_service.engine.regression.report import Concern
from evi_service.engine.tables.distinct import numbered
from evi_service.engine.tables.table import Column

REPEATED, UNIQUE = "repeated_id", "identifier"

# Fewer levels than this say little about how levels vary, and are better off as a factor.
FEWEST_GROUPS = 8
# Rows per level, from which a column counts as repeated.
_REPEATS = 1.2
# Rows of a group resemble each other if that is beyond this chance, and inflates a variance by this factor.
_CHANCE, _INFLATION = 0.001, 1.2
# Rows times columns² that may be spent on taking the other terms out of the outcome.
_REGRESSION_WORK = 1e8
_ORDERED = names.with_word(
    r"year|yr|time|t|day|days|week|weeks|month|months|hour|period|wave|quarter|date|age|dose|conc\w*|temp\w*|"
    r"trial|session|round|size|depth|distance|dist|level|rank|score|count|number|n|x|row|col|column"
)


@dataclass(frozen=True)
class Runs:
    """How a column's values are spread over the training rows."""

    values: pl.Series
    positions: Indices
    levels: int
    runs: int  # stretches of rows with one value

    @classmethod
    def of(cls, design: Design, column: Column) -> "Runs":
        values = design.train.cells.series(column.name)
        levels, positions = numbered(values)
        return cls(values, positions, len(levels), 1 + int(np.count_nonzero(np.diff(positions))))

    @property
    def repeated(self) -> bool:
        return len(self.values) >= _REPEATS * self.levels

    @property
    def in_blocks(self) -> bool:
        return self.runs <= 1.1 * self.levels


def identifiers(case: Case, design: Design) -> Iterator[Concern]:
    as_levels = case.options.as_levels(case.table) | set(design.encoding.grouping_columns())
    factors = [
        c for c in case.predictors if c.type == "text" and c.name not in as_levels and c in names.IDENTIFIER
    ]
    found = []
    for column in [*(c for c in case.slopes if case.table.values(c).dtype.is_integer()), *factors]:
        if (runs := _as_identifier(case, design, column)) is None:
            continue
        if runs.repeated and case.is_open(REPEATED, column):
            found.append((runs.levels, _as_term(case, column, runs)))
        elif not runs.repeated and column.type == "number" and case.is_open(UNIQUE, column):
            message = (
                f"Column {column.name!r} looks like an identifier, yet has a slope as if it were an amount."
            )
            fix = case.fixes.leave_out([column.name])
            yield case.concern(UNIQUE, [column], message, fix, "It is an amount", not case.is_chosen(column))
    yield from (concern for _, concern in sorted(found, key=lambda each: -each[0]))
    if not found and not design.encoding.groups:
        yield from _ignored(case, design)


def is_repeated(case: Case, column: Column) -> bool:
    """Whether it is named as an identifier, and would do as a grouping."""
    values = case.table.values(column)
    named = column in names.IDENTIFIER or column in names.CLUSTER
    return named and FEWEST_GROUPS <= values.n_unique() <= len(values) / _REPEATS


def _as_identifier(case: Case, design: Design, column: Column) -> Runs | None:
    if column.levels is not None and len(column.levels) < FEWEST_GROUPS:
        return None
    named = column in names.IDENTIFIER
    if not (named or column in names.CLUSTER or column in names.NUMBERED or _starts_in_blocks(case, column)):
        return None
    runs = Runs.of(design, column)
    if runs.levels < FEWEST_GROUPS:
        return None
    if named:
        return runs
    if column in names.CLUSTER:  # `school` may as well be years of schooling
        return runs if runs.repeated and (runs.in_blocks or column.levels is None) else None
    if column in names.NUMBERED and column not in _ORDERED:
        return runs if runs.repeated and runs.in_blocks and runs.levels >= 2 * FEWEST_GROUPS else None
    # Without a telling name: a panel, whose units are numbered and have the same few rows each.
    sizes = np.bincount(runs.positions)
    even = sizes.min() > 1 and np.bincount(sizes).max() >= 0.8 * len(sizes)
    numbers = runs.values.to_numpy()
    years = numbers.min() >= 1800 and numbers.max() <= 2100
    return runs if runs.runs == runs.levels >= 2 * FEWEST_GROUPS and even and not years else None


def _starts_in_blocks(case: Case, column: Column) -> bool:
    """A cheap look, which rules out nearly every column."""
    values = case.table.values(column)
    return len(values) > 2 and values[0] == values[1] and values[-1] == values[-2] and column not in _ORDERED


def _as_term(case: Case, column: Column, runs: Runs) -> Concern:
    use = (
        "has a slope, as if it were an amount"
        if column.type == "number"
        else "has a free coefficient for each"
    )
    message = (
        f"Column {column.name!r} looks like an identifier, with {runs.levels:,} values in {len(runs.values):,} rows, "
        f"and {use}. Rows that share one are not independent, which a group effect allows for."
    )
    fix = case.fixes.group_by(column.name)
    return case.concern(REPEATED, [column], message, fix, "Use it as it is", not case.is_chosen(column))


def _ignored(case: Case, design: Design) -> Iterator[Concern]:
    """The identifier that is not in the model and whose rows resemble each other most, if any do."""
    worst: tuple[float, Column, Runs] | None = None
    candidates = [c for c in case.unused if c in names.IDENTIFIER or c in names.CLUSTER]
    residuals = None
    for column in candidates[:20]:
        if not case.is_open(REPEATED, column):
            return
        if column.type != "text" and not case.table.values(column).dtype.is_integer():
            continue
        runs = Runs.of(design, column)
        named = column in names.IDENTIFIER or column.type == "text" or runs.in_blocks
        if named and runs.repeated and runs.levels >= FEWEST_GROUPS and not runs.values.has_nulls():
            residuals = _residuals(design) if residuals is None else residuals
            if (inflation := _inflation(residuals, runs.positions)) > (worst[0] if worst else _INFLATION):
                worst = inflation, column, runs
    if worst is not None and case.fixes.can_write(worst[1].name):
        inflation, column, runs = worst
        message = (
            f"Rows with the same {column.name!r} resemble each other, but the model takes all {len(runs.values):,} "
            f"as independent. With only {runs.levels:,} of them behind the rows, an interval may be up to "
            f"{inflation**0.5:.1f} times too narrow."
        )
        fix = case.fixes.group_by(column.name)
        yield case.concern(REPEATED, [column], message, fix, "The rows are independent")


def _residuals(design: Design) -> Array:
    """Of least squares, which is near enough for any family. On a large design, the outcome itself."""
    outcome, encoding = design.train.outcome, design.encoding
    y = outcome.y if outcome.trials is None else outcome.y / outcome.trials
    if encoding.family.kind == "levels" and not encoding.family.ordered:
        y = (y == np.bincount(y.astype(np.intp)).argmax()).astype(np.float64)
    if len(y) * (len(encoding.names) + 1) ** 2 > _REGRESSION_WORK:
        return y
    matrix = np.column_stack([np.ones(len(y)), *design_columns(encoding.terms, design.train.cells)])
    matrix[:, 1:] -= matrix[:, 1:].mean(axis=0)
    matrix /= np.maximum(np.abs(matrix).max(axis=0), np.finfo(np.float64).tiny)
    return np.asarray(y - matrix @ np.linalg.lstsq(matrix.T @ matrix, matrix.T @ y, rcond=1e-10)[0])


def _inflation(residuals: Array, positions: Indices) -> float:
    """The design effect of the groups, by a one-way analysis of variance; 1 if their differences may be chance."""
    sizes = np.bincount(positions)
    means = np.bincount(positions, residuals) / sizes
    between, within = sizes @ (means - residuals.mean()) ** 2, ((residuals - means[positions]) ** 2).sum()
    groups, spare = len(sizes) - 1, len(positions) - len(sizes)
    if not between > 1e-12 * len(positions) * residuals.var():
        return 1.0
    ratio = between / groups / max(within / spare, 1e-12 * between)
    if special.fdtrc(groups, spare, ratio) > _CHANCE:
        return 1.0
    size = len(positions) / len(sizes)
    return float(1 + (size - 1) * (ratio - 1) / (ratio + size - 1))
