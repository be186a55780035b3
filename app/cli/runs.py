"""Runs a command's request, on a service or in this process."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import typer

from evi_service.engine.core.errors import InputError

Json = dict[str, Any]


@dataclass
class Run:
    request: Json
    files: dict[str, Path] = field(default_factory=dict)  # by the option of the target that each fills
    read: Json = field(default_factory=dict)


def finish(run: Run, url: str | None, key: str | None, as_json: bool, out: Path | None) -> int:
    from evi_service.app.cli import output

    if run.files and not isinstance(run.request["target"], dict):
        raise InputError("`evi fit` has its own target. Set its options, as in --set target.intercept=false.")
    particles, diagnostics = _here(run) if url is None else _on_service(run, url, key)
    return output.show_result(particles, diagnostics, as_json, out)


def _here(run: Run) -> tuple[Any, Json]:
    from evi_service.app.progress_bar import progress_bar
    from evi_service.app.stack.startup import begin
    from evi_service.engine import sampling
    from evi_service.engine.tables.options import ReadOptions
    from evi_service.engine.tables.reading import read_table
    from evi_service.engine.validation import validate

    limits, options, tables = begin(), validate(ReadOptions, run.read), {}
    for option, path in run.files.items():
        run.request["target"][option] = str(path)
        tables[str(path)] = read_table(path.read_bytes(), options, limits)
    with progress_bar(shown=True) as show:
        result = sampling.sample(
            run.request, tables, lambda progress: show(progress.stage, progress.fraction), limits
        )
    return result.particles, result.diagnostics.model_dump(mode="json")


def _on_service(run: Run, url: str, key: str | None) -> tuple[Any, Json]:
    from evi_service.app.client.client import Client

    with Client(url, key) as client:
        for option, path in run.files.items():
            run.request["target"][option] = client.upload(path, **run.read)["id"]
        job_id = client.submit(run.request)["id"]
        try:
            posterior = client.result(job_id)
        except KeyboardInterrupt:
            typer.echo(
                f"The job goes on. `evi jobs show {job_id}` finds it; `evi jobs cancel` stops it.", err=True
            )
            raise
    return posterior.particles, posterior.diagnostics


def given(**values: Any) -> Json:
    return {name: value for name, value in values.items() if value is not None}


def assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals or not name:
        raise InputError(f"{text!r} has no name before an equals sign. Write it as name=value.")
    return name, value


def changed(request: Json, changes: list[str]) -> Json:
    for path, text in map(assignment, changes):
        *parents, last = path.split(".")
        place = request
        for name in parents:
            held = place.get(name, {})
            place[name] = place = held if isinstance(held, dict) else {"name": held}
        try:
            place[last] = json.loads(text)
        except ValueError:
            place[last] = text
    return request
