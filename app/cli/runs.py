"""Runs a command's request, on a service or in this process."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from evi_service.app.cli.fits import Fit, LocalFit, ServiceFit
from evi_service.engine.core.errors import InputError

if TYPE_CHECKING:
    from evi_service.app.client.client import Client
    from evi_service.engine.core.limits import Limits
    from evi_service.engine.tables.table import Table

Json = dict[str, Any]


@dataclass
class Run:
    request: Json
    files: dict[str, Path] = field(default_factory=dict)  # by the option of the target that each fills
    read: Json = field(default_factory=dict)


def finish(
    run: Run, url: str | None, key: str | None, as_json: bool, out: Path | None, report: Path | None = None
) -> int:
    from evi_service.app.cli import output

    with completed([run], url, key) as (fit,):
        return output.show_result(fit, as_json, out, report)


def planned(run: Run, url: str | None, key: str | None) -> Json:
    """What `run` would do."""
    _require_own_target([run])
    if url is None:
        from evi_service.engine.preview import plan

        run.request.pop("name", None)
        tables, limits = _read_here(run)
        return plan(run.request, tables, limits).model_dump(mode="json")
    from evi_service.app.client.client import Client

    with Client(url, key) as client:
        _upload(run, client)
        return client.check(run.request)


@contextmanager
def completed(runs: list[Run], url: str | None, key: str | None) -> Iterator[list[Fit]]:
    _require_own_target(runs)
    if url is None:
        yield [_here(run) for run in runs]
        return
    from evi_service.app.client.client import Client

    with Client(url, key) as client:
        yield [_on_service(run, client) for run in runs]


def _require_own_target(runs: list[Run]) -> None:
    if any(run.files and not isinstance(run.request["target"], dict) for run in runs):
        raise InputError("`evi fit` has its own target. Set its options, as in --set target.intercept=false.")


def _read_here(run: Run) -> tuple[dict[str, "Table"], "Limits"]:
    from evi_service.app.stack.startup import begin
    from evi_service.engine.tables.options import ReadOptions
    from evi_service.engine.tables.reading import read_table
    from evi_service.engine.validation import validate

    limits, options, tables = begin(), validate(ReadOptions, run.read), {}
    for option, path in run.files.items():
        run.request["target"][option] = str(path)
        tables[str(path)] = read_table(path.read_bytes(), options, limits)
    return tables, limits


def _upload(run: Run, client: "Client") -> None:
    for option, path in run.files.items():
        run.request["target"][option] = client.upload(path, **run.read)["id"]


def _here(run: Run) -> LocalFit:
    from evi_service.app.client.progress_bar import progress_bar
    from evi_service.engine import sampling

    tables, limits = _read_here(run)
    name = run.request.pop("name", None)  # a job's field, which here is only a report's title
    with progress_bar(shown=True) as show:
        result = sampling.sample(
            run.request, tables, lambda progress: show(progress.stage, progress.fraction), limits
        )
    table = tables.get(str(run.files.get("dataset")))
    return LocalFit(result, run.request, table, limits, None if name is None else str(name))


def _on_service(run: Run, client: "Client") -> ServiceFit:
    _upload(run, client)
    job_id = client.submit(run.request)["id"]
    try:
        return ServiceFit(client, client.result(job_id))
    except KeyboardInterrupt:
        typer.echo(
            f"The job goes on. `evi jobs show {job_id}` finds it; `evi jobs cancel` stops it.", err=True
        )
        raise
