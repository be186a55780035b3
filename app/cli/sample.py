"""`evi sample`: any other target."""

from typing import Annotated

import typer

from evi_service.app.cli.flags import AsJson, Key, Method, Out, Particles, Seed, Set, Url
from evi_service.app.cli.runs import Run, changed, finish, given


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
    request = given(target=target, preset=preset, method=method, particles=particles, seed=seed)
    return finish(Run(changed(request, changes or [])), url, key, as_json, out)
