import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from evi_service import InputError, Limits, read_table
from evi_service.engine.regression.density.preparation import prepare_rows
from evi_service.engine.regression.design.planning import plan_design
from evi_service.engine.regression.options import LogisticRegression

ROWS = 120
RNG = np.random.default_rng(0)
BASE = {
    "x": RNG.normal(5, 2, ROWS).round(4),
    "g": RNG.choice(["b", "c", "a"], ROWS),
    "y": np.arange(ROWS) % 2,
}


def design(more=None, **options):
    table = read_table(pl.DataFrame(BASE | (more or {})).write_csv().encode())
    return plan_design(
        LogisticRegression(**{"label": "y", "dataset": "t"} | options), table, None, 0, Limits()
    )


def standardised(planned):
    prepared = prepare_rows(planned, True, np.float64)
    return prepared.rows.matrix / prepared.recipe.factor[:, None]


def test_columns_and_indicators_are_standardised_on_the_training_rows():
    planned = design(test_fraction=0.25)
    assert planned.encoding.parameters == ["intercept", "x", "g[b]", "g[c]"]
    assert sorted([*planned.train.cells.rows, *planned.test.cells.rows]) == list(range(ROWS))
    raw = np.column_stack([BASE["x"], BASE["g"] == "b", BASE["g"] == "c"])
    train = raw[planned.train.cells.rows]
    assert_allclose(
        standardised(planned),
        np.column_stack([np.ones(90), (train - train.mean(axis=0)) / train.std(axis=0)]),
    )


def test_without_an_intercept_columns_are_not_centred():
    planned = design(intercept=False)
    assert_allclose(
        standardised(planned)[:, 0],
        BASE["x"] / BASE["x"].std(),
    )


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        ("same", [7] * ROWS, "constant"),
        ("n", np.arange(1, ROWS + 1), "row number"),
        ("shuffled", RNG.permutation(ROWS) + 1000, "row number"),
        ("PatientId", RNG.choice(10**6, ROWS, replace=False), "identifier"),
        ("note", [f"called on day {i}" for i in range(ROWS)], "free text"),
        ("seen", [f"2024-03-{i % 28 + 1:02}" for i in range(ROWS)], "dates"),
        ("Unnamed: 0", np.arange(ROWS) % 40, "row number"),
        ("__index_level_0__", RNG.choice(500, ROWS, replace=False), "row number"),
        ("X", np.sort(RNG.choice(500, ROWS, replace=False)), "row number"),
        ("userid", RNG.choice(10**6, ROWS, replace=False), "identifier"),
        ("Unnamed: 7", ["mean", "5.1"] + [None] * (ROWS - 2), "notes"),
        ("day", 20220601 + np.arange(ROWS) % 28, "dates"),
        ("created_at", 1_700_000_000_000 + RNG.choice(10**9, ROWS), "dates"),
        ("nothing", [None] * ROWS, "empty"),
    ],
)
def test_a_column_that_is_no_feature_is_left_out_by_name(name, values, reason):
    planned = design({name: values})
    assert planned.encoding.parameters == ["intercept", "x", "g[b]", "g[c]"]
    assert any(repr(name) in warning and reason in warning for warning in planned.warnings)


@pytest.mark.parametrize("name", ["income", "paid", "body mass index"])
def test_distinct_whole_numbers_alone_do_not_make_an_identifier(name):
    assert name in design({name: RNG.choice(10**6, ROWS, replace=False)}).encoding.parameters


def test_features_overrides_the_guess_and_keeps_file_order():
    assert design({"n": np.arange(ROWS)}, features=["N ", "x"]).encoding.parameters == ["intercept", "x", "n"]


def test_categorical_numbers_sort_by_value():
    planned = design({"k": RNG.choice([10, 2, 1], ROWS)}, categorical=["k"], exclude=["g"])
    assert planned.encoding.parameters == ["intercept", "x", "k[2]", "k[10]"]


def test_only_gaps_in_used_columns_cost_rows():
    gappy = {"z": [None if i < 9 else i % 7 for i in range(ROWS)]}
    assert design(gappy).rows_dropped == 9
    assert "9 of 120 rows" in design(gappy).warnings[0]
    assert design(gappy, exclude=["z"]).rows_dropped == 0


@pytest.mark.parametrize(
    ("values", "asked", "positive"),
    [
        (["0", "1"], None, "1"),
        (["-1", "+1"], None, "1"),
        (["1.0", "0.0"], None, "1"),
        (["1", "2"], None, "1"),
        (["1", "2"], 2, "2"),
        (["4", "2"], None, "4"),
        (["No", "YES"], None, "YES"),
        (["FALSE", "True"], None, "true"),
        (["FALSE", "True"], False, "false"),
        (["malignant", "benign"], None, "malignant"),
        (["a", "b", "c"], "B", "b"),
    ],
)
def test_the_positive_class(values, asked, positive):
    labels = [values[i % len(values)] for i in range(ROWS)]
    planned = design({"y": labels}, positive=asked)
    assert planned.encoding.response.positive == positive
    assert planned.train.outcome.y.sum() == ROWS / len(values)


@pytest.mark.parametrize(
    ("more", "options", "cause", "field"),
    [
        ({"y": [None] * ROWS}, {}, "empty in every row", "target.label"),
        ({"y": [1] * ROWS}, {}, "only one class", "target.label"),
        ({"y": np.arange(ROWS) % 3}, {}, "Name one in `positive`", "target.label"),
        ({}, {"positive": "yes"}, "never 'yes'", "target.positive"),
        ({"switched": BASE["y"]}, {"label": "swiched"}, "Did you mean 'switched'", "target.label"),
        ({}, {"features": ["y"]}, "is the label", "target.features"),
        ({}, {"test_fraction": 0.001}, "one side empty", "target.test_fraction"),
        (
            {"z": ["oops" if i == 89 else str(i / 7) for i in range(ROWS)]},
            {},
            "row 90 has 'oops'",
            "target.features",
        ),
        ({"z": RNG.normal(size=ROWS) * 1e200}, {}, "Rescale", "target.features"),
    ],
)
def test_a_design_that_cannot_work_names_its_cause(more, options, cause, field):
    with pytest.raises(InputError, match=cause) as caught:
        design(more, **options)
    assert caught.value.field == field
