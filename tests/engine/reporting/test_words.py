"""What a report says, against computations of its own from the particles and against known truths."""

import csv
import io
import re

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

from evi_service import plan, read_table, report, sample
from evi_service.engine.regression.families import FAMILIES
from evi_service.engine.reporting import numbers

ROWS = 400


def fitted(columns, formula, **options):
    table = read_table(pl.DataFrame(columns).write_csv().encode())
    target = {"name": "regression", "dataset": "d", "formula": formula} | options
    return sample({"target": target, "seed": 0}, {"d": table}), table


def figures_in(text):
    return [float(each.replace("−", "-").replace(",", "")) for each in re.findall(r"−?\d[\d,]*\.?\d*", text)]


def stored(section, title):
    (table,) = (each for each in section.tables if each.title == title)
    return list(csv.DictReader(io.StringIO(table.csv)))


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def test_the_sentences_give_effects_per_round_step_in_percentage_points(rng):
    age, arm, noise = rng.normal(50, 12, ROWS), rng.choice(["drug", "placebo"], ROWS), rng.normal(size=ROWS)
    y = rng.random(ROWS) < expit(0.05 * (age - 50) - 1.3 * (arm == "placebo"))
    result, table = fitted({"age": age, "arm": arm, "noise": noise, "y": y}, "y ~ age + arm + noise")
    by_arm, by_age, by_noise = report(result, table, level=0.9).section("answer").statements

    def chances(placebo):
        return expit(np.column_stack([np.ones(ROWS), age, placebo, noise]) @ result.particles.T)

    p = chances(arm == "placebo")
    slope = 1000 * (p * (1 - p)).mean(axis=0) * result.particles[:, 1]
    assert by_age.text.startswith("For each 10 added to age, the probability that y is true is")
    assert figures_in(by_age.text)[1:] == pytest.approx(
        [slope.mean(), 90, *np.quantile(slope, [0.05, 0.95])], abs=0.051
    )
    drop = 100 * (chances(np.zeros(ROWS)) - chances(np.ones(ROWS))).mean(axis=0)
    assert by_arm.text.startswith("Where arm is placebo rather than drug")
    assert by_arm.emphasis.endswith("percentage points lower")
    assert figures_in(by_arm.text) == pytest.approx(
        [drop.mean(), 90, *np.quantile(drop, [0.05, 0.95])], abs=0.051
    )
    assert figures_in(by_arm.detail)[2] == pytest.approx(
        np.exp(np.median(result.particles[:, 2])), abs=0.0051
    )
    assert (by_noise.trend, by_noise.emphasis) == ("unclear", "may be lower or higher")


@pytest.mark.parametrize("formula", ["y ~ x + I(x^2)", "y ~ ns(x, 4)"])
def test_a_hump_is_told_as_one_though_its_average_slope_is_zero(rng, formula):
    x = np.linspace(0, 10, ROWS)
    result, table = fitted({"x": x, "y": 30 - (x - 5) ** 2 + rng.normal(size=ROWS)}, formula)
    (statement,) = report(result, table).section("answer").statements
    assert statement.emphasis == "rises and then falls"
    assert figures_in(statement.text) == pytest.approx([5, 0, 30, 5, 5, 10], abs=1.2)


def test_an_interaction_is_told_for_each_level_on_the_rows_that_were_fitted(rng):
    x, g = rng.normal(0, 2, ROWS), rng.choice(["a", "b"], ROWS)
    y = np.where(g == "a", 2, -2) * x + rng.normal(size=ROWS)
    result, table = fitted({"x": x, "g": [None, *g[1:].tolist()], "y": y}, "y ~ x * g")
    written = report(result, table)
    assert written.answer[-1].startswith("The effect of x depends on g.")
    rows = {
        row["Change"]: float(row["Effect"]) for row in stored(written.section("effects"), "Average effects")
    }
    slope, _, extra = result.particles[:, 1:4].mean(axis=0)
    assert rows["per 1, where g is a"] == pytest.approx(slope)
    assert rows["per 1, where g is b"] == pytest.approx(slope + extra)
    assert "Along x, by g" in [figure.title for figure in written.section("effects").figures]


def test_a_tiny_column_gets_a_readable_odds_ratio_and_the_figure_is_per_sd(rng):
    tiny, large = rng.normal(0.02, 0.003, ROWS), rng.normal(0, 3000, ROWS)
    y = rng.random(ROWS) < expit((tiny - 0.02) / 0.003 + large / 3000)
    result, table = fitted({"tiny": tiny, "large": large, "y": y}, "y ~ tiny + large")
    section, medians = report(result, table).section("estimates"), np.median(result.particles, axis=0)[1:]
    rows = stored(section, "Odds ratios")
    assert [(row["Term"], row["Change"]) for row in rows] == [("tiny", "per 0.001"), ("large", "per 1,000")]
    assert [float(row["Odds ratio"]) for row in rows] == pytest.approx(np.exp(medians * [0.001, 1000]))
    drawn = re.findall(r"per sd \([\d.,]+\): ([\d.]+) ", section.figures[0].svg)
    assert list(map(float, drawn)) == pytest.approx(np.exp(medians * [tiny.std(), large.std()]), abs=0.051)


