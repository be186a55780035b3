"""`evi fit`: a regression on a file."""

from pathlib import Path
from typing import Annotated

import typer

from evi_service.app.cli.flags import AsJson, Columns, Key, Method, Out, Particles, Seed, Set, Url
from evi_service.app.cli.runs import Json, Run, assignment, changed, finish, given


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
    target = given(
        name="logistic_regression", label=label, positive=positive, features=feature, exclude=exclude
    )
    target |= given(categorical=categorical, prior_scale=prior_scale, test_fraction=test_fraction)
    request = changed(given(target=target, method=method, particles=particles, seed=seed), changes or [])
    options: Json = {}
    for name, value in map(assignment, read or []):
        options[name] = [*options.get(name, []), value] if name in ("missing", "keep") else value
    return finish(Run(request, given(dataset=data, test_dataset=test), options), url, key, as_json, out)
