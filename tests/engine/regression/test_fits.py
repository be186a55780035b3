import gc
import re
import weakref

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from evi_service import InputError, predict, read_table, sample
from tests.support.data import FAMILY_CASES, Errors, moments_of, regression, regression_case
from tests.support.families import MODELS, example, fit, table_of, take_apart, target_of


@pytest.mark.real_data
@pytest.mark.parametrize("name", FAMILY_CASES)
def test_each_familys_case_matches_nuts(name):
    truth, target, content = regression_case(name)
    tables = {"table": read_table(content)}
    for seed in range(5):
        result = sample({"target": target, "seed": seed}, tables)
        diagnostics = result.diagnostics
        assert result.parameters == truth["parameters"]
        assert Errors.of(result.particles, truth).accurate
        assert (diagnostics.verdict, diagnostics.data.rows_used) == ("good", truth["rows_used"])
        if truth.get("max_pareto_k", 1) < 0.6:
            assert diagnostics.metrics.loo.elpd == pytest.approx(truth["elpd_loo"], abs=1)
            assert diagnostics.metrics.loo.se == pytest.approx(truth["elpd_loo_se"], rel=0.1)


def by_importance_sampling(target, near):
    """The true moments, from the target's own potential, which other tests hold to SciPy."""
    near = target.from_reported(near)
    proposal = stats.multivariate_t(None, 1.3 * np.corrcoef(near.T), df=4, seed=0)
    steps = proposal.rvs(100_000)
    points = near.mean(axis=0) + near.std(axis=0) * steps
    with np.errstate(all="ignore"):
        potentials = np.concatenate([target.potential(part) for part in np.split(points, 50)])
    weights = special.softmax(-potentials - proposal.logpdf(steps))
    assert 1 / (weights @ weights) > 3000
    return moments_of(target.to_reported(np.random.default_rng(0).choice(points, 200_000, p=weights)))


def awkward(model, change, rows=60):
    columns = example(model, rows)[0]
    return model, columns | {"y": change(columns["y"], columns["g"] == "c", columns["x"])}


