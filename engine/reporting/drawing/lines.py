"""Curves with bands, and points, over two axes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from evi_service.engine.reporting.document import Figure
from evi_service.engine.reporting.drawing.canvas import (
    ACCENT,
    GRID,
    LINE,
    NARROW,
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


@dataclass(frozen=True)
class Series:
    x: Sequence[float]
    y: Sequence[float]
    band: tuple[Sequence[float], Sequence[float]] | None = None
    name: str = ""
    colour: str = ACCENT
    dots: float = 0  # their radius, in place of a line

    def heights(self) -> list[float]:
        return [*self.y, *(end for ends in self.band or () for end in ends)]


@dataclass(frozen=True)
class Lines:
    series: list[Series]
    x_title: str
    y_title: str
    y_axis: Axis | None = None  # given where several figures should be read against each other
    x_percent: bool = False
    y_ticks: bool = True

    def figure(self, title: str, note: str = "") -> Figure:
        return Figure(
            title=title,
            note=note,
            svg=self._draw(title, WIDE, 230),
            narrow_svg=self._draw(title, NARROW, 170),
        )

    def panel(self, title: str, note: str = "") -> Figure:
        return Figure(title=title, note=note, svg=self._draw(title, NARROW, 160 if self.y_ticks else 110))

    def _draw(self, title: str, width: float, height: float) -> str:
        across = Axis.around([x for each in self.series for x in each.x], percent=self.x_percent)
        up = self.y_axis or Axis.around([y for each in self.series for y in each.heights()])
        marks, top = legend([(each.name, each.colour) for each in self.series if each.name], width)
        if self.y_title:  # written level, above its axis
            marks.append(text(lines := wrapped(self.y_title, width), 0, top + LINE / 2))
            top += LINE * len(lines) + 10
        ticks, bottom = up.ticks(6) if self.y_ticks else [], top + height
        left, right = max((text_width(words) + 8 for _, words in ticks), default=8), width - 12
        for value, words in ticks:
            y = up.place(value, bottom, top)
            marks += [line(left, y, right, y, GRID), text([words], left - 6, y, anchor="end")]
        longest = max((text_width(words) for _, words in across.ticks(6)), default=0)
        for value, words in across.ticks(max(int((right - left) / max(longest + 20, 48)), 2)):
            x = across.place(value, left, right)
            inside = min(max(x, text_width(words) / 2), width - text_width(words) / 2)
            marks += [line(x, top, x, bottom + 3, GRID), text([words], inside, bottom + 13, anchor="middle")]

        def placed(xs: Sequence[float], ys: Sequence[float]) -> list[tuple[float, float]]:
            return [
                (across.place(x, left, right), up.place(y, bottom, top)) for x, y in zip(xs, ys, strict=True)
            ]

        for each in self.series:
            if each.band is not None:
                outline = placed(each.x, each.band[0]) + placed(each.x, each.band[1])[::-1]
                marks.append(element("polygon", points=_points(outline), fill=each.colour, opacity=0.18))
        for each in self.series:
            marks += _trace(each, placed(each.x, each.y))
        lines = wrapped(self.x_title, right - left)
        marks.append(text(lines, (left + right) / 2, bottom + 32, anchor="middle"))
        return svg(title, width, bottom + 27 + LINE * len(lines), marks)


def _trace(series: Series, points: list[tuple[float, float]]) -> Iterator[Element]:
    if series.dots:
        dots = (element("circle", cx=x, cy=y, r=series.dots) for x, y in points)
        yield element("g", *dots, fill=series.colour, opacity=1 if len(points) < 100 else 0.5)
    else:
        yield element("polyline", points=_points(points), fill="none", stroke=series.colour, stroke_width=2)


def _points(points: list[tuple[float, float]]) -> str:
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
