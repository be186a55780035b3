"""Commands on a service's jobs."""

import itertools
from typing import TYPE_CHECKING, Annotated

import typer

from evi_service.app.cli.exits import Exit
from evi_service.app.cli.fits import ServiceFit, find_job
from evi_service.app.cli.flags import AsJson, Key, Out, Url

if TYPE_CHECKING:
    from evi_service.app.client.client import Client

app = typer.Typer(help="List, show and cancel a service's jobs.", no_args_is_help=True, rich_markup_mode=None)
JobId = Annotated[str, typer.Argument(metavar="JOB", help="Its id, or its name.")]


@app.command("list")
def list_jobs(
    status: Annotated[
        str | None, typer.Option(help="queued, running, succeeded, failed or cancelled.")
    ] = None,
    name: Annotated[str | None, typer.Option(help="Only jobs whose name holds this.")] = None,
    limit: Annotated[int, typer.Option(min=1, max=1_000_000)] = 20,
    url: Url = None,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """List jobs, newest first."""
    from evi_service.app.cli import output

    with _client(url, key) as client:
        output.show_jobs(list(itertools.islice(client.jobs(status, name), limit)), as_json)


@app.command()
def show(job_id: JobId, url: Url = None, key: Key = None, as_json: AsJson = False, out: Out = None) -> int:
    """Show a job's result, or its state if it has none."""
    from evi_service.app.cli import output

    with _client(url, key) as client:
        job = find_job(client, job_id)
        if job["status"] == "succeeded":
            return output.show_result(ServiceFit(client, client.result(job["id"])), as_json, out)
    output.show_job(job, as_json)
    return Exit.JOB_FAILED if job["status"] in ("failed", "cancelled") else Exit.OK


@app.command()
def cancel(job_id: JobId, url: Url = None, key: Key = None, as_json: AsJson = False) -> None:
    """Stop a job that is queued or running."""
    from evi_service.app.cli import output

    with _client(url, key) as client:
        output.show_job(client.cancel(find_job(client, job_id)["id"]), as_json)


def _client(url: str | None, key: str | None) -> "Client":
    from evi_service.app.client.client import Client

    return Client(url, key)
