"""Simulation-based calibration: with parameters from the prior, 90% intervals should cover 90% of them.

Arguments choose among `logistic` and the families.
"""

import sys

import numpy as np

from benchmarks.support.measuring import show
from evi_service import sample
from tests.support import plain
from tests.support.data import regression
from tests.support.families import MODELS, draw_outcome, fit
from tests.support.hard_tables import as_table, labelled

# Rows, columns, the share of cells that are not zero, and the number of simulated tables.
DESIGNS = [(100, 4, 1.0, 1000), (500, 20, 1.0, 300), (400, 12, 0.05, 300)]
FAMILY_ROWS, FAMILY_COLUMNS, FAMILY_TABLES = 80, 3, 300


def coverage(rows, columns, density, tables, seed=0):
    """For each table, the share of its coefficients that their 90% interval covers."""
    rng, shares = np.random.default_rng(seed), []
    while len(shares) < tables:
        x = (
            rng.normal(size=(rows, columns))
            if density == 1
            else rng.lognormal(size=(rows, columns)) * (rng.random((rows, columns)) < density)
        )
        design, in_own_units = plain.standardised(x)
        truth = rng.normal(0, 2.5, (1, columns + 1))
        _, y = labelled(x, design @ truth[0], rng)
        if y.all() or not y.any():  # a choice on the data alone leaves the calibration as it is
            continue
        result = sample({"target": regression("table", "y"), "seed": len(shares)}, {"table": as_table(x, y)})
        covered = [
            row.q05 <= value <= row.q95
            for row, value in zip(result.diagnostics.summary, in_own_units(truth)[0], strict=True)
        ]
        shares.append(np.mean(covered))
    return np.array(shares)


def _from_prior(model, rng):
    """Coefficients (predictors, columns), of which the first is the intercept; and the extra parameters."""
    extras = {
        "negative_binomial": [rng.exponential() ** 2],
        "gaussian": [rng.exponential()],
        "student_t": [rng.exponential(), 1 + rng.gamma(2, 10)],
        "ordinal": np.sort(rng.normal(size=3)),
    }.get(model, [])
    coefficients = rng.normal(size=(1 + (model == "categorical"), 1 + FAMILY_COLUMNS))
    coefficients[:, 0] *= model != "ordinal"
    return coefficients, extras


def family_coverage(model, tables, seed=0):
    """The same for one family, with its extra parameters, and N(0, 1) priors.

    The default priors of a count's intercept, and of a measurement's coefficients, depend on the outcome, so
    nothing can be drawn from them. `priors` replaces those. sigma's stays, and 80 rows outweigh it.
    """
    rng, shares = np.random.default_rng(seed), []
    names = [f"x{i}" for i in range(FAMILY_COLUMNS)]
    fixed = {} if model in ("ordinal", "categorical") else {name: {"sd": 1} for name in ["intercept", *names]}
    while len(shares) < tables:
        design, trials = (
            plain.standardised(rng.normal(size=(FAMILY_ROWS, FAMILY_COLUMNS)))[0],
            1 + np.arange(FAMILY_ROWS) % 9,
        )
        coefficients, extras = _from_prior(model, rng)
        y = draw_outcome(model, design @ coefficients.T, extras, trials, rng)
        if len(set(y)) < {"ordinal": 4, "categorical": 3}.get(model, 2):
            continue
        columns = dict(zip(names, design.T[1:], strict=True)) | {"y": y, "n": trials}
        result = fit(
            columns,
            f"y ~ {' + '.join(names)}",
            seed=len(shares),
            prior_scale=1,
            priors=fixed,
            **MODELS[model],
        )
        truth = [*coefficients.ravel()[int(model == "ordinal") :], *extras]
        rows = zip(result.diagnostics.summary, truth, strict=True)
        shares.append(np.mean([row.q05 <= value <= row.q95 for row, value in rows]))
    return np.array(shares)


def _rows(chosen):
    for rows, columns, density, tables in DESIGNS if "logistic" in chosen else []:
        kind = "normal" if density == 1 else f"log-normal, {1 - density:.0%} zeros"
        yield _row(f"logistic, {rows} × {columns}, {kind}", coverage(rows, columns, density, tables))
    for model in (each for each in MODELS if each in chosen):
        yield _row(f"{model}, {FAMILY_ROWS} × {FAMILY_COLUMNS}", family_coverage(model, FAMILY_TABLES))


def _row(design, shares):
    return [design, f"{len(shares):,}", f"{shares.mean():.1%} ± {shares.std() / np.sqrt(len(shares)):.1%}"]


if __name__ == "__main__":
    rows = _rows(sys.argv[1:] or ["logistic", *MODELS])
    show("Coverage of 90% intervals, with its standard error.", ["Design", "Tables", "Coverage"], rows)
