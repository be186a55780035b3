"""A plan and its concerns for a terminal, with the flags that apply each fix."""

import csv
import io
import json
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from evi_service.app.cli.terminal import printable, say, show_table
from evi_service.app.client.errors import RequestError
from evi_service.engine.core.errors import InputError

Json = dict[str, Any]

_SINGLE_FLAGS = ("formula", "family", "trials", "weights", "positive")
_REPEATED_FLAGS = ("exclude", "categorical", "accept")
# A formula takes the place of these.
_WITH_LABEL = ("name", "label", "features", "intercept")


def show_plan(plan: Json) -> None:
    data = plan["data"]
    event = "" if data["positive"] is None else f", for the chance that it is {data['positive']!r}"
    say(f"{plan['formula']}", "bold")
    say(f"The outcome {data['label']!r} is {data['family']}{event}.")
    rows = [f"{data['rows_used']:,} rows to fit"]
    rows += [f"{data['test_rows']:,} to test on"] * bool(data["test_rows"])
    rows += [f"{data['rows_dropped']:,} left out for a gap"] * bool(data["rows_dropped"])
    say(f"{', '.join(rows)}. {len(plan['parameters']):,} parameters, by {plan['method']}.")
    say()
    cells = [
        [
            each["name"],
            each["role"],
            each["baseline"] or "",
            *(f"{each[key]:,}" for key in ("missing", "rows_lost")),
        ]
        for each in plan["columns"]
    ]
    show_table(["column", "role", "baseline", "gaps", "rows it alone loses"], cells, 3)
    for warning in plan["warnings"]:
        say(f"Warning: {warning}", bullet="- ")
    for concern in plan["concerns"]:
        say()
        say(f"{'Concern' if concern['serious'] else 'Note'}: {concern['message']}")
        show_fixes(concern)
    if not plan["concerns"]:
        say()
        say("There are no concerns.")


def show_fixes(concern: Json, indent: str = "") -> None:
    for fix in [concern["fix"], *[concern["dismiss"]] * (concern["dismiss"] != concern["fix"])]:
        say(f"{fix['description']}:", bullet=f"{indent}- ")
        print(f"{indent}    {printable(flags(fix))}")  # on one line, to be copied


@contextmanager
def refusals_with_flags() -> Iterator[None]:
    try:
        yield
    except (InputError, RequestError) as error:
        if not (concerns := getattr(error, "concerns", None)):
            raise
        fix = concerns[0]["fix"] if isinstance(error, RequestError) else concerns[0].fix.model_dump()
        raise InputError(printable(f"{error} {fix['description']}: {flags(fix)}")) from None


def flags(fix: Json) -> str:
    """What to add to an `evi fit` command."""
    words = [
        word for name, each in fix["read"].items() for entry in each for word in ("--read", f"{name}={entry}")
    ]
    for name, value in fix["target"].items():
        if name in _REPEATED_FLAGS:
            words += [word for entry in value for word in (f"--{name}", entry)]
        elif name in _SINGLE_FLAGS and value is not None:
            words += [f"--{name}", value]
        elif name == "levels" and not any("=" in column for column in value):
            words += [
                word for column, order in value.items() for word in ("--levels", f"{column}={_listed(order)}")
            ]
        elif name not in _WITH_LABEL:
            words += ["--set", f"target.{name}={json.dumps(value)}"]
    return shlex.join(words) + "  # in place of --label and --feature" * ("label" in fix["target"])


def _listed(levels: list[Any]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(levels)
    return line.getvalue()
