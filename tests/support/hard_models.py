"""Densities that are awkward in one way each, with exact draws where there is a posterior at all."""

import numpy as np
from scipy import stats

from evi_service.engine.request import SampleRequest
from evi_service.engine.targets.base import Inputs
from evi_service.engine.validation import validate

POSITIVE, UNIT = {"lower": 0}, {"lower": 0, "upper": 1}
_DRAWS = 400_000


def model(parameters, code, **data):
    data = {name: np.asarray(values).tolist() for name, values in data.items()}
    return {"name": "model", "parameters": parameters, "code": code, "data": data}


def built(target, **tables):
    return validate(SampleRequest, {"target": target}).target.build(Inputs(tables))


def worst_error(particles, truth):
    """The worst error over its bound: 0.2 sd for a mean, 15% for an sd, 0.45 sd for a 5% or 95% quantile."""
    sd, tails = np.asarray(truth["sd"]), np.quantile(particles, [0.05, 0.95], axis=0)
    means = np.abs(particles.mean(axis=0) - truth["mean"]) / sd / 0.2
    sds = np.abs(particles.std(axis=0, ddof=1) / sd - 1) / 0.15
    return max(means.max(), sds.max(), (np.abs(tails - [truth["q05"], truth["q95"]]) / sd).max() / 0.45)


def _normals(weights, means, sds):
    """A mixture of round normals."""
    means, sds = np.array(means, float), np.array(sds, float)
    code = "target += logsumexp(log(w) + sum(normal_lpdf(x, m, s[:, None]), axis=1))"

    def draws(rng):
        part = rng.choice(len(weights), _DRAWS, p=np.divide(weights, sum(weights)))
        return rng.normal(means[part], sds[part, None])

    return model({"x": {"size": means.shape[1]}}, code, w=weights, m=means, s=sds), draws


def _independent(parameters, code, *laws):
    return model(parameters, code), lambda rng: np.column_stack(
        [law.rvs(size=_DRAWS, random_state=rng) for law in laws]
    )


def _on_grid(parameters, code, log_density, *axes, **data):
    def draws(rng):
        points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
        weights = np.exp((heights := log_density(*points.T)) - heights.max())
        return rng.choice(points, _DRAWS, p=weights / weights.sum())

    return model(parameters, code, **data), draws


def _ridge(rng, width):
    x = rng.normal(1, 0.5**0.5, _DRAWS)
    return np.column_stack([x, rng.normal(x**2, width)])


def _funnel(rng, sd, size):
    v = rng.normal(0, sd, (_DRAWS, 1))
    return np.hstack([v, np.exp(v / 2) * rng.normal(size=(_DRAWS, size))])


_LINE = np.linspace(-6, 6, 1200)
_MIXED = np.random.default_rng(0).normal(np.repeat([-2, 2], 20))

# `auto` must get these right, and say so.
SOLVABLE = {
    "scales far apart": _independent(
        ["a", "b"],
        "a ~ normal(3e-7, 1e-8)\nb ~ normal(-4e8, 1e7)",
        stats.norm(3e-7, 1e-8),
        stats.norm(-4e8, 1e7),
    ),
    "strong correlation": (
        model(["a", "b"], "a ~ normal(0, 100)\nb ~ normal(a, 0.001)"),
        lambda rng: np.cumsum(rng.normal(0, [100, 0.001], (_DRAWS, 2)), axis=1),
    ),
    "infinite at the first guess": _independent(
        ["x"], "target += 4 * log(x - 50) - (x - 50)", stats.gamma(5, 50)
    ),
    "a narrow support": _independent(
        ["x"], "target += 2 * log(x - 7) + 3 * log(7.1 - x)", stats.beta(3, 4, 7, 0.1)
    ),
    "a peak at a wall": _independent(["x"], "target += where(x > 2, -x, -inf)", stats.expon(2)),
    "bounds left undeclared": _independent(
        ["s", "p"], "s ~ exponential(3)\np ~ beta(0.5, 0.5)", stats.expon(0, 1 / 3), stats.beta(0.5, 0.5)
    ),
    "flat between bounds": _independent(
        {"p": UNIT, "x": {}}, "x ~ double_exponential(0, 1)", stats.uniform, stats.laplace
    ),
    "a tall spike at zero": _independent({"s": POSITIVE}, "s ~ gamma(0.3, 1)", stats.gamma(0.3)),
    "heavy tails": _independent(["x"], "x ~ student_t(6, 0, 1)", stats.t(6)),
    "a mild funnel": (
        model({"v": {}, "x": {"size": 9}}, "v ~ normal(0, 1)\nx ~ normal(0, exp(v / 2))"),
        lambda rng: _funnel(rng, 1, 9),
    ),
    "a ring": _on_grid(
        ["x", "y"],
        "target += -(sqrt(x^2 + y^2) - 4)^2 / 0.18",
        lambda x, y: -((np.hypot(x, y) - 4) ** 2) / 0.18,
        _LINE,
        _LINE,
    ),
    "a double well": _on_grid(
        ["x"], "target += x / 4 - (x^2 - 9)^2", lambda x: x / 4 - (x**2 - 9) ** 2, _LINE
    ),
    "a product": _on_grid(
        ["a", "b"],
        "a ~ normal(0, 1)\nb ~ normal(0, 1)\n2 ~ normal(a * b, 0.2)",
        lambda a, b: -(a**2 + b**2 + (a * b - 2) ** 2 / 0.04) / 2,
        _LINE,
        _LINE,
    ),
    "labels that switch": _on_grid(
        {"m": {"size": 2}},
        "m ~ normal(0, 3)\ntarget += logaddexp(normal_lpdf(y, m[0], 1), normal_lpdf(y, m[1], 1))",
        lambda a, b: (
            sum(np.logaddexp(-((y - a) ** 2) / 2, -((y - b) ** 2) / 2) for y in _MIXED) - (a**2 + b**2) / 18
        ),
        _LINE[::3],
        _LINE[::3],
        y=_MIXED,
    ),
    "distant modes": _normals([1, 3], [[-300, 0], [500, 40]], [1, 2]),
    "nine modes": _normals(range(1, 10), [[8 * i, 8 * j] for i in (-1, 0, 1) for j in (-1, 0, 1)], [0.5] * 9),
    "a narrow mode and a wide one": _normals([1, 1], [[-5, 2] * 5, [5] * 10], [0.2, 2]),
    "a mixture written without logs": (
        model(
            {"x": {"size": 2}}, "target += log(exp(-sum((x - [9, -30])^2) * 50) * 100 + exp(-sum(x^2) / 2))"
        ),
        _normals([1, 1], [[9, -30], [0, 0]], [0.1, 1])[1],
    ),
    "a light mode": _normals([30, 1], [[0] * 3, [12] * 3], [1, 1]),
}

