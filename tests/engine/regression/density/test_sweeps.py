import numpy as np
import pytest
from numpy.testing import assert_allclose

from evi_service.engine.core.affine import Affine
from evi_service.engine.regression.density.laplace import hessian_dtype
from evi_service.engine.regression.density.lifted import LiftedRows
from evi_service.engine.regression.density.sweeps import Rows
from tests.support.families import MODELS, example, many_levels, table_of, target_of


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("bernoulli", {}),
        ("probit", {"formula": "y ~ 0 + factor(g)"}),
        ("binomial", {}),
        ("poisson", {"formula": "y ~ factor(g) + offset(x / 2)", "weights": "n"}),
    ],
)
def test_gathering_a_factors_effects_equals_multiplying_by_its_indicators(model, options):
    target, rng = many_levels(model, **options), np.random.default_rng(1)
    assert target._compact.gathered is not None
    inner = Affine(rng.normal(0, 0.1, target.dim), np.diag(rng.uniform(0.5, 1.5, target.dim)))
    z, both = rng.normal(size=(20, target.dim)), target.gaussian_fit.after(inner)
    potential, gradient = target.pulled_back(target.gaussian_fit).pulled_back(inner).evaluate(z)
    expected, slope = target.evaluate(both(z))
    assert np.ptp(potential - expected) < 0.01
    assert_allclose(gradient, slope @ both.factor, atol=0.002)


def test_a_wide_designs_float32_hessian_whitens_as_the_float64_one_does():
    target = many_levels("bernoulli")
    assert hessian_dtype(target.fixed) == np.float32
    fit = target.gaussian_fit
    exact = target.fixed.local_quadratic(fit.mean)[2]
    assert_allclose(fit.factor.T @ exact @ fit.factor, np.eye(target.dim), atol=0.1)
    assert_allclose(target.fixed.local_quadratic(fit.mean, np.float32)[2], exact, atol=1e-3)


@pytest.mark.parametrize("model", [each for each in MODELS if each != "gaussian"])
def test_merging_identical_rows_keeps_the_density(model):
    columns = example(model, 1500)[0]
    columns["y"] = columns["y"].round()
    target = target_of(table_of(columns), "y ~ g + offset((n > 5) / 7)", **MODELS[model])
    assert len(target._compact.rows) < len(target.fixed.rows) / 2
    points = target.rough_draws(20, np.random.default_rng(0))
    (potential, gradient), (expected, slope) = target.evaluate(points), target.fixed.evaluate(points)
    assert np.ptp(potential - expected) < 0.01
    assert_allclose(gradient, slope, atol=0.01)


def test_gathering_keeps_differences_that_only_float64_can_hold():
    matrix = np.column_stack([np.eye(60).repeat(20, axis=0), 1.7e9 + 100.0 * (np.arange(1200) % 50 == 7)])
    gathered = LiftedRows.gathered(Rows(matrix), np.ones(1200), compiled=False)
    assert_allclose((gathered.cells @ gathered.lift)[:, :-1], matrix, rtol=1e-14)
