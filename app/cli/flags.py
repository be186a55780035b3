"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

OUT_SUFFIXES = (".csv", ".json", ".npy")


def _check_out(path: Path | None) -> Path | None:
    """Before the run, so that its result is not lost to a typing mistake."""
    if path is not None and path.suffix.lower() not in OUT_SUFFIXES:
        raise typer.BadParameter(f"the name must end in {', '.join(OUT_SUFFIXES)}.")
    if path is not None and not path.parent.is_dir():
        raise typer.BadParameter(f"there is no folder {path.parent}.")
    return path


Url = Annotated[
    str | None, typer.Option(envvar="EVI_URL", help="The service. Without it, fit and sample run here.")
]
Key = Annotated[str | None, typer.Option(envvar="EVI_API_KEY", help="The service's key, if it needs one.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON in place of a table.")]
Out = Annotated[
    Path | None,
    typer.Option(dir_okay=False, callback=_check_out, help="Save the particles as .csv, .json or .npy."),
]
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