# These may be beyond it. Then it must not call them good.
DOUBTFUL = {
    "a thin curved ridge": (
        model(["x", "y"], "target += -(1 - x)^2 - 100 * (y - x^2)^2"),
        lambda rng: _ridge(rng, 200**-0.5),
    ),
    "a deep funnel": (
        model({"v": {}, "x": {"size": 9}}, "target += -v^2 / 18 - 4.5 * v - sum(x^2) * exp(-v) / 2"),
        lambda rng: _funnel(rng, 3, 9),
    ),
    "a funnel in the plane": (
        model({"v": {}, "x": {"size": 1}}, "target += -v^2 / 8 - v / 2 - x^2 * exp(-v) / 2"),
        lambda rng: _funnel(rng, 2, 1),
    ),
    "a long tail": _independent({"s": POSITIVE}, "s ~ lognormal(0, 1.5)", stats.lognorm(1.5)),
    "barely an sd": _independent(["x"], "x ~ student_t(2.5, 0, 1)", stats.t(2.5)),
    "a spike in a slab": _normals([1, 1], [[0] * 4, [0] * 4], [0.01, 1]),
    "a slab round a spike": _normals([9, 1], [[0] * 10, [0] * 10], [1, 5]),
    "a needle beside a haystack": _normals([1, 1], [[0] * 5, [2] * 5], [3, 0.05]),
    "a faint far mode": _normals([999, 1], [[0], [80]], [1, 1]),
    "countless modes": _on_grid(
        ["x", "y"],
        "target += 10 * cos(6 * x) + 10 * cos(6 * y) - (x^2 + y^2) / 18",
        lambda x, y: 10 * np.cos(6 * x) + 10 * np.cos(6 * y) - (x**2 + y**2) / 18,
        2 * _LINE,
        2 * _LINE,
    ),
    "two rings": _on_grid(
        ["x", "y"],
        "r = sqrt(x^2 + y^2)\ntarget += logaddexp(normal_lpdf(r, 1, 0.1), normal_lpdf(r, 5, 0.1))",
        lambda x, y: np.logaddexp(-50 * (np.hypot(x, y) - 1) ** 2, -50 * (np.hypot(x, y) - 5) ** 2),
        _LINE,
        _LINE,
    ),
    "two islands": _on_grid(
        ["x"],
        "target += where((abs(x + 4) < 1) | (abs(x - 3) < 0.5), 0, -inf)",
        lambda x: np.where((abs(x + 4) < 1) | (abs(x - 3) < 0.5), 0, -np.inf),
        _LINE,
    ),
}

# These have no posterior, or none with a mean and an sd.
HOPELESS = {
    "a sum": model(["a", "b"], "y ~ normal(a + b, 1)", y=[0.3, 1.1]),
    "an unused parameter": model(["a", "b"], "a ~ normal(0, 1)"),
    "an unused scale": model({"a": {}, "s": POSITIVE}, "a ~ normal(0, 1)"),
    "a free product": model(["a", "b"], "y ~ normal(a * b, 1)", y=[2.3, 3.1, 2.8]),
    "separation": model(["a", "b"], "y ~ bernoulli_logit(a + b * x)", x=[-2, -1, 1, 2], y=[0, 0, 1, 1]),
    "one observation": model({"m": {}, "s": POSITIVE}, "y ~ normal(m, s)", y=[1.5]),
    "a slope without end": model(["x"], "target += x"),
    "a bowl upside down": model(["x"], "target += x^2"),
    "a floor under a peak": model(["x"], "target += logaddexp(-x^2 / 2, -30)"),
    "a scale's improper prior": model(
        {"m": {}, "t": POSITIVE, "e": {"size": 4}},
        "target += -log(t)\ne ~ normal(m, t)\ny ~ normal(e, 1)",
        y=[-6, 0, 3, 9],
    ),
    "a rate that the data bound on one side": model(
        {"k": POSITIVE}, "y ~ normal(1 - exp(-k * t), 0.1)", t=[1, 2, 3], y=[0.4, 0.6, 0.8]
    ),
    "no mean": model(["x"], "x ~ cauchy(0, 1)"),
}