AWKWARD = {
    "poisson level of zeros": awkward("poisson", lambda y, last, x: y * ~last),
    "negative binomial level of zeros": awkward("negative_binomial", lambda y, last, x: y * ~last),
    "binomial level of zeros": awkward("binomial", lambda y, last, x: y * ~last),
    "probit separation": awkward("probit", lambda y, last, x: 1 * (x > 2)),
    "huge counts": awkward("poisson", lambda y, last, x: (1e10 * np.exp(x / 4) + 1e5 * y).astype(int)),
    "counts with no extra spread": awkward("negative_binomial", lambda y, last, x: 5 + (x > 2)),
    "few rows": awkward("gaussian", lambda y, last, x: y, rows=8),
    "almost exact fit": awkward("gaussian", lambda y, last, x: x + 1e-7 * y),
    "a wild outlier": awkward("student_t", lambda y, last, x: y + 1e4 * (x == x.max())),
    "an ordinal level of one row": awkward("ordinal", lambda y, last, x: np.where(x == x[0], 1, 2 * (y > 1))),
    "ordinal level always lowest": awkward("ordinal", lambda y, last, x: y * ~last),
    "a category of two rows": awkward(
        "categorical", lambda y, last, x: np.where(np.arange(60) < 2, 2, y % 2)
    ),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_the_default_is_right_on_awkward_tables(name):
    model, columns = AWKWARD[name]
    result = fit(columns, "y ~ x + g", **MODELS[model])
    truth = by_importance_sampling(
        target_of(table_of(columns), "y ~ x + g", **MODELS[model]), result.particles
    )
    assert Errors.of(result.particles, truth).accurate
    assert result.diagnostics.sampling_verdict == "good"


@pytest.mark.parametrize("family", ["gaussian", "student_t"])
def test_an_exact_fit_which_has_no_posterior_is_refused(family):
    x = np.arange(30.0)
    with pytest.raises(InputError, match="exactly"):
        fit({"y": 2 * x + 0.5, "x": x}, "y ~ x", family=family)


def test_student_t_is_not_held_by_a_far_cluster_of_outliers():
    rng = np.random.default_rng(0)
    x = np.append(rng.normal(size=50), rng.normal(12, 0.1, 6))
    y = np.where(x < 9, 2 * x, -10) + rng.normal(0, 0.2, 56)
    assert fit({"y": y, "x": x}, "y ~ x", family="student_t").particles[:, 1].mean() == pytest.approx(
        2, abs=0.1
    )


def test_a_mode_of_student_t_that_the_particles_miss_is_reported():
    """The two rows of a level lie far apart, so its coefficient follows either, with equal mass."""
    y = np.random.default_rng(0).normal(0, 0.02, 60) + np.append(np.zeros(58), [5, -5])
    target = target_of(table_of({"y": y, "x": np.arange(60) >= 58}), "y ~ x", family="student_t")
    noise = np.random.default_rng(1).normal(0, [0.003, 0.02, 0.002, 0.1], (200, 4))
    one = noise + np.array([0, 5, 0.02, 3])
    both = one * np.where(np.arange(200)[:, None] % 2, [1, -1, 1, 1], 1)
    missed, found = (
        [reason for _, reason in target.account(target.from_reported(each)).objections if "outlier" in reason]
        for each in (one, both)
    )
    assert "row 60" in missed[0] and not found


@settings(max_examples=25)
@given(st.sampled_from(list(MODELS)), st.integers(0, 1000))
def test_a_weighted_table_has_the_posterior_of_its_expanded_rows(model, seed):
    columns, rng = example(model, 70, seed)[0], np.random.default_rng(seed)
    weights, formula = rng.integers(0, 4, 70), "y ~ ns(x, 3) + scale(x):g"
    expanded = {name: np.repeat(values, weights) for name, values in columns.items()}
    short = target_of(table_of(columns | {"w": weights}), formula, weights="w", **MODELS[model])
    long = target_of(table_of(expanded), formula, **MODELS[model])
    points = long.rough_draws(20, rng)
    assert short.parameters == long.parameters
    assert_allclose(short.to_reported(points), long.to_reported(points), rtol=1e-7, atol=1e-9)
    assert np.ptp(short.potential(points) - long.potential(points)) < 0.01


def test_trials_give_the_posterior_of_one_row_for_each_try():
    columns = example("binomial")[0]
    tries = {name: np.repeat(columns[name], columns["n"]) for name in "xg"}
    tries["y"] = np.concatenate([np.arange(n) < y for y, n in zip(columns["y"], columns["n"], strict=True)])
    truth = moments_of(fit(tries, "y ~ x + g").particles)
    for result in (fit(columns, "y ~ x + g", trials="n"), fit(columns, "cbind(y, n - y) ~ x + g")):
        assert Errors.of(result.particles, truth).mean < 0.03


@settings(max_examples=15)
@given(st.sampled_from(list(MODELS)), st.integers(0, 1000))
def test_predicting_training_rows_reproduces_the_fit(model, seed):
    columns, design = example(model, 80, seed)
    result = fit(columns, "y ~ scale(x) + g", request={"particles": 60}, **MODELS[model])
    counted = np.repeat(columns["x"], columns["n"] if model == "binomial" else 1)
    design[:, 0] = (design[:, 0] - counted.mean()) / counted.std(ddof=1)
    some = table_of(
        {name: values[:3] for name, values in columns.items()}
    )  # with fewer levels, and another mean
    eta, extras = map(
        np.array, zip(*(take_apart(model, design[:3], each) for each in result.particles), strict=True)
    )
    expected = result.encoding.family.mean(eta.T, extras).mean(axis=2).T
    assert_allclose(predict(result, some).mean, expected.squeeze(), rtol=1e-8)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("method", ["evi_im", "blob", "svgd", "matrix_svgd", "gfsf", "gfsd", "lmc"])
def test_the_papers_methods_find_every_familys_posterior(model, method):
    columns = example(model)[0]
    request = {"method": {"name": method, "iterations": 3 if method == "evi_im" else 30}, "particles": 40}
    truth = moments_of(fit(columns, "y ~ x", **MODELS[model]).particles)
    assert Errors.of(fit(columns, "y ~ x", request=request, **MODELS[model]).particles, truth).mean < 0.7


def test_logistic_regression_is_a_spelling_of_the_formula():
    columns = example("bernoulli")[0]
    spelled = sample({"target": regression("t", "y"), "seed": 0}, {"t": table_of(columns)})
    assert_array_equal(spelled.particles, fit(columns, "y ~ .").particles)


def test_a_named_prior_is_in_the_datas_units():
    priors = {"intercept": {"mean": 3, "sd": 1e-3}, "x": {"mean": -0.2, "sd": 1e-4}}
    particles = fit(example("gaussian")[0], "y ~ x + g", priors=priors).particles[:, :2]
    assert_allclose([particles.mean(axis=0), particles.std(axis=0)], [[3, -0.2], [1e-3, 1e-4]], rtol=0.08)


def test_ratios_are_given_where_the_link_makes_them():
    rates, odds, neither = (
        fit(example(model)[0], "y ~ x", **MODELS[model]).diagnostics.summary
        for model in ("negative_binomial", "ordinal", "probit")
    )
    assert rates[1].rate_ratio.q50 == pytest.approx(np.exp(rates[1].q50))
    assert odds[0].odds_ratio.q975 == pytest.approx(np.exp(odds[0].q975))
    assert [rates[1].odds_ratio, rates[2].rate_ratio, odds[1].odds_ratio, neither[1].odds_ratio] == [None] * 4
    assert all(0 < row.mcse < 0.05 * row.sd for row in rates)


@pytest.mark.parametrize(
    ("y", "options", "said"),
    [
        ([1, 2, -1, 0], {"family": "poisson"}, "row 3 has -1"),
        ([1, 2.5, 1, 0], {"family": "negative_binomial"}, "row 2 has 2.5"),
        ([0, 0, 0, 0], {"family": "poisson"}, "It must vary"),
        ([1, 2, 9, 0], {"trials": "n"}, "Row 3 has 9 successes in 'y', but only 3 trials"),
        ([1, 2, 3, 0], {"family": "binomial"}, "needs `trials`"),
        ([1, 2, 3, 0], {}, "poisson or negative_binomial"),
        (list("abca"), {}, "ordinal"),
        (list("abca"), {"family": "ordinal"}, "need an order"),
        (list("abca"), {"family": "ordinal", "levels": {"y": list("abd")}}, "is never 'd'"),
        (list("abca"), {"family": "gaussian"}, "must hold numbers"),
        ([1, 2, 3, 0], {"family": "poisson", "link": "probit"}, "no link probit"),
        ([1, 0, 1, 0], {"weights": "x"}, "Weights are frequencies"),
        ([1, 0, 1, 0], {"priors": {"intercep": {"sd": 1}}}, "Did you mean 'intercept'"),
    ],
)
def test_an_outcome_that_does_not_suit_is_refused_before_any_sampling(y, options, said):
    with pytest.raises(InputError, match=re.escape(said)):
        target_of(table_of({"y": np.array(y), "x": [0.5, 1, 2, 4], "n": [3] * 4}), "y ~ x", **options)


@pytest.mark.parametrize(
    ("model", "values"),
    [("gaussian", [0, 1, -1]), ("student_t", [0, 1, 1, 0.5]), ("ordinal", [1, 0, 2, 1])],
)
def test_a_start_outside_the_parameters_range_is_refused(model, values):
    start = {"name": "particles", "values": [values] * 2}
    with pytest.raises(InputError) as refusal:
        target_of(table_of(example(model)[0]), "y ~ x", request={"start": start}, **MODELS[model])
    assert refusal.value.field == "start.values"


def test_a_fit_lets_go_of_its_table_without_the_garbage_collector():
    table = table_of(example("bernoulli")[0])
    frame = weakref.ref(table.frame)
    gc.disable()
    try:
        sample({"target": {"name": "regression", "dataset": "t", "formula": "y ~ x + g"}}, {"t": table})
        del table
        assert frame() is None
    finally:
        gc.enable()
