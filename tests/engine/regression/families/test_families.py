import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from evi_service.engine.core.affine import Affine
from evi_service.engine.regression.families import FAMILIES
from evi_service.engine.regression.families.base import Outcome
from tests.support import families, plain
from tests.support.families import EXTRAS, MODELS, example, table_of, take_apart, target_of

each_model = pytest.mark.parametrize("model", MODELS)


def family_of(model):
    kind = FAMILIES[MODELS[model]["family"]]
    levels = {"ordinal": list("abcd"), "categorical": list("abc")}.get(model, [])
    return kind(MODELS[model].get("link", kind.links[0]), levels)


def exact_target(model, columns, formula="y ~ x + g", **options):
    """A prior this wide makes the sweeps float64."""
    return target_of(table_of(columns), formula, prior_scale=40, **MODELS[model], **options)


def test_every_family_is_tested():
    assert {options["family"] for options in MODELS.values()} == set(FAMILIES)


@each_model
def test_the_log_density_is_scipys(model):
    columns, _ = example(model)
    eta = np.random.default_rng(1).uniform(-5, 5, (150, 1 + (model == "categorical")))
    outcome = Outcome(columns["y"] * 1.0, columns["n"] * 1.0 if model == "binomial" else None)
    extras = EXTRAS.get(model, [])
    assert_allclose(
        family_of(model).log_density(eta.T[..., None], outcome, np.array([extras], float))[:, 0],
        families.log_likelihood(model, eta, extras, columns["y"], columns["n"]),
        rtol=1e-8,
        atol=1e-10,
    )


@pytest.mark.parametrize(
    ("model", "y", "eta", "expected"),
    [
        ("bernoulli", 1, [-800], stats.logistic.logcdf(-800)),
        ("bernoulli", 0, [-800], 0),
        ("probit", 0, [300], stats.norm.logsf(300)),
        ("poisson", 3, [200], stats.poisson.logpmf(3, np.exp(200))),
        ("poisson", 3, [-700], stats.poisson.logpmf(3, np.exp(-700))),
        ("negative_binomial", 3, [200], stats.nbinom.logpmf(3, 2, special.expit(np.log(2) - 200))),
        ("negative_binomial", 3, [-500], np.log(4) + 3 * (-500 - np.log(2))),
        ("gaussian", 0, [1e8], stats.norm.logpdf(1e8, scale=1.5)),
        ("student_t", 0, [1e8], stats.t.logpdf(1e8, 4, scale=1.5)),
        ("ordinal", 0, [900], stats.logistic.logcdf(-900.5)),
        ("ordinal", 1, [900], -900 + np.log(np.exp(0.4) - np.exp(-0.5))),
        ("ordinal", 3, [-900], stats.logistic.logsf(901.5)),
        ("categorical", 1, [-900, 900], special.log_softmax([0, -900, 900])[1]),
    ],
)
def test_the_log_density_holds_at_extreme_predictors(model, y, eta, expected):
    eta, extras = np.array(eta, float)[:, None, None], np.array([EXTRAS.get(model, [])], float)
    found = family_of(model).log_density(eta, Outcome(np.array([y], float)), extras)
    assert found.item() == pytest.approx(expected, rel=1e-9, abs=1e-30)


def log_prior(model, reported, design, y, offset, weights, trials):
    """As the documentation states it, over the reported parameters."""
    expanded = weights * (trials if model == "binomial" else 1)
    mean = np.average(design, axis=0, weights=expanded)
    sd = np.sqrt(np.average((design - mean) ** 2, axis=0, weights=expanded))
    centre, unit, extras = 0, 1, reported[len(reported) - len(EXTRAS.get(model, [])) :]
    if model in ("poisson", "negative_binomial"):
        centre = np.log(weights @ y / (weights @ np.exp(offset)))
    if model in ("gaussian", "student_t"):
        centre = np.average(y, weights=weights)
        unit = np.sqrt(np.average((y - centre) ** 2, weights=weights))
    normal = stats.norm(0, 40 * unit).logpdf
    if model == "ordinal":
        return normal(reported[:3] * sd).sum() + normal(extras - reported[:3] @ mean).sum()
    w = reported[: len(reported) - len(extras)].reshape(-1, 4)
    total = normal(w[:, 1:] * sd).sum() + normal(w[:, 0] + w[:, 1:] @ mean - centre).sum()
    if model == "negative_binomial":
        return total + stats.weibull_min(0.5).logpdf(extras[0])  # the square of an exponential
    return (
        total
        + stats.expon(scale=unit).logpdf(extras[:1]).sum()
        + stats.gamma(2, 1, 10).logpdf(extras[1:]).sum()
    )


