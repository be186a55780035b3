"""The `evi` command. Each command imports what it needs when it runs, so that `--help` is instant."""

import sys

import typer

from evi_service.app.cli import fit, jobs, sample, servers
from evi_service.app.cli.exits import one_line_errors

app = typer.Typer(
    help="Bayesian posteriors by energetic variational inference.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (fit.fit, sample.sample, servers.serve, servers.api, servers.worker):
    app.command()(command)
app.add_typer(jobs.app, name="jobs")


def main() -> None:
    with one_line_errors():
        sys.exit(app(prog_name="evi", standalone_mode=False))
