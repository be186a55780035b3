import numpy as np
import pytest

from tests.support.families import MODELS, example, fit

X = np.random.default_rng(0).normal(size=400)
MEAN = np.exp(1.5 + X / 2)


@pytest.mark.parametrize("model", ["binomial", "poisson", "negative_binomial", "gaussian"])
def test_data_from_the_family_pass(model):
    for seed in range(5):
        diagnostics = fit(example(model, seed=seed)[0], "y ~ x + g", **MODELS[model]).diagnostics
        assert diagnostics.checks
        assert [check.message for check in diagnostics.checks if not check.passed] == []


@pytest.mark.parametrize(
    ("model", "make", "name", "cure"),
    [
        ("poisson", lambda rng: rng.poisson(MEAN * rng.gamma(3, 1 / 3, 400)), "spread", "negative_binomial"),
        ("poisson", lambda rng: rng.poisson(MEAN) * (rng.random(400) > 0.15), "zeros", "negative_binomial"),
        (
            "negative_binomial",
            lambda rng: rng.poisson(9 * MEAN) * (rng.random(400) > 0.2),
            "zeros",
            "bernoulli",
        ),
        ("binomial", lambda rng: rng.binomial(20, rng.beta(2, 2, 400)), "spread", "(1 | column)"),
        (
            "gaussian",
            lambda rng: X + rng.normal(size=400) + 9 * (np.arange(400) == 7),
            "outliers",
            "student_t",
        ),
        ("gaussian", lambda rng: X + rng.standard_t(3, 400), "tails", "student_t"),
        ("gaussian", lambda rng: MEAN * rng.lognormal(0, 0.4, 400), "equal_spread", "logarithm"),
    ],
)
def test_a_misfit_is_named_with_its_cure(model, make, name, cure):
    columns = {"y": make(np.random.default_rng(1)), "x": X, "n": np.full(400, 20)}
    diagnostics = fit(columns, "y ~ x", **MODELS[model]).diagnostics
    (check,) = (check for check in diagnostics.checks if check.name == name)
    assert not check.passed and cure in check.message
    assert check.message in [*diagnostics.warnings, *diagnostics.reasons]


def test_the_p_value_of_the_zeros_is_that_of_replicated_tables():
    rng = np.random.default_rng(2)
    y = rng.poisson(np.exp(X / 2)) * (rng.random(400) > 0.1)
    result = fit({"y": y, "x": X}, "y ~ x", family="poisson")
    replicated = rng.poisson(np.exp(np.tile(result.particles, (4, 1)) @ [np.ones(400), X]))
    expected = ((replicated == 0).sum(axis=1) >= (y == 0).sum()).mean()
    assert 0.02 < expected < 0.9
    assert result.diagnostics.checks[1].p_value == pytest.approx(expected, abs=0.04)
