"""Flags that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer


def file_to_write(*suffixes: str) -> Callable[[Path | None], Path | None]:
    """A check before the run, so that its result is not lost to a typing mistake."""

    def check(path: Path | None) -> Path | None:
        if path is not None and path.suffix.lower() not in suffixes:
            raise typer.BadParameter(f"the name must end in {', '.join(suffixes)}.")
        if path is not None and not path.parent.is_dir():
            raise typer.BadParameter(f"there is no folder {path.parent}.")
        return path

    return check


Url = Annotated[
    str | None,
    typer.Option(envvar="EVI_URL", help="The service. Without it, a table or a target is run here."),
]
Key = Annotated[str | None, typer.Option(envvar="EVI_API_KEY", help="The service's key, if it needs one.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON in place of a table.")]
Out = Annotated[
    Path | None,
    typer.Option(
        dir_okay=False,
        callback=file_to_write(".csv", ".json", ".npy"),
        help="Save the particles as .csv, .json or .npy.",
    ),
]
ReportFile = Annotated[
    Path | None,
    typer.Option(dir_okay=False, callback=file_to_write(".html", ".htm"), help="Also write an HTML report."),
]
Name = Annotated[str | None, typer.Option(help="The job's name, and the report's title.")]
Method = Annotated[
    str | None, typer.Option(help="auto by default; or evi_map, evi_im, svgd, lmc and others.")
]
Particles = Annotated[int | None, typer.Option(help="How many particles.")]
Seed = Annotated[int | None, typer.Option(help="By default one is drawn, and reported.")]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="FIELD=VALUE", help="Any field of the request, as in method.tau=0.5."),
]
Columns = Annotated[list[str] | None, typer.Option(metavar="COLUMN", help="Give it once for each column.")]
Formulas = Annotated[list[str] | None, typer.Option("--formula", help="With a table: a model to fit to it.")]
Families = Annotated[
    list[str] | None, typer.Option("--family", help="With a table: one for all formulas, or one for each.")
]
Read = Annotated[
    list[str] | None,
    typer.Option(metavar="OPTION=VALUE", help="Override a guess about a file, as in decimal=,"),
]
Level = Annotated[float, typer.Option(min=0.5, max=0.999, help="The intervals' probability.")]
DataDir = Annotated[Path | None, typer.Option(help="By default ~/.local/share/evi-service.")]
