"""Numbers such as 999 and -9 that stand for no answer."""

import re
from collections.abc import Callable, Iterator

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.regression.concerns import names
from evi_service.engine.regression.concerns.case import Case
from evi_service.engine.regression.design.planning import Design
from evi_service.engine.regression.report import Concern
from evi_service.engine.tables.distinct import without_gaps
from evi_service.engine.tables.gaps import rules_by_column
from evi_service.engine.tables.table import Column, Table, level_key, level_text, quote_all

CODE = "missing_code"

_HIGH = re.compile(r"9+[5-9]?|9{2,}\.9+|9{5,}\.\d+|8{2,}|7{2,}|6{3,}|32767|65535|2147483647")
_LOW = re.compile(r"-([1-9]|9+[5-9]|9+\.9+|8+|7+|6+|32768|2147483648)")
_NO_ANSWER = re.compile(
    r"(-?\d+\W+)?(missing|unknown|unk|refus\w+|declined|(do ?n.?t|do not|does not|not) know\w*|dk|dk/\w+|n/?a|nr|"
    r"no (answer|response|data|opinion)|not (applicable|asked|answered|ascertained|available|stated|recorded|sure)|"
    r"inapplicable|unsure|skipped|prefer not to \w+|can.?t (say|choose)|lost to follow.?up|pending|"
    r"weiß nicht|keine angabe|unbekannt|ne sait pas|nsp|inconnu|no sabe|ns/nc|desconocido)\W*"
)
# How many of a column's outermost values show how its tail thins out.
_TAIL = 10
# How unlikely, in nats, the codes must be as more of that tail.
_SURPRISE = 12
# With more columns than this, one concern names them all.
_SEPARATE = 5


def missing_codes(case: Case, design: Design, spared: set[str]) -> Iterator[Concern]:
    response = design.encoding.response
    suspects = [
        (column, codes_among_numbers(case.table, column))
        for column in case.numbers
        if column.name not in spared
    ]
    if case.outcome is not None and response.positive is not None:
        codes = codes_among_classes(response.variable.levels or [])
        suspects.append((case.outcome, [] if response.positive in codes else codes))
    elif case.outcome is not None and response.family.ordered and case.outcome.type == "text":
        suspects.append((case.outcome, list(filter(_says_no_answer, response.variable.levels or []))))
    elif response.trials is None:
        columns = map(case.table.column, dict.fromkeys(response.variable.expression.columns()))
        suspects += [(c, codes_among_numbers(case.table, c)) for c in columns if c.type == "number"]
    found = [
        (column, kept) for column, codes in suspects if codes and (kept := _unsettled(case, column, codes))
    ]
    for together in [found] if len(found) > _SEPARATE else [[each] for each in found]:
        yield _concern(case, together)


def _unsettled(case: Case, column: Column, codes: list[str]) -> list[str]:
    (rules,) = rules_by_column(case.table.info.read_as, [column.name], strict=False)
    return [code for code in codes if code not in rules.keep] if case.is_open(CODE, column) else []


def _concern(case: Case, found: list[tuple[Column, list[str]]]) -> Concern:
    column, codes = found[0]
    values = without_gaps(case.table.values(column))
    if column.type == "text":
        message = f"The outcome {column.name!r} is {quote_all(codes)} in {values.is_in(codes).sum():,} rows."
    else:
        numbers = values.to_numpy()
        coded = np.isin(numbers, np.array(codes, float))
        rest = numbers[~coded] if not coded.all() else numbers
        message = (
            f"Column {column.name!r} holds {', '.join(codes)} in {coded.sum():,} of its rows, while the others "
            f"lie from {rest.min():.6g} to {rest.max():.6g}."
        )
    if len(found) > 1:
        message += f" Such values are also in {quote_all([each.name for each, _ in found[1:]])}."
    message += " If that stands for no answer, it distorts the result, as it was taken for a real value."
    fix = case.fixes.missing({each.name: codes for each, codes in found})
    return case.concern(CODE, [each for each, _ in found], message, fix, "These are real values")


def codes_among_classes(levels: list[str]) -> list[str]:
    """The levels that mark a gap in an outcome, if just two others remain."""
    codes = [
        level
        for level in levels
        if _says_no_answer(level)
        or _HIGH.fullmatch(level)
        or _LOW.fullmatch(level)
        or level in ("7", "8", ".")
    ]
    if len(levels) - len(codes) == 1 and {"-1", "1"} <= set(levels):
        codes.remove("-1")
    return codes if len(levels) - len(codes) == 2 else []


