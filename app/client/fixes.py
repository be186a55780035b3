"""Applies the fixes of concerns."""

from collections.abc import Sequence
from typing import Any

from evi_service.engine.core.errors import InputError

Json = dict[str, Any]


def with_fixes(read: Json, target: Json, fixes: Sequence[Json]) -> tuple[Json, Json]:
    """The read options and the target, changed by each fix in turn.

    Fixes from one plan know nothing of each other, so what they add to a list or to `levels` is put together.
    """
    changes: dict[str, Json] = {"read": {}, "target": {}}
    for fix in fixes:
        if not isinstance(fix, dict) or changes.keys().isdisjoint(fix):
            raise InputError(
                "Each of `fixes` must be a concern's `fix` or `dismiss`, as in [concern['fix']]."
            )
        for part, gathered in changes.items():
            for name, value in fix.get(part, {}).items():
                earlier = gathered.get(name)
                if isinstance(earlier, list):
                    value = list(dict.fromkeys([*earlier, *value]))
                gathered[name] = earlier | value if earlier and name == "levels" else value
    return read | changes["read"], target | changes["target"]
