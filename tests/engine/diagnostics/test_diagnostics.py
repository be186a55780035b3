import json

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from evi_service import InputError, predict, read_table, sample
from evi_service.engine.diagnostics.distances import energy_distance
from evi_service.engine.diagnostics.stein import kernel_stein_discrepancy
from tests.support import hard_tables, plain
from tests.support.data import regression
from tests.support.hard_tables import as_table, generate


def table_from_rows(rows):
    return read_table(json.dumps(rows).encode())


@pytest.fixture(scope="module")
def fitted(churn):
    lines = churn.read_bytes().splitlines(keepends=True)
    tables = {
        "train": read_table(b"".join(lines[:301])),
        "test": read_table(lines[0] + b"".join(lines[301:])),
    }
    result = sample({"target": regression("train", "churned", test_dataset="test"), "seed": 0}, tables)
    frame = pl.read_csv(churn)[300:]
    columns = [
        frame["months"],
        frame["tickets"],
        frame["plan"] == "plus",
        frame["plan"] == "team",
        frame["autopay"] == "yes",
    ]
    chances = special.expit(np.column_stack([np.ones(200), *columns]) @ result.particles.T)
    return result, tables["test"], chances, (frame["churned"] == "yes").to_numpy()


def test_the_summary_describes_the_particles(fitted):
    result = fitted[0]
    for row, values in zip(result.diagnostics.summary, result.particles.T, strict=True):
        assert_allclose([row.mean, row.sd], [values.mean(), values.std(ddof=1)])
        assert_allclose(
            [row.q025, row.q05, row.q50, row.q975], np.quantile(values, [0.025, 0.05, 0.5, 0.975])
        )
        assert row.probability_positive == (values > 0).mean() == pytest.approx(1 - row.probability_negative)
        assert row.odds_ratio.q975 == pytest.approx(np.exp(np.quantile(values, 0.975)))


def test_test_scores_match_their_definitions(fitted):
    result, _, chances, y = fitted
    p, scores = chances.mean(axis=1), result.diagnostics.metrics.test
    assert scores.accuracy == ((p > 0.5) == y).mean()
    assert scores.log_likelihood == pytest.approx(np.log(np.where(y, p, 1 - p)).mean(), abs=1e-5)
    assert scores.brier == pytest.approx(((p - y) ** 2).mean(), abs=1e-5)
    assert scores.auc == pytest.approx(
        stats.mannwhitneyu(p[y], p[~y]).statistic / (y.sum() * (~y).sum()), abs=1e-3
    )
    assert sum(each.rows * each.observed for each in scores.calibration) == pytest.approx(y.sum())


def test_predictions_are_the_mean_and_quantiles_over_particles(fitted):
    result, table, chances, _ = fitted
    answer = predict(result, table, level=0.8)
    assert_allclose(answer.probability, chances.mean(axis=1))
    assert_allclose([answer.lower, answer.upper], np.quantile(chances, [0.1, 0.9], axis=1))


def test_new_rows_are_encoded_like_the_training_rows(fitted):
    row = {"months": 12, "tickets": 2, "plan": "team", "autopay": "no"}
    sloppy = {"Autopay ": "NO", "plan": " Team", "tickets": "2", "MONTHS": 12.0, "note": "x"}
    expected = special.expit(fitted[0].particles @ [1, 12, 2, 0, 1, 0]).mean()
    assert predict(fitted[0], table_from_rows([sloppy])).probability == pytest.approx([expected])
    answer = predict(fitted[0], table_from_rows([row | {"months": None}, row]))
    assert_allclose(answer.probability, [np.nan, expected])
    assert "'months'" in answer.warnings[0]


def test_rows_that_say_nothing_keep_their_place(fitted):
    table = read_table(b"plan,months,tickets,autopay\nteam,1,2,no\nNA,NA,NA,NA\nplus,1,2,no\nplus,,,\n")
    assert np.isnan(predict(fitted[0], table).probability).tolist() == [False, True, False, True]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"plan": "gold"}, "'gold' in column 'plan'"),
        ({"months": "many"}, "'months' must hold numbers"),
        ({"plan": ...}, "no column 'plan'"),
    ],
)
def test_a_row_that_cannot_be_encoded_is_named(fitted, change, cause):
    row = {"months": 12, "tickets": 2, "plan": "team", "autopay": "no"} | change
    with pytest.raises(InputError, match=cause):
        predict(
            fitted[0], table_from_rows([{name: value for name, value in row.items() if value is not ...}])
        )


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (hard_tables.perfect_separation, ["Separation"]),
        (hard_tables.tall_with_empty_cells, ["Separation"]),
        (hard_tables.duplicate_columns, ["Collinearity"]),
        (hard_tables.scales_apart, []),
    ],
)
def test_separation_and_collinearity_are_warned_of_where_they_occur(make, expected):
    result = sample({"target": regression("t", "y"), "seed": 0}, {"t": as_table(*generate(make))})
    assert [warning.partition(":")[0] for warning in result.diagnostics.warnings] == expected


@pytest.mark.parametrize(("dim", "tolerance"), [(1, 1e-6), (2, 0.01), (6, 0.25)])
def test_the_sliced_energy_distance_matches_the_pairwise_one(dim, tolerance):
    rng = np.random.default_rng(0)
    x, y = rng.normal(0.3, 1.4, (150, dim)), rng.normal(size=(400, dim))
    assert energy_distance(x, y)[0] == pytest.approx(plain.energy_distance(x, y), rel=tolerance)


def test_the_stein_discrepancy_matches_a_double_loop():
    x = np.random.default_rng(0).normal(size=(5, 2))
    scores = -plain.star(x)[1]

    def kernel(a, b):
        return (1 + ((a - b) ** 2).sum()) ** -0.5

    def by_first(a, b):
        return plain.finite_differences(lambda a: kernel(a, b), a, 1e-4)

    def stein(a, score_a, b, score_b):
        mixed = sum(plain.finite_differences(lambda b, k=k: by_first(a, b)[k], b, 1e-4)[k] for k in range(2))
        return score_a @ score_b * kernel(a, b) + score_a @ by_first(b, a) + score_b @ by_first(a, b) + mixed

    pairs = list(zip(x, scores, strict=True))
    expected = np.sqrt(np.mean([stein(*first, *second) for first in pairs for second in pairs]))
    assert kernel_stein_discrepancy(x, -scores) == pytest.approx(expected, rel=1e-6)


def test_a_long_runs_trace_and_trajectory_are_bounded_and_end_at_the_result():
    result = sample(
        {"target": "star", "method": {"name": "lmc", "iterations": 20_001}, "particles": 20, "trace": "full"}
    )
    trace = result.diagnostics.trace
    assert len(trace) < 250
    assert len(result.trajectory.snapshots) == 60
    assert (trace[0].iteration, trace[-1].iteration, trace[-1].gradient_evaluations) == (0, 20_001, 20_001)
    assert all(point.mmd2 is not None for point in trace)
    assert sorted(point.cpu_seconds for point in trace) == [point.cpu_seconds for point in trace]
    assert_allclose(result.trajectory.snapshots[-1], result.particles)
