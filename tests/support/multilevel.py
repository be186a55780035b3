"""Multilevel tables drawn from the model, and that model's log posterior written plainly."""

import itertools
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import special, stats

from evi_service import read_table
from tests.support.data import Errors

FAMILIES = [
    "bernoulli",
    "binomial",
    "poisson",
    "negative_binomial",
    "gaussian",
    "student_t",
    "ordinal",
    "categorical",
]
# Each term is the columns that vary, the columns that they vary by, and whether they are correlated.
STRUCTURES = {
    "(1 | a)": [(["1"], "a", True)],
    "(1 + x | a)": [(["1", "x"], "a", True)],
    "(1 + x || a)": [(["1", "x"], "a", False)],
    "(1 | a) + (1 | b)": [(["1"], "a", True), (["1"], "b", True)],
    "(1 | b/c)": [(["1"], "b", True), (["1"], "b:c", True)],
    "(1 + x + w | a) + (0 + x | b) + (1 | b:c)": [
        (["1", "x", "w"], "a", True),
        (["x"], "b", True),
        (["1"], "b:c", True),
    ],
}

REAL_CASES = ["dyestuff2", "cbpp", "sleepstudy", "contraception", "ohio", "verbagg", "grouseticks"]


def excess(particles, truth):
    """The worst error, over its bound for group effects."""
    errors = Errors.of(particles, truth)
    return max(
        errors.mean / 0.2,
        (1 - errors.lowest_sd) / 0.15,
        (errors.highest_sd - 1) / 0.15,
        errors.quantile / 0.45,
    )


def one_way_draws(y, levels, count, rng):
    """Exact draws for `y ~ 1 + (1 | level)`: the two scales from a fine grid, and the rest given them."""
    unit, sizes = y.std(), np.bincount(levels)
    scores = (y - y.mean()) / unit
    means = np.bincount(levels, scores) / sizes
    sd, sigma = (np.exp(each.ravel()) for each in np.meshgrid(*[np.linspace(-9, 3, 500)] * 2))
    variances = sd[:, None] ** 2 + sigma[:, None] ** 2 / sizes
    precision, pull = (1 / variances).sum(axis=1) + 2.5**-2, (means / variances).sum(axis=1)
    within = ((scores - means[levels]) ** 2).sum() / sigma**2 + 2 * (len(y) - len(sizes)) * np.log(sigma)
    between = (np.log(variances) + means**2 / variances).sum(axis=1) + np.log(precision) - pull**2 / precision
    logs = np.log(sd * sigma) - sd - sigma - (within + between) / 2
    chosen = rng.choice(len(logs), count, p=special.softmax(logs))
    intercept = rng.normal(pull[chosen] / precision[chosen], precision[chosen] ** -0.5)
    sd, sigma = sd[chosen, None], sigma[chosen, None]
    kept = sd**2 / variances[chosen]
    effects = rng.normal(kept * (means - intercept[:, None]), sigma * np.sqrt(kept / sizes))
    return np.column_stack([intercept + y.mean() / unit, sd, sigma, effects]) * unit


def outcomes(family, eta, trials, rng, extras=(0.7, 5.0)):
    """`eta` is (predictors, rows). The extras are σ and ν, or the dispersion, or the cuts."""
    if family == "ordinal":
        return (eta[0, :, None] + rng.logistic(size=(eta.shape[1], 1)) > np.array(extras)).sum(axis=1)
    if family == "categorical":
        return (np.vstack([0 * eta[0], eta]) + rng.gumbel(size=(len(eta) + 1, eta.shape[1]))).argmax(axis=0)
    if family in ("gaussian", "student_t"):
        noise = (
            rng.standard_normal(eta.shape[1])
            if family == "gaussian"
            else rng.standard_t(extras[1], eta.shape[1])
        )
        return eta[0] + extras[0] * noise
    if family in ("poisson", "negative_binomial"):
        frailty = 1 if family == "poisson" else rng.gamma(1 / extras[0], extras[0], eta.shape[1])
        return rng.poisson(np.exp(eta[0]) * frailty)
    return rng.binomial(trials if family == "binomial" else 1, special.expit(eta[0]))


