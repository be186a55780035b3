"""The centring is an exact change of variables, and leaves the posterior close to N(0, I)."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from evi_service import Limits
from evi_service.engine.regression.groups import likelihood
from evi_service.engine.regression.options import FormulaRegression
from evi_service.engine.targets.base import Inputs
from tests.support.multilevel import FAMILIES, STRUCTURES, Case

*SIMPLE, RICHEST = STRUCTURES
PAIRS = [(family, RICHEST) for family in FAMILIES] + [
    (family, structure) for family in ("bernoulli", "gaussian") for structure in SIMPLE
]


def built(case, exact=True, **options):
    target = FormulaRegression(**case.target(**options)).build(Inputs(case.tables, 0, Limits()))
    if exact:
        target._dtype = np.dtype(np.float64)
    return target


def draws(target, count):
    return target.rough_draws(count, np.random.default_rng(1))


def differences(function, point, step=1e-5):
    nudges = step * np.eye(len(point))
    return (function(point + nudges) - function(point - nudges)) / (2 * step)


@pytest.mark.parametrize(("family", "structure"), PAIRS)
def test_the_density_is_the_plain_posterior_and_has_that_gradient(family, structure):
    case = Case.drawn(family, structure)
    target = built(case)
    points = draws(target, 3)
    potentials, gradients = target.evaluate(points)
    plain = [
        case.log_posterior(dict(zip(target.parameters, reported, strict=True)))
        + np.linalg.slogdet(differences(target.to_reported, point))[1]
        for point, reported in zip(points, target.to_reported(points), strict=True)
    ]
    assert np.ptp(potentials + plain) < 1e-5 < np.ptp(potentials)
    assert_allclose(gradients[0], differences(target.potential, points[0]), atol=1e-5, rtol=1e-5)
    assert_allclose(target.gradient(points), gradients, atol=1e-10)
    assert_allclose(target.from_reported(target.to_reported(points)), points, atol=1e-6)


@pytest.mark.parametrize("family", ["bernoulli", "binomial", "poisson", "ordinal", "categorical"])
def test_float32_and_blocks_of_rows_change_only_the_rounding(family, monkeypatch):
    case = Case.drawn(family, "(1 | a) + (1 | b)", rows=600, levels=150)
    exact = built(case)
    points = draws(exact, 5)
    potentials, gradients = exact.evaluate(points)
    monkeypatch.setattr(likelihood, "_BLOCK_ROWS", 100)
    tuned = built(case, exact=False)
    assert tuned.fixed.rows.matrix.dtype == np.float32
    fast_potentials, fast_gradients = tuned.evaluate(points)
    assert_allclose(fast_potentials, potentials, atol=0.02)
    assert_allclose(fast_gradients, gradients, atol=0.02)


@pytest.mark.parametrize("structure", ["(1 | a)", "(1 + x | a)"])
def test_for_a_gaussian_with_one_group_each_z_is_exactly_standard_whatever_the_scales(structure):
    target = built(Case.drawn("gaussian", structure, levels=12))
    points, leading = draws(target, 20), len(target.leading_fit.mean)
    points[:, 2:leading] += np.random.default_rng(0).normal(0, 2, (20, leading - 2))
    assert_allclose(target.gradient(points)[:, leading:], points[:, leading:], atol=1e-6)


@pytest.mark.parametrize("structure", ["(1 | b/c)", "(1 | a) + (1 | b)"])
def test_nested_and_crossed_effects_are_whitened_though_the_data_tie_them_closely(structure):
    case = Case.drawn("gaussian", structure, rows=480, levels=40)
    rng = np.random.default_rng(2)
    effects = {name: rng.standard_normal(40)[case.frame[name]] for name in "ab"}
    finer = (
        effects["a"] if "a" in structure else rng.standard_normal((4, 2))[case.frame["b"], case.frame["c"]]
    )
    case.frame = case.frame.with_columns(y=pl.Series(effects["b"] + finer + rng.normal(0, 0.02, 480)))
    target = built(case)
    leading = target.leading_fit.mean
    hessian = differences(target.gradient, np.pad(leading, (0, target.dim - len(leading))))
    curvatures = np.linalg.eigvalsh(hessian[len(leading) :, len(leading) :])
    assert 0.4 < curvatures.min() < curvatures.max() < 2.5
