"""Commands that compute a posterior, on a service or in this process."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import typer

from evi_service.app.cli.flags import AsJson, Key, Out, Url
from evi_service.engine.errors import InputError

Json = dict[str, Any]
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


@dataclass
class _Run:
    request: Json
    files: dict[str, Path] = field(default_factory=dict)  # by the option of the target that each fills
    read: Json = field(default_factory=dict)


def fit(
    data: Annotated[Path, typer.Argument(help="A table: CSV, xlsx, Parquet, JSON or LIBSVM.")],
    label: Annotated[str, typer.Option(help="The yes/no column.")],
    positive: Annotated[str | None, typer.Option(help="The label value to model.")] = None,
    feature: Columns = None,
    exclude: Columns = None,
    categorical: Columns = None,
    prior_scale: Annotated[
        float | None, typer.Option(help="The sd of each coefficient's prior; 2.5 by default.")
    ] = None,
    test: Annotated[Path | None, typer.Option(help="A table to score the model on.")] = None,
    test_fraction: Annotated[float | None, typer.Option(help="Or the share of rows to hold out.")] = None,
    read: Annotated[
        list[str] | None,
        typer.Option(metavar="OPTION=VALUE", help="Override a guess about the file, as in decimal=,"),
    ] = None,
    method: Method = None,
    particles: Particles = None,
    seed: Seed = None,
    changes: Set = None,
    url: Url = None,
    key: Key = None,
    as_json: AsJson = False,
    out: Out = None,
) -> int:
    """Fit a Bayesian logistic regression to a table."""
    target = _given(
        name="logistic_regression", label=label, positive=positive, features=feature, exclude=exclude
    )
    target |= _given(categorical=categorical, prior_scale=prior_scale, test_fraction=test_fraction)
    request = _changed(_given(target=target, method=method, particles=particles, seed=seed), changes or [])
    options: Json = {}
    for name, value in map(_assignment, read or []):
        options[name] = [*options.get(name, []), value] if name in ("missing", "keep") else value
    return _finish(_Run(request, _given(dataset=data, test_dataset=test), options), url, key, as_json, out)


def sample(
    target: Annotated[
        str | None, typer.Argument(help="star, banana, ring, two_moons, wave, mixture or gaussian.")
    ] = None,
    preset: Annotated[str | None, typer.Option(help="One of the paper's experiments.")] = None,
    method: Method = None,
    particles: Particles = None,
    seed: Seed = None,
    changes: Set = None,
    url: Url = None,
    key: Key = None,
    as_json: AsJson = False,
    out: Out = None,
) -> int:
    """Sample a built-in target."""
    request = _given(target=target, preset=preset, method=method, particles=particles, seed=seed)
    return _finish(_Run(_changed(request, changes or [])), url, key, as_json, out)


def _finish(run: _Run, url: str | None, key: str | None, as_json: bool, out: Path | None) -> int:
    from evi_service.app.cli import output

    if run.files and not isinstance(run.request["target"], dict):
        raise InputError("`evi fit` has its own target. Set its options, as in --set target.intercept=false.")
    particles, diagnostics = _here(run) if url is None else _on_service(run, url, key)
    return output.show_result(particles, diagnostics, as_json, out)


def _here(run: _Run) -> tuple[Any, Json]:
    from evi_service.app.progress_bar import progress_bar
    from evi_service.app.stack.startup import begin
    from evi_service.engine import sampling
    from evi_service.engine.data.reading import read_table
    from evi_service.engine.data.reading.options import ReadOptions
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


def _on_service(run: _Run, url: str, key: str | None) -> tuple[Any, Json]:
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


def _given(**values: Any) -> Json:
    return {name: value for name, value in values.items() if value is not None}


def _assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals or not name:
        raise InputError(f"{text!r} has no name before an equals sign. Write it as name=value.")
    return name, value


def _changed(request: Json, changes: list[str]) -> Json:
    for path, text in map(_assignment, changes):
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
