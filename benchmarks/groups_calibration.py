"""Simulation-based calibration of multilevel models. Arguments choose among the families.

The parameters are drawn from the prior, so 90% intervals should cover 90% of them.
"""

import sys

import numpy as np
import polars as pl

from benchmarks.support.measuring import show
from evi_service import sample
from tests.support.multilevel import STRUCTURES, Case, outcomes

TABLES, ROWS = 300, 72
# Each family's groups, and the levels of a. b has 3, and c has 2 within each of those.
DESIGNS = {
    "bernoulli": ("(1 | a) + (1 | b)", 12),
    "binomial": ("(1 + x | a)", 8),
    "poisson": ("(1 | b/c)", 2),
    "negative_binomial": ("(1 | a)", 8),
    "gaussian": ("(1 + x | a)", 8),
    "student_t": ("(1 | a)", 8),
    "ordinal": ("(1 | a) + (1 | b)", 8),
    "categorical": ("(1 | a)", 6),
}


def _from_prior(family, rng):
    """A table, and the parameters behind it by name. Coefficients are N(0, 1)."""
    structure, levels = DESIGNS[family]
    data = {"n": rng.integers(1, 9, ROWS), "1": np.ones(ROWS), "x": rng.normal(size=ROWS)}
    data |= {name: rng.permutation(ROWS) % size for name, size in zip("abc", (levels, 3, 2), strict=True)}
    weights = data["n"] if family == "binomial" else None
    data["x"] -= np.average(data["x"], weights=weights)
    data["x"] /= np.sqrt(np.average(data["x"] ** 2, weights=weights))
    data["b:c"], truth, etas = 2 * data["b"] + data["c"], {}, []
    for suffix in ["@1", "@2"] if family == "categorical" else [""]:
        names = {"1": "intercept" + suffix, "x": "x" + suffix}
        truth |= {names[column]: rng.normal() for column in ("x" if family == "ordinal" else "1x")}
        etas.append(sum(truth.get(name, 0) * data[column] for column, name in names.items()))
        for columns, by, correlated in STRUCTURES[structure]:
            sds, noise = rng.exponential(size=len(columns)), rng.normal(size=(len(columns), ROWS))
            if correlated and len(columns) == 2:
                correlation = 2 * rng.beta(2, 2) - 1
                noise[1] = correlation * noise[0] + np.sqrt(1 - correlation**2) * noise[1]
            for column, sd, each in zip(columns, sds, noise, strict=True):
                truth[f"sd({names[column]}|{by})"] = sd
                etas[-1] += sd * each[data[by]] * data[column]
    extras = {"negative_binomial": [rng.exponential() ** 2], "ordinal": np.sort(rng.normal(size=2))}.get(
        family, [rng.exponential(), 1 + rng.gamma(2, 10)]
    )
    data["y"] = outcomes(family, np.array(etas).clip(None, 30), data["n"], rng, extras)
    return Case(family, structure, pl.DataFrame({name: data[name] for name in "xnabcy"})), truth


def _usable(case):
    """A choice on the data alone leaves the calibration as it is.

    A measurement's priors are scaled by its sd, so only tables in which that is about 1 match the draws.
    """
    y = case.frame["y"].to_numpy()
    if case.family in ("gaussian", "student_t"):
        return abs(y.std() - 1) < 0.05
    return len(set(y)) >= (3 if case.family in ("ordinal", "categorical") else 2) and y.max() < 1e6


def coverage(family):
    """For each table: the shares of its coefficients and of its sds that are covered, and whether it was good."""
    rng, found = np.random.default_rng(list(DESIGNS).index(family)), []
    while len(found) < TABLES:
        case, truth = _from_prior(family, rng)
        if not _usable(case):
            continue
        centred_on_y = family in ("poisson", "negative_binomial", "gaussian", "student_t")
        priors = {"intercept": {"sd": 1}} if centred_on_y else {}
        request = {"target": case.target(prior_scale=1, priors=priors), "seed": len(found)}
        diagnostics = sample(request, case.tables).diagnostics
        covered = {
            row.name: row.q05 <= truth[row.name] <= row.q95
            for row in diagnostics.summary
            if row.name in truth
        }
        shares = [
            np.mean([hit for name, hit in covered.items() if name.startswith("sd(") == sd])
            for sd in (False, True)
        ]
        found.append([*shares, diagnostics.sampling_verdict == "good"])
    return np.array(found)


def _rows(families):
    every = []
    for family in families:
        every.append(coverage(family))
        yield [family, DESIGNS[family][0].replace("|", r"\|"), *_cells(every[-1])]
    yield ["All", "", *_cells(np.concatenate(every))]


def _cells(found):
    means, errors = found.mean(axis=0), found.std(axis=0) / np.sqrt(len(found))
    return [f"{means[0]:.1%} ± {errors[0]:.1%}", f"{means[1]:.1%} ± {errors[1]:.1%}", f"{means[2]:.1%}"]


if __name__ == "__main__":
    title = f"Coverage of 90% intervals over {TABLES} tables of {ROWS} rows, with its standard error."
    show(title, ["Family", "Groups", "Coefficients", "sds", "Good"], _rows(sys.argv[1:] or DESIGNS))
