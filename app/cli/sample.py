"""`evi sample`: your own model, or a built-in target."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from evi_service.app.cli.fields import changed, given
from evi_service.app.cli.flags import AsJson, Key, Method, Name, Out, Particles, ReportFile, Seed, Set, Url
from evi_service.app.cli.runs import Run, finish
from evi_service.app.client.models import model_target
from evi_service.engine.core.errors import InputError


def sample(
    target: Annotated[
        str | None,
        typer.Argument(help="star, banana, ring, two_moons, wave, mixture, gaussian or gaussian_mixture."),
    ] = None,
    model: Annotated[
        Path | None, typer.Option(help="Or your own model: a JSON or TOML file, or one of bare code.")
    ] = None,
    data: Annotated[
        Path | None, typer.Option(help="The model's data: named numbers in JSON, or a table.")
    ] = None,
    parameters: Annotated[
        str | None, typer.Option(help="For bare code: names, as in a,b, or their declarations in JSON.")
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
    name: Name = None,
    report: ReportFile = None,
) -> int:
    """Sample your own model, or a built-in target."""
    request, table = given(target=target, preset=preset, method=method, particles=particles, seed=seed), None
    if model is not None and target is not None:
        raise InputError("Give either a built-in target or --model.")
    if model is not None:
        request["target"], table = model_target(model, data, given(parameters=_declared(parameters)))
    elif data is not None or parameters is not None:
        raise InputError("--data and --parameters belong to a model. Give --model too.")
    run = Run(changed(request | given(name=name), changes or []), given(dataset=table))
    return finish(run, url, key, as_json, out, report)


def _declared(text: str | None) -> Any:
    if text is None or text.lstrip()[:1] not in ("{", "["):
        return text and text.replace(",", " ").split()
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"--parameters is not valid JSON: {error}. Put each name in double quotes."
        ) from None
