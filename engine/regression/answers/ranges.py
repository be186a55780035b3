"""Rows to predict that lie far from any that the model has seen, as when a column comes in another unit."""

from collections.abc import Iterator

from evi_service.engine.regression.design.cells import Cells
from evi_service.engine.regression.design.encoding import Encoding

# Far is beyond an end of the training range by this share of its width.
_MARGIN = 0.5
# So is a value this many times too small, where the training values kept well clear of zero.
_RATIO, _CLEAR = 10, 0.05
_MOST_NAMED = 10


def range_warnings(encoding: Encoding, cells: Cells) -> list[str]:
    warnings = list(_far_values(encoding, cells))
    if len(warnings) > _MOST_NAMED:
        warnings[_MOST_NAMED:] = [f"So it is in {len(warnings) - _MOST_NAMED:,} more columns."]
    return warnings


def _far_values(encoding: Encoding, cells: Cells) -> Iterator[str]:
    ranges = encoding.training.ranges if encoding.training else {}
    for name, (low, high) in ranges.items():
        values, width = cells.numbers(name), high - low
        far = (values < low - _MARGIN * width) | (values > high + _MARGIN * width)
        if low > _CLEAR * width:
            far |= values < low / _RATIO
        if far.any():
            first, others = int(far.argmax()), int(far.sum()) - 1
            more = f", as it is in {others:,} more of the rows" if others else ""
            percent = low >= 0 and high <= 1 < values[first] <= 100
            hint = f" For a percentage, write {values[first]:g}% or {values[first] / 100:g}." * bool(percent)
            yield (
                f"In row {cells.rows[first] + 1:,}, {name!r} is {values[first]:g}, far outside its training range of "
                f"{low:g} to {high:g}{more}. Such a prediction rests on the model's form alone: check the unit.{hint}"
            )