def codes_among_numbers(table: Table, column: Column) -> list[str]:
    series = table.values(column)
    labelled = [code for code, label in (column.value_labels or {}).items() if _says_no_answer(label)]
    low, high = level_text(series.min()), level_text(series.max())  # type: ignore[arg-type]
    zeros = low == "0" and column in names.NEVER_ZERO
    if not (labelled or zeros or _HIGH.fullmatch(high) or _LOW.fullmatch(low)):
        return []
    values, counts = np.unique(without_gaps(series).to_numpy().astype(np.float64), return_counts=True)
    found = [code for code in labelled if float(code) in values]
    if top := _high_codes(values, counts):
        found += map(level_text, values[-top:].tolist())
        values, counts = values[:-top], counts[:-top]
    found += map(level_text, values[: _low_codes(values, counts)].tolist())
    if zeros and len(values) > _TAIL and values[1] > (values[-1] - values[1]) / 10:
        found.append("0")
    return list(dict.fromkeys(found))


def _says_no_answer(text: str) -> bool:
    return bool(_NO_ANSWER.fullmatch(level_key(text[:100])))


def _high_codes(values: Array, counts: np.ndarray) -> int:
    """How many of the largest `values` are codes."""
    for size in _runs(values[::-1], lambda text: _HIGH.fullmatch(text) or text in ("7", "8")):
        code, rest, times = values[-size], values[:-size], counts[-size:].sum()
        if code < 10:  # only beside a full scale such as 1 to 5, and not beside doses of 1, 3 and 9
            scale = (np.diff(rest) == 1).all() and rest[0] in (0, 1) and code - rest[-1] > 1
            if scale and values[-1] >= 9 and times >= 3 and _stand_apart(values, counts, size):
                return size
        elif _stand_apart(values, counts, size) and (
            # 97 at the end of a scale up to 100 is its ceiling.
            str(int(values[-1])).endswith("99") or code - rest[-1] > (rest[-1] - rest[0]) / 5
        ):
            return size
    return 0


def _low_codes(values: Array, counts: np.ndarray) -> int:
    """How many of the smallest `values` are codes."""
    for size in _runs(values, _LOW.fullmatch):
        code, rest, times = values[size - 1], values[size:], counts[:size].sum()
        if rest[0] < 0:
            if code <= -9 and _stand_apart(-values[::-1], counts[::-1], size):
                return size
        # The only negative values. But -1, 0, 1 is a scale, and so is a centred count.
        elif values[0] <= -7 and (size == 1 or code < -1 or rest[0] > 0 or len(rest) > _TAIL):
            if (times > 1 or code < -9 or rest[0] > 0) and -values[0] not in rest[-1:]:
                return size
        elif len(rest) > 3 and rest[-1] > -3 * values[0] and times > 1:
            step = np.median(np.diff(rest[:_TAIL]))
            apart = rest[0] - code > (1.5 if rest[0] > 0 else 3) * step
            if apart or (len(rest) > _TAIL and times > 3 * counts[size : size + 3].max()):
                return size
    return 0


def _runs(outermost_first: Array, is_code: Callable[[str], object]) -> range:
    """How many of the outermost values may be codes, from the most down. Two values must remain."""
    size = 0
    while size < len(outermost_first) - 2 and is_code(level_text(float(outermost_first[size]))):
        size += 1
    return range(size, 0, -1)


def _stand_apart(values: Array, counts: np.ndarray, size: int) -> bool:
    """Whether the `size` largest values are too far out, and too many, to be the tail of the rest."""
    code, rest = values[-size], values[:-size]
    tail = np.repeat(rest[-_TAIL:], np.minimum(counts[:-size][-_TAIL:], _TAIL))[-_TAIL:]
    step = np.diff(rest[-_TAIL:]).min()
    gap, scale = code - rest[-1], max(tail.mean() - tail[0], step / 2)
    # 97, 98 and 99 are one cluster; but a true age of 77 must not shelter behind 999.
    times = counts[-size:][values[-size:] <= code + 4].sum()
    if (
        gap <= (1.5 if abs(code) < 10 else 2.5) * np.median(np.diff(rest[-_TAIL:]))
        or counts[:-size].sum() < _TAIL
    ):
        return False
    if times == 1 and abs(code) < 990:  # a true outlier is 99 now and then
        return bool(gap > rest[-1] - rest[0] and gap / scale > _SURPRISE)
    return bool(times * gap / scale > _SURPRISE)