def test_a_good_verdict_does_not_vouch_for_a_model_that_fails_its_check(rng):
    x = rng.normal(size=ROWS)
    result, table = fitted({"x": x, "y": rng.negative_binomial(1, 0.1, ROWS)}, "y ~ x", family="poisson")
    written = report(result, table)
    assert (written.standing.verdict, written.standing.tone) == ("good", "caution")
    assert written.standing.headline == "Verdict: good sampling, poor fit"
    assert "does not suit the data" in written.standing.advice
    assert "You can" not in written.html()
    assert "failed the posterior predictive check of spread" in written.methods


@pytest.mark.parametrize("values", [[1, 2], ["left", "right"]])
def test_a_guessed_event_is_mentioned_once_whether_or_not_its_concern_is_accepted(rng, values):
    columns = {"x": rng.normal(size=80), "y": rng.choice(values, 80)}
    for accept, words in (([], "every effect is reversed"), (["unclear_event:y"], "counts as positive")):
        result, table = fitted(columns, "y ~ x", accept=accept)
        written = report(result, table, sections=["methods"])
        (said,) = (each for each in (*written.standing.reasons, *written.standing.warnings) if "'y'" in each)
        target = {"name": "regression", "dataset": "d", "formula": "y ~ x", "accept": accept}
        planned = plan({"target": target}, {"d": table})
        assert words in said
        assert [*(concern.message for concern in planned.concerns), *planned.warnings] == [said]
        assert "counts as positive" in result.diagnostics.warnings[0]


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_is_written_up_with_a_prior_for_each_parameter(rng, family):
    x, g = rng.normal(size=120), rng.choice(["a", "b", "c"], 120)
    y = rng.binomial(1 if family == "bernoulli" else 2, expit(2 * x))
    options = {"trials": "n"} if family == "binomial" else {}
    result, table = fitted({"x": x, "g": g, "n": [2] * 120, "y": y}, "y ~ x + g", family=family, **options)
    written = report(result, table)
    assert [each.name for each in written.sections] == ["answer", "effects", "estimates", "fit", "methods"]
    assert written.answer[0].startswith("For each 1 added to x")
    priors = " ".join(row["Parameter"] for row in stored(written.section("methods"), "Priors"))
    assert [name for name in result.encoding.family.extras if name.partition("[")[0] not in priors] == []
    assert not re.search(r"\b(nan|inf|None)\b", re.sub(r"base64,[^\"]*", "", written.html()))


def test_a_factor_with_many_levels_leaves_room_for_the_other_columns(rng):
    g, x = rng.integers(0, 12, ROWS), rng.normal(size=ROWS)
    result, table = fitted({"g": g, "x": x, "y": 3 * g + x + rng.normal(size=ROWS)}, "y ~ factor(g) + x")
    *_, of_x, of_the_rest = report(result, table).answer
    assert of_x.startswith("For each 1 added to x")
    assert of_the_rest == "Of the 8 other effects, 8 have an interval that excludes zero."


def test_the_quoted_request_repeats_the_result(rng):
    x = rng.normal(size=60)
    result, table = fitted(
        {"x": x, "y": x + rng.normal(size=60)}, "y ~ x", priors={"x": {"mean": 1, "sd": 0.25}}
    )
    written = report(result, table)
    assert np.array_equal(sample(written.request, {"d": table}).particles, result.particles)
    assert stored(written.section("methods"), "Priors")[0]["Prior"].startswith("Normal(1, 0.25)")


def test_without_its_table_a_report_says_what_it_lacks(rng):
    x = rng.normal(size=60)
    written = report(fitted({"x": x, "y": x + rng.normal(size=60)}, "y ~ x")[0])
    assert "not at hand" in written.section("answer").cautions[0]
    assert written.answer[1].startswith("The coefficient x has a median of")


@pytest.mark.parametrize(
    ("span", "text"),
    [
        ((0.04912, 0.0271, 0.0733), "0.049 (0.027 to 0.073)"),
        ((1.00042, 1.00021, 1.00066), "1.00042 (1.00021 to 1.00066)"),
        ((-1234.5, -2000.1, -480.9), "−1,234 (−2,000 to −481)"),
        ((3.2, 0.00412, 2511.0, True), "3.20 (0.00412 to 2,511)"),
        ((0.5, -0.0004, 1.0), "0.50 (−0.0004 to 1.00)"),
    ],
)
def test_an_estimate_has_the_digits_that_its_interval_supports(span, text):
    assert numbers.estimate(*span) == text
