"""Gaps that cost a model its rows, and cells that were taken for gaps and may be none."""

import re
from collections.abc import Iterator

import numpy as np

from evi_service.engine.regression.concerns import names
from evi_service.engine.regression.concerns.case import Case, Mask
from evi_service.engine.regression.report import Concern, Fix
from evi_service.engine.tables.distinct import distinct, numbered
from evi_service.engine.tables.table import Column, level_key, level_text, quote_all
from evi_service.engine.tables.yes_no import truth

LOST, BLANK, WORD = "rows_lost", "blank_means_no", "gap_word"

# Beyond this share of the rows that have an outcome, the rest can hardly be trusted to stand for them all.
_MOST_LOST = 1 / 3
# So too if one class loses over half of its rows, and they are at least this many.
_CLASS_ROWS = 10
# A box needs this many ticks, and as many blanks, to bear on the result.
_BOX_ROWS = 5
_MOST_CLASSES = 10
_TICKS = {"x", "y", "t", "on", "ok", "*", "+"}
_REGIONS = {"EU", "EMEA", "APAC", "LATAM", "MENA", "MEA", "ROW", "ANZ", "ASIA", "OC", "OCE", "EUW", "EUR"}


def gaps(case: Case) -> Iterator[Concern]:
    gappy = [column for column in case.predictors if column.missing]
    skipped = [case.table.column(name) for name in case.question.skipped]
    boxes = [column for column in gappy + skipped if is_box(case, column) and case.is_open(BLANK, column)]
    words = [column for column in gappy if _has_real_na(case, column) and case.is_open(WORD, column)]
    if boxes:
        yield boxes_concern(case, boxes)
    yield from (_word_concern(case, column) for column in words)
    losses = Losses(case, [c for c in gappy if c not in boxes + words and case.is_open(LOST, c)])
    if culprits := losses.culprits():
        yield losses.concern(culprits)
    yield from _few_outcomes(case)


def is_box(case: Case, column: Column) -> bool:
    """Ticked or blank."""
    if not column.missing or column.levels is None or len(column.levels) != 1 or column.unnamed:
        return False
    (tick,), blank = column.levels, case.gaps(column)[case.answered]
    if column.type not in ("text", "number", "boolean") or blank.all() or not blank.any():
        return False
    # Where NA is written out, as R does, a lone word is as likely a constant with gaps.
    return is_tick(column) or (column.type == "text" and not column.gap_words and truth(tick) is None)


def is_tick(column: Column) -> bool:
    tick = level_key((column.levels or [""])[0])
    return truth(tick) is True or tick in _TICKS or (column.type == "text" and tick in level_key(column.name))


def boxes_concern(case: Case, boxes: list[Column]) -> Concern:
    first, all_names, total = boxes[0], [column.name for column in boxes], int(case.answered.sum())
    blanks = [int(case.gaps(column)[case.answered].sum()) for column in boxes]
    message = f"Column {first.name!r} is either {quote_all(first.levels or [])} or blank, like a box to tick."
    if len(boxes) > 1:
        message += f" Such boxes are also {quote_all(all_names[1:])}."
    message += " A blank was read as missing, so the model learns nothing from it."
    serious = any(min(blank, total - blank) >= _BOX_ROWS for blank in blanks)
    fix = case.fixes.blanks_as_no(all_names)
    return case.concern(BLANK, boxes, message, fix, "A blank means unknown", serious)


def _has_real_na(case: Case, column: Column) -> bool:
    """North America, Namibia or sodium, among other short codes."""
    if not {"NA", "Na"} & set(column.gap_words):
        return False
    levels = column.levels or [*map(str, distinct(case.table.values(column))[:300])]
    element = "NA" not in column.gap_words
    pattern = "[A-Z][a-z]?" if element else "[A-Z]{2,5}"
    coded = sum(bool(re.fullmatch(pattern, level)) for level in levels) >= len(levels) / 2
    return coded and (element or column in names.PLACE or not _REGIONS.isdisjoint(levels))


def _word_concern(case: Case, column: Column) -> Concern:
    word = "NA" if "NA" in column.gap_words else "Na"
    message = (
        f"In column {column.name!r}, {word!r} was read as missing, and {column.missing:,} rows lack a value. Among "
        "such levels it may be a real one, as for North America, Namibia or sodium."
    )
    return case.concern(WORD, [column], message, _keep(case, column, [word]), f"{word} means missing")


