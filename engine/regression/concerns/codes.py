"""Numbers that are no amounts: postal codes, numbered categories, and dates as a spreadsheet counts them."""

import datetime
from collections.abc import Iterator

import numpy as np
from scipy import special

from evi_service.engine.regression.concerns import names
from evi_service.engine.regression.concerns.case import Case
from evi_service.engine.regression.concerns.identifiers import FEWEST_GROUPS
from evi_service.engine.regression.design.planning import Design
from evi_service.engine.regression.report import Concern
from evi_service.engine.tables.distinct import without_gaps
from evi_service.engine.tables.gaps import rules_by_column
from evi_service.engine.tables.table import Column

CODE, DATE = "code_as_number", "date_as_number"

_EXCEL_EPOCH = datetime.date(1899, 12, 30)
# Days since then: 1920 to 2050 under a date's name, and 2000 to 2035 under any other.
_NAMED_DAYS, _RECENT_DAYS = (7_306, 54_789), (36_526, 49_310)
# A factor can afford this many levels. More are better off as group effects.
_MOST_LEVELS = 30
_CHANCE = 0.001


def codes(case: Case, design: Design) -> Iterator[Concern]:
    rules = case.table.info.read_as
    for column in case.slopes:
        if column.levels is not None and len(column.levels) < 3:
            continue
        if rules.as_number and rules_by_column(rules, [column.name], strict=False)[0].as_number:
            continue
        if _are_days(case, column):
            yield from _date_concern(case, column)
        elif case.table.values(column).dtype.is_integer():
            yield from _code_concern(case, design, column)


def _are_days(case: Case, column: Column) -> bool:
    values = case.table.values(column)
    if (first := values[0]) is not None and not _NAMED_DAYS[0] <= first <= _NAMED_DAYS[1]:
        return False
    days = without_gaps(values).to_numpy()
    if column in names.DATE:
        return bool(_NAMED_DAYS[0] <= days.min() and days.max() <= _NAMED_DAYS[1])
    if not (_RECENT_DAYS[0] <= days.min() and days.max() <= _RECENT_DAYS[1]):
        return False
    unrounded = column.levels is None and days.dtype.kind == "i" and bool((days % 10).any())
    return column in names.MOMENT or (unrounded and column not in names.AMOUNT and column not in names.CODE)


def _date_concern(case: Case, column: Column) -> Iterator[Concern]:
    if case.is_open(DATE, column):
        first = without_gaps(case.table.values(column))[0]
        message = (
            f"Column {column.name!r} seems to hold dates as counts of days: in a spreadsheet, {first:g} is "
            f"{_EXCEL_EPOCH + datetime.timedelta(first)}. It has a slope, though dates are otherwise left out."
        )
        fix = case.fixes.leave_out([column.name])
        yield case.concern(DATE, [column], message, fix, "Keep it as a trend", not case.is_chosen(column))


def _code_concern(case: Case, design: Design, column: Column) -> Iterator[Concern]:
    few = column.levels is not None
    # An identifier with more levels has a concern of its own.
    surely = column in names.CODE or (
        column in names.IDENTIFIER and few and len(column.levels or []) < FEWEST_GROUPS
    )
    if not (surely or (few and column in names.CATEGORY)) or not case.is_open(CODE, column):
        return
    values, positions = np.unique(design.train.cells.numbers(column.name), return_inverse=True)
    if len(values) < 3 or (not surely and (values[0] not in (0, 1) or values[-1] > 2 * len(values))):
        return
    message = (
        f"Column {column.name!r} has one slope, though its {len(values):,} numbers may be codes, whose order and "
        "distances mean nothing."
    )
    serious = surely or _bends(design, values, positions)
    if serious and not surely:
        message += " The outcome does not follow a line along them."
    if 2 * len(values) > len(positions):
        fix = case.fixes.leave_out([column.name])
    else:
        fix = (case.fixes.as_levels if len(values) <= _MOST_LEVELS else case.fixes.group_by)(column.name)
    yield case.concern(
        CODE, [column], message, fix, "It is an amount", serious and not case.is_chosen(column)
    )


def _bends(design: Design, values: np.ndarray, positions: np.ndarray) -> bool:
    """Whether the outcome's means at `values` stray from a line by more than chance: a test of lack of fit."""
    outcome = design.train.outcome
    y = outcome.y if outcome.trials is None else outcome.y / outcome.trials
    sizes = np.bincount(positions, outcome.repeats)
    means = np.bincount(positions, outcome.repeats * y) / sizes
    within, spare = outcome.repeats @ (y - means[positions]) ** 2, sizes.sum() - len(values)
    x, centred = values - np.average(values, weights=sizes), means - np.average(means, weights=sizes)
    misfit = sizes @ (centred - x * ((sizes * x) @ centred / (sizes @ x**2))) ** 2
    if spare < 1 or within <= 0:
        return False
    return bool(
        special.fdtrc(len(values) - 2, spare, misfit / (len(values) - 2) / (within / spare)) < _CHANCE
    )
