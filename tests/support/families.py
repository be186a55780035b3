"""Each family as SciPy has it: tables drawn from a model, and the model's log likelihood and prior."""

import numpy as np
import polars as pl
from scipy import special, stats

from evi_service import Limits, read_table, sample
from evi_service.engine.request import SampleRequest, settle
from evi_service.engine.validation import validate

# For each way to fit, its options. The binomial's trials are in the column `n`.
MODELS = {
    "bernoulli": {"family": "bernoulli"},
    "probit": {"family": "bernoulli", "link": "probit"},
    "binomial": {"family": "binomial", "trials": "n"},
    "poisson": {"family": "poisson"},
    "negative_binomial": {"family": "negative_binomial"},
    "gaussian": {"family": "gaussian"},
    "student_t": {"family": "student_t"},
    "ordinal": {"family": "ordinal"},
    "categorical": {"family": "categorical"},
}
EXTRAS = {"negative_binomial": [0.5], "gaussian": [1.5], "student_t": [1.5, 4], "ordinal": [-0.5, 0.4, 1.5]}


def table_of(columns):
    return read_table(pl.DataFrame(columns).write_csv().encode())


def request_for(formula, seed=0, request=None, **options):
    target = {"name": "regression", "dataset": "table", "formula": formula} | options
    return {"target": target, "seed": seed} | (request or {})


def fit(columns, formula, **options):
    return sample(request_for(formula, **options), {"table": table_of(columns)})


def target_of(table, formula, **options):
    return settle(validate(SampleRequest, request_for(formula, **options)), {"table": table}, Limits()).target


def level_chances(model, eta, extras):
    """(rows, levels), from η (rows, predictors)."""
    if model == "ordinal":
        return np.diff(special.expit(np.asarray(extras) - eta), axis=1, prepend=0, append=1)
    return special.softmax(np.pad(eta, ((0, 0), (1, 0))), axis=1)


def distribution(model, eta, extras, trials=1):
    eta = eta[:, 0]
    if model == "negative_binomial":
        return stats.nbinom(1 / extras[0], 1 / (1 + extras[0] * np.exp(eta)))
    return {
        "bernoulli": lambda: stats.bernoulli(special.expit(eta)),
        "probit": lambda: stats.bernoulli(special.ndtr(eta)),
        "binomial": lambda: stats.binom(trials, special.expit(eta)),
        "poisson": lambda: stats.poisson(np.exp(eta)),
        "gaussian": lambda: stats.norm(eta, extras[0]),
        "student_t": lambda: stats.t(extras[1], eta, extras[0]),
    }[model]()


def draw_outcome(model, eta, extras, trials, rng):
    if model in ("ordinal", "categorical"):
        return rng.multinomial(1, level_chances(model, eta, extras)).argmax(axis=1)
    return distribution(model, eta, extras, trials).rvs(random_state=rng)


def log_likelihood(model, eta, extras, y, trials=1):
    if model in ("ordinal", "categorical"):
        return np.log(level_chances(model, eta, extras)[np.arange(len(y)), y])
    each = distribution(model, eta, extras, trials)
    return each.logpdf(y) if model in ("gaussian", "student_t") else each.logpmf(y)


def take_apart(model, x, reported):
    """η and the extras, from one reported particle of a model on the columns `x`."""
    design = x if model == "ordinal" else np.column_stack([np.ones(len(x)), x])
    count = len(reported) - len(EXTRAS.get(model, []))
    return design @ reported[:count].reshape(-1, design.shape[1]).T, reported[count:]


def example(model, rows=150, seed=0):
    """Columns for `y ~ x + g`, and that formula's design without its intercept."""
    rng = np.random.default_rng(seed)
    x, g, n = rng.normal(2, 1.5, rows).round(3), rng.integers(3, size=rows), rng.integers(1, 12, rows)
    design = np.column_stack([x, g == 1, g == 2])
    eta = (design - [2, 0, 0]) @ np.array([[0.5, -0.4], [0.6, 0.3], [-0.5, 0.8]])
    y = draw_outcome(model, eta[:, : 1 + (model == "categorical")], EXTRAS.get(model), n, rng)
    return {"y": y, "x": x, "g": np.array(["a", "b", "c"])[g], "n": n}, design


def many_levels(model, **options):
    rng = np.random.default_rng(0)
    level, x, n = rng.integers(70, size=1500), rng.normal(size=1500), rng.integers(1, 5, 1500)
    y = draw_outcome(model, (x / 2 + rng.normal(0, 0.5, 70)[level])[:, None], [], n, rng)
    table = table_of({"y": y, "x": x, "g": level, "n": n})
    return target_of(table, options.pop("formula", "y ~ x + factor(g)"), **MODELS[model], **options)
