"""Models of many kinds, with simulated data, as `model` targets."""

import numpy as np
from scipy.special import expit

MODELS = {}
# These have minor modes that would hold a chain of NUTS, so the reference begins at the values behind the data.
STARTS = {"three_components": {"mu": [40.0, 55.0, 80.0], "s": [2.0, 4.0, 5.0]}, "seasonal": {"w": 1.9}}
POSITIVE, UNIT = {"lower": 0}, {"lower": 0, "upper": 1}


def case(make):
    parameters, code, data = make(np.random.default_rng(len(MODELS)))
    data = {name: np.asarray(values).tolist() for name, values in data.items()}
    code = "\n".join(line.strip() for line in code.strip().splitlines())
    MODELS[make.__name__] = {"name": "model", "parameters": parameters, "code": code, "data": data}


def _radon(rng):
    county = np.sort(np.r_[np.arange(85), rng.choice(85, 834, p=rng.dirichlet(np.ones(85)))])
    floor = rng.binomial(1, 0.2, 919)
    y = rng.normal(rng.normal(1.5, 0.33, 85)[county] - 0.7 * floor, 0.75)
    priors = "mu ~ normal(0, 10)\nb ~ normal(0, 10)\ntau ~ normal(0, 1)\nsigma ~ normal(0, 1)\n"
    return (
        {"mu": {}, "b": {}, "tau": POSITIVE, "sigma": POSITIVE},
        priors,
        {"county": county, "floor": floor, "y": y},
    )


@case
def radon_centred(rng):
    parameters, priors, data = _radon(rng)
    code = "a ~ normal(mu, tau)\ny ~ normal(a[county] + b * floor, sigma)"
    return parameters | {"a": {"size": 85}}, priors + code, data


@case
def radon(rng):
    parameters, priors, data = _radon(rng)
    code = "z ~ normal(0, 1)\na = mu + tau * z\ny ~ normal(a[county] + b * floor, sigma)"
    return parameters | {"z": {"size": 85}}, priors + code, data


@case
def rats(rng):
    rat, age = np.repeat(np.arange(30), 5), np.tile([-14, -7, 0, 7, 14], 30)
    y = rng.normal(rng.normal(242, 14, 30)[rat] + rng.normal(6.2, 0.5, 30)[rat] * age, 6)
    code = """ma ~ normal(0, 100)
    mb ~ normal(0, 100)
    a ~ normal(ma, sa)
    b ~ normal(mb, sb)
    y ~ normal(a[rat] + b[rat] * age, s)"""
    scales = dict.fromkeys(["sa", "sb", "s"], POSITIVE)
    return (
        {"ma": {}, "mb": {}, "a": {"size": 30}, "b": {"size": 30}} | scales,
        code,
        {"rat": rat, "age": age, "y": y},
    )


@case
def item_response(rng):
    person, item = np.divmod(np.arange(2000), 20)
    y = rng.binomial(
        1, expit(rng.lognormal(0, 0.4, 20)[item] * (rng.normal(size=100)[person] - rng.normal(size=20)[item]))
    )
    code = """theta ~ normal(0, 1)
    a ~ lognormal(0, 0.5)
    sb ~ cauchy(0, 2)
    b ~ normal(0, sb)
    y ~ bernoulli_logit(a[item] * (theta[person] - b[item]))"""
    parameters = {"theta": {"size": 100}, "a": {"size": 20, "lower": 0}, "b": {"size": 20}, "sb": POSITIVE}
    return parameters, code, {"person": person, "item": item, "y": y}


@case
def volatility(rng):
    y = rng.normal(0, np.exp(np.cumsum(rng.normal(0, 0.2, 200)) / 2))
    code = """h0 ~ normal(0, 2)
    s ~ exponential(5)
    z ~ normal(0, 1)
    y ~ normal(0, exp((h0 + s * cumsum(z)) / 2))"""
    return {"h0": {}, "s": POSITIVE, "z": {"size": 200}}, code, {"y": y}


