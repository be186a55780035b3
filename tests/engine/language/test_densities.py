"""A model's density against SciPy and NumPy, and its gradient and Jacobians against differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from evi_service.engine.language.distributions import DISTRIBUTIONS
from evi_service.engine.language.functions import ALONG_AXIS, ELEMENTWISE
from tests.support.hard_models import POSITIVE, built, model

RNG = np.random.default_rng(0)
REALS, POSITIVES, SHARES = RNG.normal(0, 2, (3, 5)), RNG.gamma(2, 1, (3, 5)) + 0.2, RNG.uniform(0.1, 0.9, 5)
COUNTS, TRIALS, BITS = np.array([0, 1, 4, 4, 30]), np.array([3, 1, 9, 4, 50]), np.array([0, 1, 1, 0, 1])
# The outcome, the arguments, and SciPy's form of them.
LAWS = {
    "normal": (REALS[0], [REALS[1], POSITIVES[0]], stats.norm),
    "student_t": (REALS[0], [POSITIVES[1], REALS[1], POSITIVES[0]], stats.t),
    "cauchy": (REALS[0], [REALS[1], POSITIVES[0]], stats.cauchy),
    "double_exponential": (REALS[0], [REALS[1], POSITIVES[0]], stats.laplace),
    "logistic": (REALS[0], [REALS[1], POSITIVES[0]], stats.logistic),
    "lognormal": (POSITIVES[2], [REALS[1], POSITIVES[0]], lambda mu, s: stats.lognorm(s, scale=np.exp(mu))),
    "exponential": (POSITIVES[2], [POSITIVES[0]], lambda rate: stats.expon(scale=1 / rate)),
    "gamma": (POSITIVES[2], POSITIVES[:2], lambda a, rate: stats.gamma(a, scale=1 / rate)),
    "inv_gamma": (POSITIVES[2], POSITIVES[:2], lambda a, scale: stats.invgamma(a, scale=scale)),
    "weibull": (POSITIVES[2], POSITIVES[:2], lambda k, scale: stats.weibull_min(k, scale=scale)),
    "beta": (SHARES, POSITIVES[:2], stats.beta),
    "uniform": (SHARES, [-POSITIVES[0], 1 + POSITIVES[1]], lambda a, b: stats.uniform(a, b - a)),
    "bernoulli": (BITS, [SHARES], stats.bernoulli),
    "bernoulli_logit": (BITS, [REALS[0]], lambda x: stats.bernoulli(special.expit(x))),
    "binomial": (COUNTS, [TRIALS, SHARES], stats.binom),
    "binomial_logit": (COUNTS, [TRIALS, REALS[0]], lambda n, x: stats.binom(n, special.expit(x))),
    "poisson": (COUNTS, [POSITIVES[0]], stats.poisson),
    "poisson_log": (COUNTS, [REALS[0]], lambda x: stats.poisson(np.exp(x))),
    "neg_binomial_2": (COUNTS, POSITIVES[:2], lambda mu, phi: stats.nbinom(phi, phi / (phi + mu))),
}
NUMPY = {
    name: getattr(np, name, None) or getattr(special, name, None) for name in [*ELEMENTWISE, *ALONG_AXIS]
}
NUMPY |= {"lgamma": special.gammaln}
SHAPES = {"s": (), "v": (3,), "w": (4,), "M": (3, 4)}
DATA = {"X": RNG.normal(size=(5, 3)), "g": np.array([2, 0, 0, 1, 2]), "y": RNG.normal(size=5)}
WRITTEN = """
logaddexp(s, M); logaddexp(0, v); where(v > 0.5, v, s * v); where(y > 0, log(abs(y) * s), s)
s + M; M - w; v[:, None] * w; s / v; M / s; 2 / w; M / 3; -v; v ** s; 2 ** w; v ** 3; v ** -0.5
X @ v; v @ M; M @ w; v @ v; X @ M; y @ X; M @ (w[:, None] * v); y @ (X @ v); v % 0.3
v[g]; v[-1]; w[1:] - w[:-1]; w[::-2]; M[1]; M[:, 2]; M[g, g]; M[g][:, 1:]; v[g[y > 0]]; v[[0, 2]]
sum(s + M); sum(2 * (v * v)); sum((y - s) ** 2) / s; mean(s * y); sum(M + v[:, None], 0) * s
log(s * exp(v) + exp(w[1]) / 2); log(expit(s) * exp(v) + exp(w[1]) / 2); log((1 - expit(s)) * exp(v) + 3)
where(v > 0.5, sqrt(v - 0.5), 1); (v > s) * v + (g == 0) @ X
"""
EXPRESSIONS = [
    *(f"{name}(v)" for name, (_, count) in ELEMENTWISE.items() if count == 1),
    *(f"{name}(M{axis})" for name in ALONG_AXIS for axis in ("", ", axis=0", ", -1")),
    *(each for line in WRITTEN.strip().splitlines() for each in line.split("; ")),
]


def assert_gradient(target, points):
    steps = 1e-6 * np.eye(target.dim)
    slopes = [(target.potential(points + step) - target.potential(points - step)) / 2e-6 for step in steps]
    potential, gradient = target.evaluate(points)
    assert np.isfinite(potential).all()
    assert_allclose(gradient, np.transpose(slopes), rtol=1e-5, atol=1e-5)
    assert_allclose(target.gradient(points), gradient)


def test_no_distribution_goes_untested():
    assert set(LAWS) == set(DISTRIBUTIONS)


@pytest.mark.parametrize("single", [False, True], ids=["vectors", "one last argument"])
@pytest.mark.parametrize("name", LAWS)
def test_a_distribution_is_scipy_s_and_has_an_exact_gradient(name, single):
    x, (*others, last), law = LAWS[name]
    values = dict(zip("xabc", [x, *others, last[0] if single else last], strict=False))
    frozen = law(*list(values.values())[1:])
    truth = frozen.logpmf(x) if x.dtype == int else frozen.logpdf(x)
    data = {key: each for key, each in values.items() if each.dtype == int}
    free = {key: each for key, each in values.items() if key not in data}
    # Each argument is a parameter times 1, so that the model declares no bounds on its behalf.
    args = [key if key in data else f"({key} + 0 * {key})" for key in values]
    code = f"each = {name}{DISTRIBUTIONS[name].suffix}({', '.join(args)})\n{args[0]} ~ {name}({', '.join(args[1:])})"
    parameters = {key: {"size": 5} if each.ndim else {} for key, each in free.items()}
    target, point = (
        built(model(parameters, code, **data) | {"report": ["each"]}),
        np.hstack(list(free.values())),
    )
    assert_allclose(target.to_reported(point[None])[0, -5:], truth, rtol=1e-10)
    assert_allclose(-target.potential(point[None]), truth.sum(), rtol=1e-10)
    assert_gradient(target, point[None])


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_an_expression_is_numpy_s_and_has_an_exact_gradient(expression):
    parameters = {name: {"size": list(shape)} if shape else {} for name, shape in SHAPES.items()}
    code = f"value = {expression}\ntarget += sin(value)\ntarget += value"
    target = built(model(parameters, code, **DATA) | {"report": ["value"]})
    points = np.random.default_rng(1).uniform(0.1, 0.9, (3, 20))
    for point, reported in zip(points, target.to_reported(points), strict=True):
        values = {
            n: part.reshape(SHAPES[n]) for n, part in zip(SHAPES, np.split(point, [1, 4, 8]), strict=True)
        }
        with np.errstate(invalid="ignore"):
            assert_allclose(reported[20:], np.ravel(eval(expression, NUMPY | DATA | values)), rtol=1e-10)
    assert_gradient(target, points)


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("bounds", [{}, {"lower": -2}, {"upper": 3}, {"lower": 1, "upper": 4}])
def test_a_constraint_holds_and_adds_its_jacobian(bounds, ordered):
    target = built(model({"x": {"size": 4, "ordered": ordered} | bounds}, "target += 0 * x"))
    points = np.random.default_rng(0).normal(size=(6, 4))
    values = target.to_reported(points)
    assert (values > bounds.get("lower", -np.inf)).all() and (values < bounds.get("upper", np.inf)).all()
    assert (np.diff(values) > 0).all() == ordered
    columns = [target.to_reported(points + h) - target.to_reported(points - h) for h in 1e-6 * np.eye(4)]
    assert_allclose(-target.potential(points), np.linalg.slogdet(np.stack(columns, 2) / 2e-6)[1], atol=1e-6)
    assert_allclose(target.from_reported(values), points, atol=1e-9)
    assert_gradient(target, points)


def test_a_caret_binds_as_a_power_does():
    target = built(model(["x"], "a = -x^2 + 2 * x^3^2\ntarget += a") | {"report": ["a"]})
    assert_allclose(target.to_reported(np.array([[1.1]]))[0, 1], -(1.1**2) + 2 * 1.1**9)


def test_the_density_is_zero_outside_a_support():
    target = built(model(["a", "b"], "a + b ~ exponential(1)\ntarget += normal_lpdf(0, 0, a - b)"))
    potential, gradient = target.evaluate(np.array([[1, 0.5], [-1, -2], [1, 2]]))
    assert np.isposinf(potential).tolist() == [False, True, True] and np.isfinite(gradient).all()


@pytest.mark.parametrize(
    "prior",
    [
        "x ~ normal(m, t)",
        "x ~ student_t(4, m + [1, 2, 3], t * [1, 2, 3])",
        "x ~ normal(m, t)\nm ~ cauchy(0, t)",
        "x ~ normal(m, t)\nm ~ normal(x[0], t)",
        "x ~ lognormal(m, t)",
    ],
)
def test_recentring_is_an_exact_change_of_variables(prior):
    parameters = {"m": {}, "t": POSITIVE, "x": {"size": 3}}
    code = f"t ~ gamma(3, 2)\n{prior}\ny ~ poisson_log(x[g])"
    options = model(parameters, code, g=DATA["g"], y=COUNTS)
    moved, plain = built(options), built(options | {"recentre": False})
    points = np.random.default_rng(0).normal(0, 0.3, (4, 5))

    def declared(points):
        return plain.from_reported(moved.to_reported(points))

    columns = [declared(points + h) - declared(points - h) for h in 1e-6 * np.eye(5)]
    log_jacobian = np.linalg.slogdet(np.stack(columns, 2) / 2e-6)[1]
    assert_allclose(moved.potential(points), plain.potential(declared(points)) - log_jacobian, atol=1e-5)
    assert_allclose(moved.from_reported(moved.to_reported(points)), points, atol=1e-8)
    assert np.allclose(declared(points), points) == ("x[0]" in prior)  # a circle of priors is left alone
    assert_gradient(moved, points)
