"""From the values of flags to the fields of a request, and to read options."""

import json
from typing import Any

from evi_service.engine.core.errors import InputError

Json = dict[str, Any]


def read_options(assignments: list[str]) -> Json:
    from evi_service.engine.tables.table import CellRules

    options: Json = {}
    for name, value in map(assignment, assignments):
        options[name] = [*options.get(name, []), value] if name in CellRules.model_fields else value
    return options


def given(**values: Any) -> Json:
    return {name: value for name, value in values.items() if value is not None}


def assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals or not name:
        raise InputError(f"{text!r} has no name before an equals sign. Write it as name=value.")
    return name, value


def changed(request: Json, changes: list[str]) -> Json:
    for path, text in map(assignment, changes):
        *parents, last = path.split(".")
        place = request
        for name in parents:
            held = place.get(name, {})
            place[name] = place = held if isinstance(held, dict) else {"name": held}
        try:
            place[last] = json.loads(text)
        except ValueError:
            place[last] = text
    return request
