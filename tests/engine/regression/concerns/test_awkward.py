"""Each awkward table gives its right value: at once, or after the fix that it is offered.

The values are maximum-likelihood fits of the rows that the files were made from.
"""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from evi_service import predict, read_table
from evi_service.app.client.uploads import file_content
from tests.support.asking import AWKWARD, Asking

CLEAN = {"age": 0.049, "dose": 0.97, "arm[placebo]": -1.22}


@pytest.fixture(params=["logistic_regression", "regression"])
def ask(request):
    def asking(name, label="y", **options):
        if request.param == "regression":
            options = {"formula": f"`{label}` ~ .", "family": "bernoulli"} | options
        return Asking.of(name, label, **options)

    return asking


def assert_right(asking, values, rows=300):
    """The prior and the posterior's skew move a mean a little from the likelihood's peak."""
    diagnostics = asking.result.diagnostics
    assert (diagnostics.verdict, diagnostics.concerns, diagnostics.data.rows_used) == ("good", [], rows)
    summary = {row.name: row for row in diagnostics.summary}
    for name, value in values.items():
        mean, sd = value if isinstance(value, tuple) else (value, summary[name].sd)
        assert summary[name].mean == pytest.approx(mean, abs=0.3 * sd), name
        assert summary[name].sd == pytest.approx(sd, rel=0.08), name


def assert_capped(asking, code, column, words):
    diagnostics = asking.result.diagnostics
    (concern,) = diagnostics.concerns
    assert (diagnostics.verdict, diagnostics.sampling_verdict) == ("caution", "good")
    assert (concern.code, concern.column, diagnostics.reasons) == (code, column, [concern.message])
    assert words in concern.message
    assert asking.plan.concerns == [concern]
    assert concern.code not in [code for code, *_ in asking.applied(concern.dismiss).found]


@pytest.mark.parametrize(
    "name",
    [
        *(
            "clean.csv",
            "label-case.csv",
            "label-ja.csv",
            "label-coded.csv",
            "label-sign.csv",
            "units-row.csv",
        ),
        *("spss.sav", "sas.xpt", "r.rds", "arrow.feather", "weka.arff"),
    ],
)
def test_what_is_not_ambiguous_is_clean_at_once(ask, name):
    assert_right(ask(name), CLEAN)


@pytest.mark.parametrize(
    ("name", "values", "rows"),
    [
        (
            "parquet-category-digits.parquet",
            {"site[2]": 2.35, "site[3]": 2.2, "site[4]": 3.21, "site[5]": -0.06},
            300,
        ),
        (
            "parquet-category-int.parquet",
            {"site[2]": 2.35, "site[3]": 2.2, "site[4]": 3.21, "site[5]": -0.06},
            300,
        ),
        ("parquet-level-order.parquet", {"age": 0.049, "dose": 0.97, "arm[drug]": 1.22}, 300),
        ("genotype-case.csv", {"genotype[aa]": (2.12, 0.42)}, 300),
        ("merged-group-cells.xlsx", {}, 300),
        ("stata-dot-a.csv", {"age": 0.049}, 270),
        ("duration.csv", {"call_time": 0.049 / 30, "dose": 0.97}, 300),
        ("duration.parquet", {"call_time": 0.049 / 30, "dose": 0.97}, 300),
    ],
)
def test_what_a_file_says_of_itself_is_honoured(ask, name, values, rows):
    assert_right(ask(name), values, rows)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_frame_keeps_its_declared_order(library):
    path = AWKWARD / "parquet-level-order.parquet"
    frame = pd.read_parquet(path)
    if library == "polars":
        frame = pl.read_parquet(path).cast(
            {name: pl.Enum(list(frame[name].cat.categories)) for name in ("y", "arm")}
        )
    asking = Asking(file_content(frame), Asking.of("clean.csv").target)
    assert (asking.plan.data.positive, asking.plan.data.baselines) == ("case", {"arm": "placebo"})


def test_a_postal_code_is_levels(ask):
    assert ask("zip-code.csv").plan.parameters[1:5] == [
        f"zip_code[{z}]" for z in (10001, 30301, 60614, 94110)
    ]


def test_headers_of_several_rows(ask):
    qualtrics = ask("qualtrics.csv", "Q4")
    assert_right(qualtrics, {"Q1": 0.049, "Q2": 0.97, "Q3[placebo]": -1.22})
    monkey = ask("surveymonkey.csv", "Would you renew?").fixed()
    assert_right(monkey, {"How may we reach you? - Email": (1.92, 0.29)})
    assert [each.table.info.read_as.header_rows for each in (qualtrics, monkey, ask("units-row.csv"))] == [
        3,
        2,
        2,
    ]
    assert Asking.of("units-row.csv", read={"header_rows": 1}).table.info.rows == 301


