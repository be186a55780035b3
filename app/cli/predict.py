"""`evi predict`: a regression's predictions for the rows of a file."""

from pathlib import Path
from typing import Annotated

import typer

from evi_service.app.cli.fields import read_options
from evi_service.app.cli.flags import Families, Formulas, Key, Level, Read, Seed, Set, Url, file_to_write
from evi_service.app.cli.sources import Sources
from evi_service.engine.core.errors import InputError


def predict(
    source: Annotated[
        str, typer.Argument(metavar="JOB|TABLE", help="A job's id or name; or a table to fit.")
    ],
    rows: Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="A table of rows to predict.")],
    formulas: Formulas = None,
    families: Families = None,
    level: Level = 0.9,
    groups: Annotated[str, typer.Option(help="With group effects: known, new or typical.")] = "known",
    read: Read = None,
    seed: Seed = None,
    changes: Set = None,
    url: Url = None,
    key: Key = None,
    out: Annotated[
        Path | None,
        typer.Option(
            dir_okay=False, callback=file_to_write(".csv"), help="Save every row, unrounded, as .csv."
        ),
    ] = None,
) -> int:
    """Predict the rows of a file, with intervals."""
    from evi_service.app.cli import output

    if len(formulas or []) > 1 or len(families or []) > 1:
        raise InputError("Predictions come from one model. Give --formula and --family once.")
    with Sources([source], formulas, families, read, seed, changes).fits(url, key) as (fit,):
        answer = fit.predictions(rows, read_options(read or []), level=level, groups=groups)
        output.show_predictions(answer, fit.report(sections=["methods"]).standing, out)
        return output.exit_code([fit])
