import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from evi_service import InputError, rank, to_arviz
from evi_service.engine.regression.answers.smoothing import smoothed_elpd
from tests.support import families
from tests.support.families import MODELS, example, fit, table_of, take_apart

arviz = pytest.importorskip("arviz")


def test_smoothing_is_arvizs():
    logs = -(np.random.default_rng(0).normal(size=(6, 1000)) ** 2) * np.linspace(0.05, 1.2, 6)[:, None]
    weights, k = arviz.psislw(-logs)
    expected = [special.logsumexp(logs, axis=1, b=1 / 1000), special.logsumexp(weights + logs, axis=1), k]
    assert_allclose(smoothed_elpd(logs), expected, atol=5e-3)


@pytest.mark.parametrize("model", MODELS)
def test_loo_is_arvizs_on_the_log_likelihood_that_scipy_gives(model):
    columns, design = example(model)
    result = fit(columns, "y ~ x + g", **MODELS[model])
    data, ours = to_arviz(result, table_of(columns)), result.diagnostics.metrics.loo
    expected = families.log_likelihood(
        model, *take_apart(model, design, result.particles[7]), columns["y"], columns["n"]
    )
    assert_allclose(data.log_likelihood["y"][0, 7], expected)
    assert data.posterior_predictive["y"].shape == (1, 1000, 150)
    theirs = arviz.loo(data, pointwise=True, reff=1)
    assert_allclose([ours.elpd, ours.se, ours.p_loo], [theirs.elpd_loo, theirs.se, theirs.p_loo], atol=0.2)
    assert ours.k <= theirs.pareto_k.max() + 5e-3


def test_loo_beside_the_walls_of_separated_levels_is_that_of_all_particles():
    level = np.random.default_rng(0).integers(20, size=3000)
    columns = {"y": level % 2, "g": level}
    result = fit(columns, "y ~ factor(g)")
    theirs = arviz.loo(to_arviz(result, table_of(columns)), reff=1)
    assert result.diagnostics.metrics.loo.elpd == pytest.approx(theirs.elpd_loo, abs=1)


def test_a_row_that_decides_the_fit_is_counted_as_untrusted():
    columns = example("gaussian", 40)[0]
    columns["x"][0], columns["y"][0] = 12, -30
    loo = fit(columns, "y ~ x").diagnostics.metrics.loo
    assert loo.k > 0.7 and loo.untrusted_rows == 1


def test_on_a_tall_table_p_loo_is_about_the_number_of_parameters():
    loo = fit(example("poisson", 30_000)[0], "y ~ x + g", family="poisson").diagnostics.metrics.loo
    assert loo.p_loo == pytest.approx(4, abs=0.4)


def test_a_ranking_has_arvizs_differences_and_their_errors():
    columns = example("negative_binomial", 300)[0]
    results = {
        name: fit(columns, formula, family=family)
        for name, formula, family in [
            ("poisson", "y ~ x + g", "poisson"),
            ("true", "y ~ x + g", "negative_binomial"),
            ("bare", "y ~ 1", "negative_binomial"),
        ]
    }
    ranking = rank(results)
    theirs = arviz.compare({name: to_arviz(result, table_of(columns)) for name, result in results.items()})
    assert [model.job for model in ranking.models] == list(theirs.index)
    differences = [[-model.elpd_difference, model.se_difference] for model in ranking.models]
    assert_allclose(differences, theirs[["elpd_diff", "dse"]], atol=0.3)
    assert ranking.conclusion.startswith("y ~ x + g (negative_binomial) predicts best")


def test_models_that_predict_alike_are_not_told_apart():
    columns = example("gaussian")[0]
    assert (
        "cannot tell"
        in rank({each: fit(columns, each) for each in ("y ~ x + g", "y ~ x + g + n")}).conclusion
    )


@pytest.mark.parametrize(
    ("formula", "options", "said"),
    [
        ("y ~ gappy", {}, "different rows"),
        ("I(2 * y) ~ x", {}, "different outcomes"),
        ("y ~ x", {"weights": "n"}, "weights"),
    ],
)
def test_models_of_other_rows_or_outcomes_are_not_ranked(formula, options, said):
    columns = example("gaussian")[0]
    columns["gappy"] = [None, *columns["x"][1:].tolist()]
    with pytest.raises(InputError, match=said):
        rank({"first": fit(columns, "y ~ x"), "second": fit(columns, formula, **options)})