@case
def local_level(rng):
    y = rng.normal(1000 + np.cumsum(rng.normal(0, 60, 100)), 100)
    code = """x[0] ~ normal(1000, 500)
    q ~ lognormal(4, 0.5)
    r ~ lognormal(4.5, 1)
    x[1:] ~ normal(x[:-1], q)
    y ~ normal(x, r)"""
    return {"q": POSITIVE, "r": POSITIVE, "x": {"size": 100}}, code, {"y": y}


@case
def three_components(rng):
    y = rng.normal(
        np.array([40, 55, 80])[(k := rng.choice(3, 300, p=[0.2, 0.3, 0.5]))], np.array([2, 4, 5])[k]
    )
    code = """mu ~ normal(60, 30)
    s ~ lognormal(1, 1)
    v ~ beta(2, 2)
    w = [v[0], (1 - v[0]) * v[1], (1 - v[0]) * (1 - v[1])]
    target += logsumexp(log(w) + normal_lpdf(y[:, None], mu, s), axis=1)"""
    parameters = {"mu": {"size": 3, "ordered": True}, "s": {"size": 3} | POSITIVE, "v": {"size": 2} | UNIT}
    return parameters, code, {"y": y}


@case
def robust_line(rng):
    x = rng.normal(50, 10, 120)
    code = "nu ~ gamma(2, 0.1)\ns ~ cauchy(0, 5)\ny ~ student_t(nu, a + b * x, s)"
    data = {"x": x, "y": 3 + 0.5 * x + 2 * rng.standard_t(4, 120)}
    return {"a": {}, "b": {}, "s": POSITIVE, "nu": {"lower": 1}}, code, data


@case
def overdispersed(rng):
    x, g = rng.normal(size=(400, 4)), rng.integers(0, 12, 400)
    y = rng.negative_binomial(2, 2 / (2 + np.exp(1 + x @ [0.5, -0.3, 0, 0.2] + rng.normal(0, 0.5, 12)[g])))
    code = """a ~ normal(0, 5)
    b ~ normal(0, 2)
    phi ~ exponential(0.2)
    tau ~ normal(0, 1)
    z ~ normal(0, 1)
    y ~ neg_binomial_2(exp(a + X @ b + tau * z[g]), phi)"""
    return (
        {"a": {}, "b": {"size": 4}, "phi": POSITIVE, "tau": POSITIVE, "z": {"size": 12}},
        code,
        {"X": x, "g": g, "y": y},
    )


@case
def growth_curve(rng):
    age = np.sort(rng.uniform(1, 32, 27))
    code = """a ~ normal(0, 1000)
    b ~ normal(0, 1000)
    tau ~ gamma(0.0001, 0.0001)
    y ~ normal(a - b * lambda ^ age, 1 / sqrt(tau))"""
    data = {"age": age, "y": rng.normal(2.65 - 0.97 * 0.87**age, 0.08)}
    return {"a": {}, "b": {}, "lambda": {"lower": 0.5, "upper": 1}, "tau": POSITIVE}, code, data


@case
def beta_binomial(rng):
    n = rng.integers(10, 50, 70)
    code = """m ~ beta(1, 1)
    k ~ gamma(2, 0.1)
    p ~ beta(m * k, (1 - m) * k)
    y ~ binomial(n, p)"""
    return (
        {"m": UNIT, "k": POSITIVE, "p": {"size": 70} | UNIT},
        code,
        {"n": n, "y": rng.binomial(n, rng.beta(2.4, 14, 70))},
    )


@case
def lasso(rng):
    x = rng.normal(size=(60, 30))
    code = "s ~ exponential(1)\nb ~ double_exponential(0, 0.2)\ny ~ normal(X @ b, s)"
    return {"b": {"size": 30}, "s": POSITIVE}, code, {"X": x, "y": rng.normal(x[:, :3] @ [2, -1, 0.5])}