@each_model
def test_the_potential_is_the_stated_likelihood_and_prior_with_weights_and_an_offset(model):
    (columns, design), rng = example(model), np.random.default_rng(2)
    y, offset, weights = columns["y"], rng.normal(0, 0.3, 150), rng.integers(1, 4, 150)
    target = exact_target(model, columns | {"o": offset, "w": weights}, "y ~ x + g + offset(o)", weights="w")
    points, expected = rng.normal(0, 0.4, (5, target.dim)), []
    for point, reported in zip(points, target.to_reported(points), strict=True):
        eta, extras = take_apart(model, design, reported)
        nudges = 1e-5 * np.eye(target.dim)
        jacobian = target.to_reported(point + nudges) - target.to_reported(point - nudges)
        expected.append(
            weights @ families.log_likelihood(model, eta + offset[:, None], extras, y, columns["n"])
            + log_prior(model, reported, design, y, offset, weights, columns["n"])
            + np.linalg.slogdet(jacobian)[1]
        )
    assert np.ptp(target.potential(points) + expected) < 1e-6
    assert_allclose(target.from_reported(target.to_reported(points)), points, atol=1e-10)


@each_model
@pytest.mark.parametrize("size", [0.5, 6, 300])
def test_the_gradient_is_that_of_finite_differences(model, size):
    target = exact_target(model, example(model)[0])
    point = np.random.default_rng(3).normal(0, 0.5, (1, target.dim))
    # Beyond a mean of e^40, a count's loss is only meant to be huge.
    point[:, : target.fixed.coefficients] *= 2 * min(size, 6 if target.family.kind == "counts" else 300)
    expected = plain.finite_differences(lambda x: target.potential(x)[0], point, 1e-5)
    assert_allclose(target.gradient(point), expected, rtol=1e-5, atol=1e-7 * np.abs(expected).max())
    assert_allclose(target.evaluate(point)[1], target.gradient(point), rtol=1e-10)


@each_model
def test_far_out_the_potential_is_huge_and_never_nan(model):
    target = target_of(table_of(example(model)[0]), "y ~ x + g", **MODELS[model])
    points = np.random.default_rng(4).normal(0, 1e4, (50, target.dim))
    with np.errstate(all="ignore"):
        assert (target.potential(points) > 1e4).all()


@each_model
def test_the_hessian_is_that_of_finite_differences(model):
    target = exact_target(model, example(model)[0])
    point, nudges = np.random.default_rng(5).normal(0, 0.4, target.dim), 1e-5 * np.eye(target.dim)
    expected = (target.gradient(point + nudges) - target.gradient(point - nudges)) / 2e-5
    assert_allclose(target.fixed.local_quadratic(point)[2], expected, atol=1e-5 * np.abs(expected).max())


@each_model
def test_the_fast_whitened_sweep_is_the_float64_one(model):
    table = table_of(example(model, 3000)[0])
    fast, exact = (
        target_of(table, "y ~ x + g", priors=priors, **MODELS[model])
        for priors in ({}, {"x@1" if model == "categorical" else "x": {"sd": 1e6}})
    )
    fit = Affine(fast.gaussian_fit.mean, 2 * fast.gaussian_fit.factor)
    z = np.random.default_rng(6).normal(size=(70, fast.dim))
    (potential, gradient), (expected, slope) = fast.pulled_back(fit).evaluate(z), exact.evaluate(fit(z))
    own_prior = fit(z)[:, 0 if model == "ordinal" else 1] ** 2 / 12.5  # which `exact` lacks
    assert np.ptp(potential - expected - own_prior) < 0.01
    assert_allclose(gradient, slope @ fit.factor, atol=0.02)


@each_model
def test_simulated_outcomes_have_the_familys_distribution(model):
    family, extras, rng = family_of(model), EXTRAS.get(model, []), np.random.default_rng(7)
    eta = np.tile([0.7, -0.3][: len(family.predictors)], (20_000, 1))
    trials = np.array([9.0]) if model == "binomial" else None
    tiled = np.tile(np.array(extras, float), (20_000, 1))
    ours, theirs = (
        family.simulate(eta.T[:, None], trials, tiled, rng)[0],
        families.draw_outcome(model, eta, extras, 9, rng),
    )
    assert stats.ks_2samp(ours, theirs).statistic < 0.02
    means = family.mean(eta.T[:, None], tiled)[:, 0, 0]
    if family.kind == "levels":
        assert_allclose(means, families.level_chances(model, eta, extras)[0])
    else:
        assert_allclose(means, families.distribution(model, eta[:1], extras).mean())