@dataclass
class Case:
    family: str
    structure: str
    frame: pl.DataFrame

    @classmethod
    def drawn(cls, family, structure, rows=120, levels=6, seed=0):
        rng = np.random.default_rng(seed)
        columns = {"x": rng.normal(1, 2, rows), "w": rng.normal(0, 0.5, rows), "n": rng.integers(1, 9, rows)}
        columns |= {
            name: rng.permutation(rows) % size for name, size in zip("abc", (levels, 4, 2), strict=True)
        }
        shifts = (
            rng.normal(0, 0.7, (2, levels))[:, columns["a"]] + rng.normal(0, 0.5, (2, 4))[:, columns["b"]]
        )
        extras = (-0.5, 1.0) if family == "ordinal" else (0.7, 5.0)
        y = outcomes(family, 0.3 * columns["x"] + shifts, columns["n"], rng, extras)
        return cls(family, structure, pl.DataFrame(columns | {"y": y}))

    @property
    def tables(self):
        return {"t": read_table(self.frame.write_csv().encode())}

    def target(self, **options):
        target = {
            "name": "regression",
            "dataset": "t",
            "family": self.family,
            "formula": f"y ~ x + {self.structure}",
        }
        return target | ({"trials": "n"} if self.family == "binomial" else {}) | options

    def log_posterior(self, named):
        """Of the reported parameters, by their names, up to a constant."""
        data = {name: self.frame[name].to_numpy() for name in self.frame.columns}
        data["1"], y = np.ones(len(self.frame)), data["y"]
        weights = data["n"] if self.family == "binomial" else None
        centre, unit = 0, 1
        if self.family in ("gaussian", "student_t"):
            centre, unit = y.mean(), y.std()
        elif self.family in ("poisson", "negative_binomial"):
            centre = np.log(y.mean())

        def sd_of(column):
            return 1 if column == "1" else np.sqrt(np.cov(data[column], aweights=weights, ddof=0))

        mean_x, total, etas = np.average(data["x"], weights=weights), 0, []
        for suffix in ["@1", "@2"] if self.family == "categorical" else [""]:
            slope, intercept = named["x" + suffix], named.get("intercept" + suffix, 0)
            total += stats.norm.logpdf(slope * sd_of("x"), 0, 2.5 * unit)
            if self.family != "ordinal":
                total += stats.norm.logpdf(intercept + slope * mean_x, centre, 2.5 * unit)
            etas.append(intercept + slope * data["x"])
            for columns, by, correlated in STRUCTURES[self.structure]:
                names = [("intercept" if column == "1" else column) + suffix for column in columns]
                sds = np.array([named[f"sd({name}|{by})"] for name in names])
                total -= sds @ [sd_of(column) for column in columns] / unit
                correlation = np.eye(len(names))
                for i, j in itertools.combinations(range(len(names) * correlated), 2):
                    correlation[i, j] = correlation[j, i] = named[f"cor({names[i]},{names[j]}|{by})"]
                total += np.log(np.linalg.det(correlation))  # LKJ(2)
                labels = np.array(
                    [":".join(map(str, row)) for row in self.frame.select(by.split(":")).rows()]
                )
                for label in set(labels):
                    effects = np.array([named[f"{name}|{by}[{label}]"] for name in names])
                    total += (
                        stats.multivariate_normal.logpdf(effects / sds, cov=correlation) - np.log(sds).sum()
                    )
                    etas[-1] += (labels == label) * (effects @ [data[column] for column in columns])
        return total + self._rest(np.array(etas), data, named, unit, named.get("x", 0) * mean_x)

    def _rest(self, etas, data, named, unit, shift):
        """The likelihood, and the prior of the family's own parameters."""
        y, eta, rows = data["y"], etas[0], np.arange(len(etas[0]))
        match self.family:
            case "bernoulli" | "binomial":
                trials = data["n"] if self.family == "binomial" else 1
                return stats.binom.logpmf(y, trials, special.expit(eta)).sum()
            case "poisson":
                return stats.poisson.logpmf(y, np.exp(eta)).sum()
            case "negative_binomial":
                alpha = named["dispersion"]
                counts = stats.nbinom.logpmf(y, 1 / alpha, 1 / (1 + alpha * np.exp(eta)))
                return counts.sum() - np.sqrt(alpha) - np.log(alpha) / 2
            case "gaussian":
                return stats.norm.logpdf(y, eta, named["sigma"]).sum() - named["sigma"] / unit
            case "student_t":
                prior = stats.gamma.logpdf(named["nu"] - 1, 2, scale=10) - named["sigma"] / unit
                return stats.t.logpdf(y, named["nu"], eta, named["sigma"]).sum() + prior
            case "ordinal":
                cuts = np.array([named["cut[0|1]"], named["cut[1|2]"]])
                chances = np.diff(special.expit(cuts[:, None] - eta), axis=0, prepend=0, append=1)
                return np.log(chances[y, rows]).sum() + stats.norm.logpdf(cuts - shift, 0, 2.5).sum()
        return special.log_softmax(np.vstack([0 * eta, etas]), axis=0)[y, rows].sum()
