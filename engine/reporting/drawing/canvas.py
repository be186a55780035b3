"""What figures share: colours, text that wraps, and an axis."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self
from xml.etree.ElementTree import Element, tostring

from evi_service.engine.reporting.markup import element
from evi_service.engine.reporting.numbers import short

# A file is drawn for white paper. report.css finds these values, and swaps them on a dark page.
PAPER, INK, MUTED, GRID, ACCENT, POINT = "#ffffff", "#1a1f2b", "#5b6475", "#e0e3ea", "#3b5bdb", "#d9480f"
# The later ones are after Okabe and Ito, and show on either page.
SERIES = (ACCENT, POINT, "#009e73", "#cc79a7", "#c99000", "#3fa3dc", "#8c8c8c")
WIDE, NARROW = 800, 340
FONT_SIZE, LINE = 13, 16
_FONT = "Helvetica Neue, Helvetica, Arial, Liberation Sans, sans-serif"
_MAX_EXPONENT = 200


@dataclass(frozen=True)
class Axis:
    """On a `ratio` axis the values are logarithms, and the ticks show their exponentials."""

    low: float
    high: float
    ratio: bool = False
    percent: bool = False

    @classmethod
    def around(cls, values: Iterable[float], ratio: bool = False, percent: bool = False) -> Self:
        finite = [value for value in values if abs(value) < 1e300] or [0.0]
        low, high = min(finite), max(finite)
        margin = max(0.04 * (high - low), 1e-12 * abs(high), 1e-300) if high > low else 0.1 * abs(high) or 1
        return cls(low - margin, high + margin, ratio, percent)

    def place(self, value: float, start: float, end: float) -> float:
        return start + min(max((value - self.low) / (self.high - self.low), 0), 1) * (end - start)

    def ticks(self, most: int) -> list[tuple[float, str]]:
        if self.ratio:
            return [(math.log(tick), short(tick, 6)) for tick in self._ratios(most)]
        ticks = _round_numbers(self.low, self.high, most)
        return [(t, f"{short(100 * t, 10)}%" if self.percent else _tick_text(t, ticks)) for t in ticks]

    def _ratios(self, most: int) -> list[float]:
        low, high = (math.exp(min(max(end, -_MAX_EXPONENT), _MAX_EXPONENT)) for end in (self.low, self.high))
        if high < 4 * low:
            return _round_numbers(low, high, most)
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        for multiples in ((1, 2, 5), (1, 3), (1,)):
            ticks = [tick for p in powers for m in multiples if low <= (tick := m * 10.0**p) <= high]
            if len(ticks) <= most:
                return ticks
        stride = math.ceil(len(ticks) / most)
        return [tick for tick in ticks if round(math.log10(tick)) % stride == 0]


def _round_numbers(low: float, high: float, most: int) -> list[float]:
    if not high > low:
        return []
    unit = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(m * unit for m in (1, 2, 5, 10, 20) if (high - low) / (m * unit) <= most)
    return [i * step for i in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _tick_text(tick: float, ticks: list[float]) -> str:
    step, largest = ticks[-1] - ticks[-2] if len(ticks) > 1 else 0, max(map(abs, ticks))
    digits = 1 + math.ceil(math.log10(largest / step) + 1e-9) if step > 0 else 4
    text = short(tick, min(digits, 15))
    return text.replace(",", "") if largest < 1e4 else text  # years are not written 2,020


def text_width(words: str) -> float:
    """Generous, as the reader's font is not known."""
    return FONT_SIZE * sum(map(_letter_width, words))


def _letter_width(letter: str) -> float:
    if letter in "mwMW@%" or unicodedata.east_asian_width(letter) in "WF":
        return 1.0
    return 0.32 if letter in " .,:;|()[]ijlft" else 0.75 if letter.isupper() else 0.58


def wrapped(words: str, width: float) -> list[str]:
    """Lines that hold all of `words`, broken at a space or sign where there is one."""
    lines, used = [""], 0.0
    for piece in re.findall(r"[^ _:\[,|]*[ _:,|]*\[?", words):
        for part in [piece] if text_width(piece) <= width else piece:
            if used and used + text_width(part.rstrip()) > width:
                lines, used = [*lines, ""], 0
            lines[-1] += part
            used += text_width(part)
    return lines


def text(lines: list[str], x: float, y: float, colour: str = MUTED, anchor: str = "start") -> Element:
    """`y` is the middle of the first line."""
    spans = [element("tspan", words, x=x, y=y + 4.5 + LINE * i) for i, words in enumerate(lines)]
    return element("text", *spans, fill=colour, text_anchor=anchor)


def line(x1: float, y1: float, x2: float, y2: float, colour: str, width: float = 1, **more: str) -> Element:
    return element("line", x1=x1, y1=y1, x2=x2, y2=y2, stroke=colour, stroke_width=width, **more)


def legend(entries: list[tuple[str, str]], width: float, top: float = 0) -> tuple[list[Element], float]:
    """From each entry's words and colour: its marks, and the height at which they end."""
    marks, x, y = [], 0.0, top
    for words, colour in entries:
        lines = wrapped(words, width - 16)
        if x and x + 16 + text_width(words) > width:
            x, y = 0, y + LINE + 2
        marks += [element("circle", cx=x + 5, cy=y + 9, r=4.5, fill=colour), text(lines, x + 14, y + 9, INK)]
        x, y = x + 28 + text_width(words), y + LINE * (len(lines) - 1)
    return marks, y + LINE + 8 if entries else top


def svg(title: str, width: float, height: float, marks: Iterable[Element]) -> str:
    height = math.ceil(height)
    root = element(
        "svg",
        element("rect", width=width, height=height, fill=PAPER),
        *marks,
        xmlns="http://www.w3.org/2000/svg",
        viewBox=f"0 0 {width} {height}",
        width=width,
        height=height,
        role="img",
        aria_label=title,
        font_family=_FONT,
        font_size=FONT_SIZE,
    )
    return tostring(root, encoding="unicode")
