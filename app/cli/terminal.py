"""Text and tables for a terminal of any width. A name is never cut."""

import shutil
import sys
import textwrap

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

_GAP = "  "
# A file or a pipe has no width, unless COLUMNS gives it one.
_UNLIMITED = 100_000


def say(words: str = "", style: str = "", bullet: str = "", error: bool = False) -> None:
    lines = textwrap.wrap(
        printable(words),
        _width(),
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_long_words=False,
        break_on_hyphens=False,
    )
    _print("\n".join(lines), style, error)


def show_table(headings: list[str], rows: list[list[str]], text_columns: int) -> None:
    """Where the first column leaves the others no room, its long entries get a line of their own."""
    headings, *rows = [[printable(cell) for cell in row] for row in (headings, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(headings, *rows, strict=True)]
    room = _width() - sum(widths[1:]) - len(_GAP) * (len(widths) - 1)
    widths[0] = max((n for row in (headings, *rows) if (n := cell_len(row[0])) <= room), default=0)

    def laid_out(row: list[str]) -> str:
        above, row = (f"{row[0]}\n", ["", *row[1:]]) if cell_len(row[0]) > widths[0] else ("", row)
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        cells = [c + p if i < text_columns else p + c for i, (c, p) in enumerate(zip(row, pads, strict=True))]
        return above + _GAP.join(cells).rstrip()

    _print(laid_out(headings), "bold")
    _print("\n".join(map(laid_out, rows)))


def _width() -> int:
    return max(shutil.get_terminal_size((_UNLIMITED, 24)).columns, 20)


def _print(text: str, style: str = "", error: bool = False) -> None:
    file = sys.stderr if error else sys.stdout
    encoding = file.encoding or "utf-8"
    text = text.replace("−", "-").encode(encoding, "replace").decode(encoding)
    if style:
        Console(file=file, highlight=False).print(Text(text, style), soft_wrap=True)
    else:
        print(text, file=file)


def printable(text: str) -> str:
    """A user's text must not be a terminal's escape code."""
    return "".join(letter if letter.isprintable() else "\ufffd" for letter in text)