@case
def horseshoe(rng):
    x = rng.normal(size=(80, 15))
    code = """s ~ exponential(1)
    tau ~ cauchy(0, 0.2)
    lam ~ cauchy(0, 1)
    z ~ normal(0, 1)
    y ~ normal(X @ (z * lam * tau), s)"""
    parameters = {"z": {"size": 15}, "lam": {"size": 15} | POSITIVE, "tau": POSITIVE, "s": POSITIVE}
    return parameters, code, {"X": x, "y": rng.normal(x[:, :3] @ [2, -1, 0.5])}


@case
def ordinal(rng):
    x = rng.normal(size=(300, 2))
    y = np.searchsorted([-1.5, 0, 0.4, 2], x @ [1, -0.5] + rng.logistic(size=300))
    code = """c ~ normal(0, 5)
    b ~ normal(0, 2)
    eta = X @ b
    target += log(where(y == 4, 1, expit(c[y - (y == 4)] - eta)) - where(y == 0, 0, expit(c[y - 1] - eta)))"""
    return {"c": {"size": 4, "ordered": True}, "b": {"size": 2}}, code, {"X": x, "y": y}


@case
def survival(rng):
    x = rng.binomial(1, 0.5, 150)
    t = 400 * np.exp(0.5 * x) * rng.weibull(1.4, 150)
    code = """k ~ gamma(2, 1)
    a ~ normal(0, 10)
    b ~ normal(0, 2)
    scale = exp(a + b * x)
    target += where(seen, weibull_lpdf(t, k, scale), -(t / scale) ** k)"""
    return {"k": POSITIVE, "a": {}, "b": {}}, code, {"x": x, "t": np.minimum(t, 700), "seen": 1 * (t < 700)}


@case
def wide_logistic(rng):
    x = rng.normal(size=(500, 300)) + rng.normal(size=(500, 1))
    y = rng.binomial(1, expit(x @ rng.normal(0, 0.1, 300)))
    return {"b": {"size": 300}}, "b ~ normal(0, 0.5)\ny ~ bernoulli_logit(X @ b)", {"X": x, "y": y}


@case
def saturation(rng):
    dose = np.geomspace(1e-7, 1e-4, 24)
    code = (
        "top ~ lognormal(8, 3)\nhalf ~ lognormal(-10, 5)\ny ~ lognormal(log(top * dose / (half + dose)), s)"
    )
    data = {"dose": dose, "y": rng.lognormal(np.log(3e4 * dose / (5e-6 + dose)), 0.2)}
    return dict.fromkeys(["top", "half", "s"], POSITIVE), code, data


@case
def seasonal(rng):
    t = np.sort(rng.uniform(0, 30, 60))
    code = "a ~ normal(0, 2)\nb ~ normal(0, 2)\ns ~ exponential(1)\ny ~ normal(a * sin(w * t) + b * cos(w * t), s)"
    data = {"t": t, "y": rng.normal(np.sin(1.9 * t + 1), 0.5)}
    return {"a": {}, "b": {}, "w": {"lower": 0.1, "upper": 3}, "s": POSITIVE}, code, data


@case
def crossed_poisson(rng):
    site, year = np.divmod(np.arange(1800), 9)
    y = rng.poisson(np.exp(1 + rng.normal(0, 1, 200)[site] + rng.normal(0, 0.3, 9)[year]))
    code = """mu ~ normal(0, 10)
    a ~ normal(mu, sa)
    e ~ normal(0, se)
    y ~ poisson_log(a[site] + e[year])"""
    parameters = {
        "mu": {},
        "sa": {"lower": 0, "upper": 5},
        "se": {"lower": 0, "upper": 3},
        "a": {"size": 200},
        "e": {"size": 9},
    }
    return parameters, code, {"site": site, "year": year, "y": y}
