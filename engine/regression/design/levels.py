"""A column's levels, in the order that the request, the file or the alphabet gives."""

from evi_service.engine.core.errors import InputError
from evi_service.engine.regression.design.cells import Cells
from evi_service.engine.regression.design.options import DesignOptions
from evi_service.engine.tables.distinct import ordered_levels
from evi_service.engine.tables.table import Table, level_finder, level_text, quote_all

_FIELD = "target.levels"


def asked_order(options: DesignOptions, table: Table, column: str) -> list[str] | None:
    asked = (order for name, order in options.levels.items() if table.column(name, _FIELD).name == column)
    return next(([level_text(level) for level in order] for order in asked), None)


def levels_of(options: DesignOptions, cells: Cells, name: str) -> list[str]:
    """Those that occur in `cells`."""
    column = cells.table.column(name)
    present = ordered_levels(column, cells.series(name))
    if (asked := asked_order(options, cells.table, name)) is None:
        return present
    in_file = list(
        dict.fromkeys([*ordered_levels(column, cells.table.values(column)), *(column.declared_levels or [])])
    )
    find, first = level_finder(in_file), []
    for level in asked:
        if (position := find(level)) is None:
            raise InputError(
                f"Column {name!r} is never {level[:60]!r}. Its levels are {quote_all(in_file)}.", _FIELD
            )
        first.append(in_file[position])
    if len(set(first)) < len(first):
        raise InputError(f"The levels given for {name!r} name one twice. Name each once.", _FIELD)
    rank = {level: position for position, level in enumerate(first)}
    return sorted(present, key=lambda level: rank.get(level, len(rank)))
