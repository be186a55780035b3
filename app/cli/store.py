"""Commands on the embedded store's files."""

from pathlib import Path
from typing import Annotated

import typer

from evi_service.app.cli.flags import DataDir

app = typer.Typer(help="Back up, restore and repair the embedded store.", no_args_is_help=True)


@app.command()
def backup(file: Annotated[Path, typer.Argument(help="A new file.")], data_dir: DataDir = None) -> None:
    """Write everything to one file. The service may be running."""
    from evi_service.app.stack import files, startup

    print(files.back_up(startup.begin(data_dir=data_dir), file))


@app.command()
def restore(file: Annotated[Path, typer.Argument(help="A backup.")], data_dir: DataDir = None) -> None:
    """Put a backup in place of the store, which is set aside. Stop the service first."""
    from evi_service.app.stack import files, startup

    print(files.restore(startup.begin(data_dir=data_dir), file))


@app.command()
def repair(data_dir: DataDir = None) -> None:
    """Cut a damaged log back to its last whole change. The files as they were are set aside."""
    from evi_service.app.stack import files, startup

    print(files.repair(startup.begin(data_dir=data_dir)))