def _keep(case: Case, column: Column, words: list[str]) -> Fix:
    description = f"Keep {quote_all(words, 3)} as a level of {column.name!r}"
    return case.fixes.read(description, "keep_in", [f"{column.name}:{word}" for word in words])


def _few_outcomes(case: Case) -> Iterator[Concern]:
    total, answered = case.table.info.rows, int(case.answered.sum())
    if 2 * answered >= total:
        return
    column = max(map(case.table.column, case.outcome_columns), key=lambda each: each.missing)
    # Rows of another kind, as in an export with repeated forms, lack the predictors too.
    others = int(case.complete(case.predictors)[~case.answered].sum())
    if others > answered and case.is_open(LOST, column):
        message = (
            f"Column {column.name!r} has a value in only {total - column.missing:,} of {total:,} rows. The result "
            "holds for such rows, which may differ from the others."
        )
        fix = case.fixes.accept("Model only the rows that have an outcome", LOST, [column.name])
        yield case.concern(LOST, [column], message, fix, fix)


class Losses:
    """What the gaps of some predictors cost, among the rows that have an outcome."""

    def __init__(self, case: Case, columns: list[Column]) -> None:
        self._case, self._columns = case, columns
        self._gaps = {column.name: case.gaps(column)[case.answered] for column in columns}
        self._total = int(case.answered.sum())
        self._classes: dict[str, Mask] = {}
        outcome = case.outcome
        if columns and outcome is not None and len(outcome.levels or []) in range(2, _MOST_CLASSES + 1):
            classes, positions = numbered(case.table.values(outcome))
            positions = positions[case.answered]
            self._classes = {level_text(classes[i]): positions == i for i in np.unique(positions)}

    def culprits(self) -> list[Column]:
        """A few columns without which the loss is bearable, the worst first."""
        counts = np.zeros(self._total, np.int32)
        for gap in self._gaps.values():
            counts += gap
        if not self._gaps or not self._too_many(counts > 0):
            return []
        # Columns come back, the fullest first, for as long as they can.
        lost, culprits = np.zeros(self._total, bool), []
        for column in sorted(self._columns, key=lambda each: self._gaps[each.name].sum()):
            if self._too_many(more := lost | self._gaps[column.name]):
                culprits.append(column)
            else:
                lost = more
        return culprits[::-1]

    def describe(self, culprits: list[Column]) -> str:
        lost = np.logical_or.reduce(list(self._gaps.values()))
        counts = ", ".join(f"{each.name!r} lacks {self._gaps[each.name].sum():,}" for each in culprits[:5])
        counts += f", and {len(culprits) - 5:,} more columns have gaps" * (len(culprits) > 5)
        kept = self._total - lost.sum()
        sentence = f"Gaps leave {kept:,} of the {self._total:,} rows that have an outcome: {counts}."
        if (level := self._emptied_class(lost)) is not None:
            rows = self._classes[level]
            sentence += (
                f" Of the {rows.sum():,} rows whose outcome is {level[:60]!r}, {(rows & ~lost).sum():,} remain, so "
                "whether a cell is filled in depends on the outcome."
            )
        return sentence

    def concern(self, culprits: list[Column]) -> Concern:
        case, first = self._case, culprits[0]
        message = f"{self.describe(culprits)} The rows that remain may differ from the others."
        lost = np.logical_or.reduce(list(self._gaps.values()))
        alone = sum(bool(column.missing) for column in case.table.info.columns) == 1
        if first.gap_words and alone and self._emptied_class(lost) is None:
            message += f" The gaps are written {quote_all(first.gap_words)}, which may be a level of its own."
            fix = _keep(case, first, first.gap_words)
        elif len(culprits) == len(case.predictors):  # without them there would be no model
            fix = case.fixes.accept("Model only the complete rows", LOST, [each.name for each in culprits])
        else:
            fix = case.fixes.leave_out([column.name for column in culprits])
        return case.concern(LOST, culprits, message, fix, "Model only the complete rows")

    def _too_many(self, lost: Mask) -> bool:
        return lost.sum() > _MOST_LOST * self._total or self._emptied_class(lost) is not None

    def _emptied_class(self, lost: Mask) -> str | None:
        """One that loses most of its rows, and a far larger share than the others do."""
        all_lost = np.count_nonzero(lost)
        for level, rows in self._classes.items():
            size, gone = np.count_nonzero(rows), np.count_nonzero(rows & lost)
            enough = gone >= _CLASS_ROWS or (gone == size and len(self._classes) == 2)
            if enough and 2 * gone > size and gone * (self._total - size) > 2 * (all_lost - gone) * size:
                return level
        return None
