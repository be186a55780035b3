"""A factor's baseline, order and spellings; and which value of an outcome is the event."""

from collections.abc import Iterator

import numpy as np

from evi_service.engine.regression.concerns.case import Case
from evi_service.engine.regression.concerns.scales import natural_order
from evi_service.engine.regression.design.encoding import Response
from evi_service.engine.regression.design.levels import asked_order
from evi_service.engine.regression.design.planning import Design
from evi_service.engine.regression.design.response import event_warning, stated_event
from evi_service.engine.regression.report import Concern
from evi_service.engine.tables.table import Column, quote_all

RARE, ORDER, CASE, EVENT = "rare_baseline", "level_order", "joined_case", "unclear_event"

# A baseline is rare with fewer rows than this, if another level has this many times more.
_RARE_ROWS, _RARITY = 5, 10
# With more levels than this, a factor is there to be adjusted for, and nobody reads its contrasts.
_READ_LEVELS = 12


def levels(case: Case, design: Design) -> Iterator[Concern]:
    for name, order in design.encoding.factors().items():
        if len(order) > 2 and asked_order(case.options, case.table, name) is None:
            yield from _baseline(case, design, case.table.column(name), order)
    for column in (*case.predictors, *filter(None, [case.outcome])):
        if column.doubtful_case and case.is_open(CASE, column):
            message = (
                f"In column {column.name!r}, spellings among {quote_all(column.doubtful_case)} that differ only in "
                "case were read as one level. Each is common, so the case may carry meaning."
            )
            fix = case.fixes.read(f"Keep the case in {column.name!r}", "exact_case", [column.name])
            yield case.concern(CASE, [column], message, fix, "They mean the same")


def _baseline(case: Case, design: Design, column: Column, order: list[str]) -> Iterator[Concern]:
    cells = design.train.cells
    counts = dict(
        zip(order, np.bincount(cells.positions(column.name, order), cells.weights, len(order)), strict=True)
    )
    commonest = max(order, key=lambda level: counts[level])

    def is_rare(level: str) -> bool:
        return bool(counts[level] < _RARE_ROWS and counts[commonest] >= _RARITY * max(counts[level], 2))

    natural = natural_order(order) if column.type == "text" and not column.declared_levels else None
    if is_rare(order[0]) and case.is_open(RARE, column):
        message = (
            f"The baseline of {column.name!r} is {order[0][:60]!r}, which only {counts[order[0]]:g} of the rows have. "
            "Every other level is set against it, so all their intervals are wide and hide how they differ."
        )
        first = natural[0] if natural and not is_rare(natural[0]) else commonest
        wanted = [first, *(level for level in natural or [] if level != first)]
        fix = case.fixes.order(f"Make {first[:60]!r} the baseline of {column.name!r}", column.name, wanted)
        yield case.concern(RARE, [column], message, fix, "Keep this baseline", len(order) <= _READ_LEVELS)
    elif natural and natural != order and not is_rare(natural[0]) and case.is_open(ORDER, column):
        message = (
            f"The levels of {column.name!r} are sorted as text, from the baseline {order[0][:60]!r}. By their meaning "
            f"they run {quote_all(natural)}."
        )
        fix = case.fixes.order(f"Put the levels of {column.name!r} in that order", column.name, natural)
        yield case.concern(ORDER, [column], message, fix, "Keep this order", serious=False)


def event(case: Case, design: Design) -> Iterator[Concern]:
    response, column = design.encoding.response, case.outcome
    both, positive = response.variable.levels or [], response.positive
    if (
        column is None
        or positive is None
        or case.options.positive is not None
        or not case.is_open(EVENT, column)
    ):
        return
    if asked_order(case.options, case.table, column.name) is not None:
        return
    other = both[1 - both.index(positive)]
    if both == ["1", "2"]:
        message = (
            f"The outcome {column.name!r} is coded 1 and 2, and 1 was taken for the event. Other programs model 2. "
            "If 2 is the event, every effect is reversed."
        )
    elif stated_event(both) is None and not column.declared_levels:
        message = (
            f"Nothing says which value of {column.name!r} is the event, so {positive[:60]!r} was taken, as it sorts "
            f"last. For the chance of {other[:60]!r}, every effect is reversed."
        )
    else:
        return
    fixes = case.fixes
    # A word names its own event wherever the result is shown. A code does not.
    yield case.concern(
        EVENT, [column], message, fixes.positive(other), fixes.positive(positive), both == ["1", "2"]
    )


def beside_concerns(warnings: list[str], concerns: list[Concern], response: Response) -> list[str]:
    """The warnings to show with these concerns: not the one about the event, if a concern says the same."""
    if response.positive is None or all(concern.code != EVENT for concern in concerns):
        return warnings
    said = event_warning(response.variable.name, response.variable.levels or [], response.positive)
    return [warning for warning in warnings if warning != said]
