"""`evi report`: a result as one HTML file."""

from pathlib import Path
from typing import Annotated

import typer

from evi_service.app.cli.flags import Families, Formulas, Key, Level, Read, Seed, Set, Url, file_to_write
from evi_service.app.cli.sources import Sources


def report(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="JOB...|TABLE",
            help="A job's id or name; or a table to fit. Further jobs or formulas are compared with the first.",
        ),
    ],
    out: Annotated[
        Path, typer.Option(dir_okay=False, callback=file_to_write(".html", ".htm"), help="The file to write.")
    ] = Path("report.html"),
    formulas: Formulas = None,
    families: Families = None,
    level: Level = 0.95,
    read: Read = None,
    seed: Seed = None,
    changes: Set = None,
    url: Url = None,
    key: Key = None,
) -> int:
    """Write a self-contained HTML report."""
    from evi_service.app.cli import output

    with Sources(sources, formulas, families, read, seed, changes).fits(url, key) as (first, *others):
        written = first.report(others, level=level)
        output.show_standing(written.standing)
        output.save_report(written, out)
        return output.exit_code([first])
