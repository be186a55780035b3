"""What a multilevel result says of known, new and typical levels."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import special

from evi_service import Client, InputError, effects, predict, rank, read_table, sample
from tests.support.multilevel import Case

ROWS = read_table(b"x,a\n2,3\n2,99\n2,\n")


@pytest.fixture(scope="module")
def case():
    return Case.drawn("bernoulli", "(1 + x | a)", rows=480, levels=16)


@pytest.fixture(scope="module")
def result(case):
    return sample({"target": case.target(), "seed": 0}, case.tables)


@pytest.fixture(scope="module")
def draws(result):
    return dict(zip(result.parameters, result.particles.T, strict=True))


def test_the_summary_leads_with_coefficients_sds_and_correlations(result):
    names = [row.name for row in result.diagnostics.summary]
    assert names[:6] == [
        "intercept",
        "x",
        "sd(intercept|a)",
        "sd(x|a)",
        "cor(intercept,x|a)",
        "intercept|a[0]",
    ]
    assert names[-1] == "x|a[15]" and len(names) == 5 + 2 * 16


def test_a_known_level_uses_its_effect_and_any_other_is_integrated_over(result, draws):
    typical = draws["intercept"] + 2 * draws["x"]
    first, second, correlation = draws["sd(intercept|a)"], 2 * draws["sd(x|a)"], draws["cor(intercept,x|a)"]
    spread = np.sqrt(first**2 + 2 * correlation * first * second + second**2)
    new = special.expit(typical + spread * np.random.default_rng(0).standard_normal((200, len(spread))))

    found = predict(result, ROWS)
    assert found.groups == {"a": ["known", "new", "new"]}
    assert found.mean[0] == pytest.approx(
        special.expit(typical + draws["intercept|a[3]"] + 2 * draws["x|a[3]"]).mean()
    )
    assert_allclose(
        [found.mean[1], found.lower[1], found.upper[1]],
        [new.mean(), *np.quantile(new, [0.05, 0.95])],
        atol=0.035,
    )
    assert "2 of the rows have no level of 'a'" in found.warnings[-1]
    assert_allclose(predict(result, ROWS, groups="new").mean, found.mean[1])

    plain = predict(result, ROWS, groups="typical")
    assert plain.groups == {"a": ["typical"] * 3}
    assert_allclose(plain.mean, special.expit(typical).mean())


def test_an_average_slope_uses_each_rows_own_level(case, result, draws):
    x, levels = case.frame["x"].to_numpy()[:, None], case.frame["a"]
    slopes = draws["x"] + np.array([draws[f"x|a[{level}]"] for level in levels])
    chances = special.expit(
        draws["intercept"] + np.array([draws[f"intercept|a[{level}]"] for level in levels]) + slopes * x
    )
    (found,) = effects(result, case.tables["t"]).effects
    assert found.mean == pytest.approx((chances * (1 - chances) * slopes).mean(), rel=1e-3)


def test_the_populations_slope_is_less_sure_than_that_of_the_observed_levels():
    case = Case.drawn("gaussian", "(1 + x | a)", rows=200, levels=7)
    case.frame = case.frame.with_columns(y=pl.col("y") + pl.col("x") * pl.col("a").sin())
    result = sample({"target": case.target(), "seed": 0}, case.tables)
    observed, population = (
        effects(result, case.tables["t"], groups=each) for each in ("known", "population")
    )
    slope = result.diagnostics.summary[1]
    assert (population.effects[0].mean, population.effects[0].sd) == pytest.approx((slope.mean, slope.sd))
    assert observed.effects[0].sd < slope.sd / 4
    assert "observed levels of 'a'" in observed.warnings[0] and not population.warnings


def test_groups_that_differ_rank_above_a_model_without_them(case, result):
    pooled = sample({"target": case.target(formula="y ~ x"), "seed": 0}, case.tables)
    assert [each.job for each in rank({"pooled": pooled, "grouped": result}).models] == ["grouped", "pooled"]


def test_weights_give_the_posterior_of_the_expanded_rows():
    case = Case.drawn("gaussian", "(1 + x | a)", rows=60)
    expanded = Case(case.family, case.structure, case.frame[np.repeat(np.arange(60), case.frame["n"])])
    first = sample({"target": case.target(weights="n"), "seed": 0}, case.tables).particles
    second = sample({"target": expanded.target(), "seed": 1}, expanded.tables).particles
    assert np.abs((first.mean(axis=0) - second.mean(axis=0)) / second.std(axis=0)).max() < 0.2
    assert_allclose(first.std(axis=0), second.std(axis=0), rtol=0.2)


def test_a_job_can_go_on_from_anothers_particles_but_not_from_impossible_ones(case, result):
    def start(values):
        request = {
            "target": case.target(),
            "seed": 0,
            "start": {"name": "particles", "values": values.tolist()},
        }
        return sample(request, case.tables)

    assert start(result.particles[:600]).diagnostics.verdict == "good"
    for position, value in [(2, -1), (4, 1.5)]:
        values = result.particles[:50].copy()
        values[7, position] = value
        with pytest.raises(InputError, match="range"):
            start(values)


def test_an_outcome_that_is_constant_within_groups_is_refused_with_its_cure(case):
    frame = case.frame.with_columns(y=(pl.col("a") * 1.7).sin())
    flat = Case("gaussian", "(1 | a)", frame)
    with pytest.raises(InputError, match="keep one row for each"):
        sample({"target": flat.target(), "seed": 0}, flat.tables)


def test_the_service_gives_the_same_fit_and_predictions(service, case, result):
    with Client(service.url) as client:
        posterior = client.fit(case.frame, formula="y ~ x + (1 + x | a)", family="bernoulli", seed=0)
        with pytest.warns(UserWarning, match="no level of 'a'"):
            served = posterior.predict([{"x": 2, "a": 3}, {"x": 2, "a": 99}])
    assert_allclose(posterior.particles, result.particles, atol=1e-9)
    assert_allclose(served["probability"], predict(result, ROWS).mean[:2])