@pytest.mark.parametrize(
    ("name", "code", "column", "words", "values", "rows"),
    [
        ("sentinel999.csv", "missing_code", "age", "999", {"age": 0.049}, 270),
        ("missing99-hits-real.csv", "missing_code", "age", "99", {"age": 0.049}, 270),
        ("freq-weights.csv", "frequency_weights", "Freq", "300", {"arm[placebo]": (-1.0, 0.26)}, 8),
        ("survey-weight.csv", "sampling_weights", "sample_weight", "not frequencies", CLEAN, 300),
        ("excel-dates-as-serial.csv", "date_as_number", "visit_date", "2023-12-28", CLEAN, 300),
        ("checkbox-blank.csv", "blank_means_no", "email", "'phone'", {"email": (1.92, 0.29)}, 300),
        ("sparse-column.csv", "rows_lost", "lab", "29 of the 300", CLEAN, 300),
        ("region-NA.csv", "gap_word", "region", "155", CLEAN, 300),
        ("label-l12.csv", "unclear_event", "y", "1 was taken", CLEAN, 300),
        ("rare-baseline.csv", "rare_baseline", "site", "'Aalborg'", CLEAN, 300),
    ],
)
def test_a_concern_caps_the_verdict_and_its_fix_gives_the_right_value(
    ask, name, code, column, words, values, rows
):
    asking = ask(name)
    assert_capped(asking, code, column, words)
    assert_right(asking.fixed(), values, rows)


def test_a_label_of_1_and_2_still_models_1(ask):
    assert ask("label-l12.csv").plan.data.positive == "1"


def test_a_common_baseline_narrows_the_intervals(ask):
    sds = {row.name: row.sd for row in ask("rare-baseline.csv").fixed().result.diagnostics.summary}
    assert max(sds["site[Berlin]"], sds["site[Cork]"]) < 0.4


def test_a_repeated_id_becomes_a_group_effect(ask):
    asking = ask("subject-repeated.csv")
    assert_capped(asking, "repeated_id", "subject_id", "30 values")
    fixed = asking.fixed()
    assert fixed.plan.formula.endswith(" ~ age + dose + arm + (1 | subject_id)")
    assert_right(fixed, {"arm[placebo]": -1.22})


def test_levels_with_an_order_are_offered_it_without_a_cap(ask):
    asking = ask("ordered-levels.csv")
    assert asking.found == [("level_order", "sev", False), ("level_order", "band", False)]
    assert asking.result.diagnostics.verdict == "good"
    assert asking.fixed().fixed().plan.parameters[-4:] == [
        "sev[medium]",
        "sev[high]",
        "band[10-14]",
        "band[15-19]",
    ]


@pytest.mark.parametrize(
    ("name", "column", "words", "values", "rows"),
    [
        ("mixed-currency.csv", "price", "other units", CLEAN, 300),
        ("percent-mixed.csv", "share", "other units", {}, 300),
        ("label-blank-no.csv", "y", "blank_no", CLEAN, 300),
        ("side-codebook.xlsx", "Key", "'Key' lacks 297", CLEAN, 300),
        ("leak-by-gap.csv", "reason", "depends on the outcome", CLEAN, 300),
        ("redcap-repeat.csv", "hb", "Leave out 'hb'", CLEAN, 300),
        ("label-99.csv", "y", "missing_in=y:-9", {"dose": 0.9}, 270),
    ],
)
def test_a_refusal_names_the_column_and_its_fix_gives_the_right_value(ask, name, column, words, values, rows):
    asking = ask(name)
    refusal = asking.refusal
    assert words in str(refusal) and "`positive`" not in str(refusal)
    assert [concern.column for concern in refusal.concerns] == [column]
    assert_right(asking.fixed(), values, rows)


@pytest.mark.parametrize(("name", "label"), [("successes-trials.csv", "dead"), ("proportion.csv", "p")])
def test_successes_and_shares_are_sent_to_binomial(ask, name, label):
    asking = ask(name, label)
    assert "binomial" in str(asking.refusal) and "`positive`" not in str(asking.refusal)
    dose, dead, total = pl.read_csv(AWKWARD / "successes-trials.csv").to_numpy().T
    x, beta = np.column_stack([np.ones(6), dose]), np.zeros(2)
    for _ in range(20):  # Newton's method
        p = 1 / (1 + np.exp(-x @ beta))
        beta += np.linalg.solve(x.T * (total * p * (1 - p)) @ x, x.T @ (dead - total * p))
    fixed = asking.fixed()
    assert_right(fixed, {"dose": beta[1]}, rows=6)
    assert (fixed.plan.parameters, fixed.plan.data.observations) == (["intercept", "dose"], 120)


def test_a_row_far_outside_the_training_range_is_warned_of(ask):
    result = ask("percent-train.csv").result
    far, near = (predict(result, read_table(f"dose,arm,share\n0,drug,{s}\n".encode())) for s in ("30", "30%"))
    assert "'share' is 30, far outside its training range of 0.2 to 0.79" in far.warnings[0]
    assert not any("outside" in warning for warning in near.warnings)
    assert near.probability[0] == pytest.approx(0.24, abs=0.02)
