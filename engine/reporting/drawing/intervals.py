"""A forest plot: an estimate and its interval on each row. Names are wrapped, and never cut."""

from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from evi_service.engine.reporting.document import Figure
from evi_service.engine.reporting.drawing.canvas import (
    ACCENT,
    GRID,
    INK,
    LINE,
    MUTED,
    NARROW,
    PAPER,
    POINT,
    WIDE,
    Axis,
    legend,
    line,
    svg,
    text,
    text_width,
    wrapped,
)
from evi_service.engine.reporting.markup import element

_GAP = 16
# Beyond this many rows they are set closer, and the ticks are repeated at the top.
_TALL = 25


@dataclass(frozen=True)
class Row:
    name: str
    centre: float
    low: float
    high: float
    value: str  # the three numbers in words
    note: str = ""
    colour: str = ACCENT
    observed: float | None = None


@dataclass(frozen=True)
class Forest:
    rows: list[Row]
    axis_title: str
    reference: float | None = None  # where there is no effect
    ratio: bool = False
    percent: bool = False
    axis: Axis | None = None  # given where several figures should be read against each other
    key: tuple[tuple[str, str], ...] = ()

    def figure(self, title: str, note: str = "") -> Figure:
        return Figure(title=title, note=note, svg=self._beside(title), narrow_svg=self._stacked(title))

    def panel(self, title: str, note: str = "") -> Figure:
        return Figure(title=title, note=note, svg=self._stacked(title))

    def _beside(self, title: str) -> str:
        """Names, bars and values in three columns."""
        names = min(max(text_width(f"{row.name}  {row.note}") for row in self.rows) + 1, 0.36 * WIDE)
        start, end = names + _GAP, WIDE - _GAP - max(text_width(row.value) for row in self.rows)
        (marks, top), axis = legend(list(self.key), WIDE, self._headroom), self._axis()
        y, padding = top, 4 if self._headroom else 12
        for row in self.rows:
            label, lines = _label(row, y + (padding + LINE) / 2, names)
            middle = y + (padding + LINE * lines) / 2
            marks += [
                *label,
                _bar(row, axis, start, end, middle),
                text([row.value], WIDE, middle, INK, "end"),
            ]
            y += padding + LINE * lines
        frame, height = self._frame(axis, start, end, [(top, y)], WIDE)
        return svg(title, WIDE, height, [*frame, *marks])

    def _stacked(self, title: str) -> str:
        """Each name and value above its bar."""
        (marks, y), axis, spans = legend(list(self.key), NARROW, self._headroom), self._axis(), []
        for row in self.rows:
            label, lines = _label(row, y + LINE / 2, NARROW)
            lines += text_width(f"{row.name}  {row.note} {row.value}") > NARROW
            y += LINE * lines
            marks += [*label, text([row.value], NARROW, y - LINE / 2, MUTED, "end")]
            marks.append(_bar(row, axis, _GAP, NARROW - _GAP, y + 10))
            spans.append((y + 2, y + 18))
            y += 24
        frame, height = self._frame(axis, _GAP, NARROW - _GAP, spans, NARROW)
        return svg(title, NARROW, height, [*frame, *marks])

    @property
    def _headroom(self) -> float:
        return LINE + 8 if len(self.rows) > _TALL else 0

    def _axis(self) -> Axis:
        ends = [self.reference, *(end for row in self.rows for end in (row.low, row.high, row.observed))]
        return self.axis or Axis.around([end for end in ends if end is not None], self.ratio, self.percent)

    def _frame(
        self, axis: Axis, start: float, end: float, spans: list[tuple[float, float]], width: float
    ) -> tuple[list[Element], float]:
        """Grid lines over each span of heights, the ticks and the title; and the figure's height."""
        bottom, marks = spans[-1][1], []

        def rule(value: float, colour: str, **more: str) -> Element:
            path = "".join(f"M{axis.place(value, start, end):.1f} {a:g}V{b:g}" for a, b in spans)
            return element("path", d=path, stroke=colour, fill="none", **more)

        for value, words in axis.ticks(max(int((end - start) / 56), 3)):
            marks += [
                rule(value, GRID),
                text([words], axis.place(value, start, end), bottom + 12, anchor="middle"),
            ]
            if self._headroom:
                marks.append(text([words], axis.place(value, start, end), LINE / 2, anchor="middle"))
        if self.reference is not None:
            marks.append(rule(self.reference, MUTED, stroke_dasharray="3 3"))
        middle = (start + end) / 2
        lines = wrapped(self.axis_title, 2 * min(middle, width - middle))
        return [*marks, text(lines, middle, bottom + 32, anchor="middle")], bottom + 28 + LINE * len(lines)


def _label(row: Row, y: float, width: float) -> tuple[list[Element], int]:
    lines = wrapped(row.name, width)
    name = text(lines, 0, y, INK)
    if not row.note:
        return [name], len(lines)
    if text_width(f"{lines[-1]}  {row.note}") <= width:
        name.append(element("tspan", row.note, dx=6, fill=MUTED))
        return [name], len(lines)
    more = wrapped(row.note, width)
    return [name, text(more, 0, y + LINE * len(lines))], len(lines) + len(more)


def _bar(row: Row, axis: Axis, start: float, end: float, y: float) -> Element:
    def marks() -> Iterator[Element]:
        low, centre, high = (axis.place(value, start, end) for value in (row.low, row.centre, row.high))
        yield element("title", f"{row.name} {row.note}".strip(), f": {row.value}")
        yield line(low, y, high, y, row.colour, 2.5, stroke_linecap="round")
        yield element("circle", cx=centre, cy=y, r=4.5, fill=row.colour, stroke=PAPER)
        if row.observed is not None:
            yield line(x := axis.place(row.observed, start, end), y - 7, x, y + 7, POINT, 2.5)

    return element("g", *marks())
