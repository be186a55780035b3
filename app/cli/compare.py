"""`evi compare`: regressions on the same rows, by how well they would predict."""

import json
from typing import Annotated

import typer

from evi_service.app.cli.flags import AsJson, Families, Formulas, Key, Read, ReportFile, Seed, Set, Url
from evi_service.app.cli.sources import Sources
from evi_service.engine.core.errors import InputError


def compare(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="JOB JOB...|TABLE", help="Jobs' ids or names; or a table to fit each formula to."
        ),
    ],
    formulas: Formulas = None,
    families: Families = None,
    read: Read = None,
    seed: Seed = None,
    changes: Set = None,
    url: Url = None,
    key: Key = None,
    as_json: AsJson = False,
    report: ReportFile = None,
) -> int:
    """Rank regressions by leave-one-out cross-validation."""
    from evi_service.app.cli import output

    if max(len(sources), len(formulas or []), len(families or [])) < 2:
        raise InputError("A comparison needs two models. Name two jobs, or give --formula or --family twice.")
    with Sources(sources, formulas, families, read, seed, changes).fits(url, key) as fits:
        first, *others = fits
        if as_json:
            print(json.dumps(first.ranking(others)))
        else:
            output.show_section(first.report(others, sections=["comparison"]).section("comparison"))
            output.show_doubts(fits)
        if report is not None:
            output.save_report(first.report(others), report)
        return output.exit_code(fits)
