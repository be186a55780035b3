"""Columns that say how much a row counts, and are no predictors."""

import math
from collections.abc import Iterator

import numpy as np
import polars as pl

from evi_service.engine.regression.concerns import names
from evi_service.engine.regression.concerns.case import Case
from evi_service.engine.regression.design.planning import Design
from evi_service.engine.regression.report import Concern
from evi_service.engine.tables.distinct import without_gaps
from evi_service.engine.tables.table import Column

FREQUENCIES, SAMPLING = "frequency_weights", "sampling_weights"

_MOST_DIMENSIONS = 16
_NOT_FREQUENCIES = (
    "Sampling weights are not frequencies: as `weights` they would make the intervals wrong. Without them the "
    "result describes the sample; adding the columns that they were made from brings it nearer to the population."
)


def weights(case: Case, design: Design) -> Iterator[Concern]:
    response = design.encoding.response
    if response.weights is not None:
        if (column := case.table.column(response.weights.name)) in names.SAMPLING_WEIGHT:
            yield from misused_weights(case, column)
        return
    for column in case.slopes:
        if _are_sampling_weights(case, column) and case.is_open(SAMPLING, column):
            message = f"Column {column.name!r} looks like a survey's weights, yet is a predictor. {_NOT_FREQUENCIES}"
            fix = case.fixes.leave_out([column.name])
            yield case.concern(
                SAMPLING, [column], message, fix, "It is a measurement", not case.is_chosen(column)
            )
    if response.trials is None and (counts := _cell_counts(case)) and case.is_open(FREQUENCIES, counts):
        total = int(design.train.cells.series(counts.name).cast(pl.Int64).sum())
        message = (
            f"Column {counts.name!r} seems to say how often each row occurred: each combination of the other columns "
            f"stands once. The model counts {len(design.train):,} observations where there would be {total:,}."
        )
        fix = case.fixes.weigh_by(counts.name)
        yield case.concern(
            FREQUENCIES, [counts], message, fix, "Each row counts once", not case.is_chosen(counts)
        )


def misused_weights(case: Case, column: Column) -> Iterator[Concern]:
    if case.is_open(SAMPLING, column):
        message = f"Column {column.name!r} looks like a survey's weights. {_NOT_FREQUENCIES}"
        fix = case.fixes.leave_out([column.name], weights=None)
        yield case.concern(SAMPLING, [column], message, fix, "They are frequencies")


def _are_sampling_weights(case: Case, column: Column) -> bool:
    named = column in names.SAMPLING_WEIGHT
    if not named and column not in names.WEIGHT:
        return False
    values = without_gaps(case.table.values(column)).to_numpy()
    if named:
        return bool(
            values.min() >= 0 and len(column.levels or "many") > 1 and not np.isin(values, (0, 1)).all()
        )
    # Under a name that a body's weight has too, they must be scaled to about 1.
    return bool(
        values.dtype.kind == "f" and 0 < values.min() < 0.7 and 0.8 < values.mean() < 2 and len(values) >= 50
    )


def _cell_counts(case: Case) -> Column | None:
    """The counts of a contingency table that was written out with a row for each cell."""
    table, outcome = case.table, case.outcome
    if outcome is None or outcome.levels is None or len(table.info.columns) > _MOST_DIMENSIONS:
        return None
    columns = [c for c in table.info.columns if c is outcome or not _numbers_rows(case, c)]
    free = {c.name for c in (*case.slopes, *case.unused)}
    candidates = [c for c in columns if c.name in free and table.values(c).dtype.is_integer()]
    named = [c for c in candidates if c in names.COUNT or c in names.FREQUENCY]
    for column in named or candidates:
        others = [c for c in columns if c is not column]
        # Empty cells may be left out. But under a name that does not tell, the table must be complete.
        cells = math.prod(len(each.levels) if each.levels else math.inf for each in others)
        if column not in names.FREQUENCY and table.info.rows < cells / (10 if named else 1):
            continue
        counts = without_gaps(table.values(column)).to_numpy()
        if not len(counts) or counts.min() < 0 or counts.max() < 2:
            continue
        frame = pl.DataFrame([table.values(each) for each in others])
        # Each cell stands once, and the same predictors stand with several outcomes.
        rest = frame.drop(table.values(outcome).name)
        if frame.n_unique() == frame.height and (rest.n_unique() if rest.width else 1) <= 0.8 * frame.height:
            return column
    return None


def _numbers_rows(case: Case, column: Column) -> bool:
    suspect = column.unnamed or column.name in case.question.skipped or column in names.IDENTIFIER
    return (suspect or column.name in ("rownames", "X")) and case.table.values(column).is_unique().all()
