"""`evi fit`: a regression on a file."""

import csv
import json
from pathlib import Path
from typing import Annotated

import typer

from evi_service.app.cli.exits import Exit
from evi_service.app.cli.fields import assignment, changed, given, read_options
from evi_service.app.cli.flags import (
    AsJson,
    Columns,
    Key,
    Method,
    Name,
    Out,
    Particles,
    Read,
    ReportFile,
    Seed,
    Set,
    Url,
)
from evi_service.app.cli.runs import Run, finish, planned
from evi_service.app.client.targets import regression_target
from evi_service.engine.core.errors import InputError


def fit(
    data: Annotated[
        Path, typer.Argument(help="A table: CSV, xlsx, Parquet, JSON, SPSS, Stata, SAS, R or others.")
    ],
    label: Annotated[str | None, typer.Option(help="The outcome, to model on all other columns.")] = None,
    formula: Annotated[
        str | None, typer.Option(help="Or the model, as in 'y ~ log(x) * g + (1 | id)'.")
    ] = None,
    family: Annotated[
        str | None,
        typer.Option(
            help="bernoulli, binomial, poisson, negative_binomial, gaussian, student_t, ordinal or categorical."
        ),
    ] = None,
    link: Annotated[str | None, typer.Option(help="probit, in place of logit.")] = None,
    trials: Annotated[str | None, typer.Option(metavar="COLUMN", help="Each row's number of tries.")] = None,
    weights: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="How often each row occurred.")
    ] = None,
    levels: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=A,B,C", help="The order of a column's levels, the baseline first."),
    ] = None,
    positive: Annotated[str | None, typer.Option(help="The label value to model.")] = None,
    feature: Columns = None,
    exclude: Columns = None,
    categorical: Columns = None,
    prior_scale: Annotated[
        float | None, typer.Option(help="The sd of each coefficient's prior; 2.5 by default.")
    ] = None,
    test: Annotated[Path | None, typer.Option(help="A table to score the model on.")] = None,
    test_fraction: Annotated[float | None, typer.Option(help="Or the share of rows to hold out.")] = None,
    read: Read = None,
    accept: Annotated[
        list[str] | None, typer.Option(metavar="CODE:COLUMN", help="A concern that you have found harmless.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the event, columns, rows and concerns, and fit nothing.")
    ] = False,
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
    """Fit a Bayesian regression to a table."""
    orders = {name: next(csv.reader([order]), []) for name, order in map(assignment, levels or [])}
    chosen = given(
        positive=positive, features=feature, exclude=exclude, categorical=categorical, levels=orders or None
    )
    chosen |= given(family=family, link=link, trials=trials, weights=weights, accept=accept)
    if label is None and formula is None:
        raise InputError("Missing option '--label' or '--formula'. See --help.")
    target = regression_target(
        label, formula, chosen | given(prior_scale=prior_scale, test_fraction=test_fraction)
    )
    request = given(target=target, method=method, particles=particles, seed=seed, name=name)
    run = Run(
        changed(request, changes or []), given(dataset=data, test_dataset=test), read_options(read or [])
    )
    from evi_service.app.cli import plans

    with plans.refusals_with_flags():
        if not dry_run:
            return finish(run, url, key, as_json, out, report)
        plan = planned(run, url, key)
    if as_json:
        print(json.dumps(plan))
    else:
        plans.show_plan(plan)
    return Exit.OK
