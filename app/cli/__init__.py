"""The `evi` command. Each command imports what it needs when it runs, so that `--help` is instant."""

import sys
from typing import Annotated

import typer

from evi_service.app.cli import compare, fit, jobs, predict, report, sample, servers, store
from evi_service.app.cli.exits import one_line_errors

app = typer.Typer(
    help="Bayesian posteriors by energetic variational inference.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        print(f"evi {metadata.version('evi-service')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    pass


for command in (
    fit.fit,
    predict.predict,
    compare.compare,
    report.report,
    sample.sample,
    servers.serve,
    servers.api,
    servers.worker,
):
    app.command()(command)
app.add_typer(jobs.app, name="jobs")
app.add_typer(store.app, name="store")


def main() -> None:
    with one_line_errors():
        sys.exit(app(prog_name="evi", standalone_mode=False))
