"""Other tables of each kind raise its concern, and their innocent doubles do not."""

import io

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from evi_service.engine.regression.concerns.scales import natural_order
from tests.support.asking import Asking

ROWS = 400
RNG = np.random.default_rng(1)
X = RNG.normal(size=ROWS).round(3)
Y = (RNG.random(ROWS) < 1 / (1 + np.exp(-X))).astype(int)
AGE = RNG.integers(18, 86, ROWS)
LIKERT = RNG.integers(1, 6, ROWS)
INCOME = np.exp(RNG.normal(10, 0.8, ROWS)).round()
PERSON = np.arange(ROWS) // 8
CLUSTERED = (RNG.random(ROWS) < RNG.beta(0.7, 0.7, 50)[PERSON]).astype(int)
EVERY = np.arange(ROWS)


def ask(columns, **options):
    return Asking.of({"y": Y, "x": X} | columns, **options)


def coded(values, *codes, times=12):
    values = list(np.asarray(values).tolist())
    for place, code in enumerate(np.repeat(np.array(codes, object), times)):
        values[3 * place] = code
    return list(map(str, values))


def gappy(values, blank):
    return [None if gap else value for value, gap in zip(np.asarray(values).tolist(), blank, strict=True)]


def cycle(*levels):
    return [levels[i] for i in np.random.default_rng(len(levels)).integers(0, len(levels), ROWS)]


@pytest.mark.parametrize(
    ("values", "codes", "times"),
    [
        (AGE, [999], 1),
        (AGE, [99], 25),
        (AGE, [998, 999], 4),
        (AGE, [777, 888, 999], 5),
        (AGE, [-1], 8),
        (AGE, [-99], 1),
        (LIKERT, [9], 15),
        (LIKERT, [8, 9], 10),
        (LIKERT, [98, 99], 3),
        (LIKERT, [-9, -8], 6),
        (LIKERT, [-1], 9),
        (LIKERT > 2, [9], 20),
        (INCOME, [9999999], 3),
        (INCOME, [-9], 6),
        (X, [-999], 2),
        (X, [-9], 20),
        (X * 5 + 25, [99.9], 5),
        (np.abs(X), [-1], 10),
        (RNG.poisson(0.7, ROWS), [-9, 99], 7),
    ],
)
def test_missing_codes_are_found_and_their_fix_blanks_just_them(values, codes, times):
    asking = ask({"v": coded(values * 1, *codes, times=times)})
    assert asking.found == [("missing_code", "v", True)]
    assert (asking.fixed().found, asking.fixed().plan.data.rows_dropped) == ([], times * len(codes))


@pytest.mark.parametrize(
    "values",
    [
        pytest.param(RNG.integers(1, 100, ROWS), id="percentiles"),
        pytest.param(np.minimum(RNG.integers(1, 130, ROWS), 99), id="a ceiling"),
        pytest.param(RNG.integers(1, 10, ROWS), id="a scale of nine"),
        pytest.param(cycle(1, 3, 9), id="doses"),
        pytest.param(cycle(3, 4, 5, 6, 8), id="cylinders"),
        pytest.param(cycle(-1, 0, 1), id="effect coding"),
        pytest.param(cycle(-2, -1, 0, 1), id="centred"),
        pytest.param(RNG.integers(-1, 20, ROWS), id="from minus one"),
        pytest.param(RNG.integers(-9, 10, ROWS), id="about zero"),
        pytest.param(coded(np.minimum(RNG.exponential(15, ROWS), 80).round(), 99, times=1), id="a long tail"),
        pytest.param(coded(RNG.integers(20, 60, ROWS), 0), id="zeros of a dose"),
    ],
)
def test_real_values_that_look_like_codes_pass(values):
    assert ask({"v": values}).found == []


def test_a_code_is_found_inside_a_function_in_an_outcome_and_however_it_is_written():
    assert ask({"v": coded(AGE, 999)}, formula="y ~ log(v)").found == [("missing_code", "v", True)]
    assert ask({"v": coded(X, -999)}, formula="v ~ y").found == [("missing_code", "v", True)]
    rating = ask({"v": coded(LIKERT, 9)}, formula="v ~ x", family="ordinal")
    assert rating.fixed().plan.data.outcome_levels == list("12345")
    assert ask({"v": coded([f"${age}" for age in AGE], "$9,999")}).fixed().plan.data.rows_dropped == 12
    assert ask({"BMI": coded((X * 4 + 27).round(1), 0)}).fixed().plan.data.rows_dropped == 12


def test_a_files_own_label_gives_a_code_away(tmp_path):
    frame = pd.DataFrame({"y": Y, "age": np.where(EVERY < 5, 90, AGE)})
    pyreadstat.write_sav(frame, tmp_path / "t.sav", variable_value_labels={"age": {90: "Don't know"}})
    asking = Asking((tmp_path / "t.sav").read_bytes(), ask({}).target)
    assert asking.plan.concerns[0].fix.read == {"missing_in": ["age:90"]}


def test_many_coded_columns_make_one_concern():
    asking = ask({f"q{i}": coded(np.roll(LIKERT, i), 9) for i in range(30)})
    assert len(asking.found) == 1
    assert asking.fixed().found == asking.applied(asking.plan.concerns[0].dismiss).found == []


@pytest.mark.parametrize(
    ("no", "yes", "code"), [(0, 1, 9), (0, 1, -1), ("no", "yes", "Don't know"), (-1, 1, 99)]
)
def test_a_code_in_a_yes_or_no_outcome_is_not_counted_as_no(no, yes, code):
    labels = {"y": coded(np.where(Y, yes, no), code)}
    assert ask(labels, positive=yes).found == [("missing_code", "y", True)]
    for asking in (ask(labels), ask(labels, positive=yes), ask(labels, formula="y ~ x")):
        assert (asking.fixed().plan.data.rows_used, asking.fixed().plan.data.positive) == (
            ROWS - 12,
            str(yes),
        )


@pytest.mark.parametrize(
    ("name", "values", "code", "fixed"),
    [
        ("PatientID", RNG.permutation(PERSON) + 500, "repeated_id", "y ~ x + (1 | PatientID)"),
        ("patient no.", PERSON * 7, "repeated_id", "y ~ x + (1 | `patient no.`)"),
        ("participant", [f"P{i:03}" for i in PERSON], "repeated_id", "y ~ x + (1 | participant)"),
        ("school", PERSON // 4, "repeated_id", "y ~ x + (1 | school)"),
        ("townid", RNG.permutation(PERSON), "repeated_id", "y ~ x + (1 | townid)"),
        ("unit", PERSON * 3, "repeated_id", "y ~ x + (1 | unit)"),
        ("subject", [f"{i}{'a' * int(i == 3)}" for i in PERSON], None, "y ~ x + (1 | subject)"),
        ("MRN", RNG.choice(10**7, ROWS, replace=False), "identifier", "y ~ x"),
        ("site_id", LIKERT, "code_as_number", "y ~ x + factor(site_id)"),
        ("ZIP", cycle(10001, 30301, 60614, 94110), "code_as_number", "y ~ x + factor(ZIP)"),
        ("postcode", RNG.permutation(PERSON) * 37 + 2000, "code_as_number", "y ~ x + (1 | postcode)"),
        ("region", np.where(Y & (EVERY % 2), 3, LIKERT), "code_as_number", "y ~ x + factor(region)"),
        ("DOB", RNG.integers(15000, 36000, ROWS), "date_as_number", "y ~ x"),
        ("seen", RNG.integers(44000, 45000, ROWS), "date_as_number", "y ~ x"),
        ("admitted", RNG.uniform(44000, 45000, ROWS), "date_as_number", "y ~ x"),
        ("WTMEC2YR", INCOME, "sampling_weights", "y ~ x"),
        ("pweight", INCOME / 7, "sampling_weights", "y ~ x"),
        ("weight", INCOME / INCOME.mean(), "sampling_weights", "y ~ x"),
    ],
)
@pytest.mark.parametrize("spelling", ["label", "dot", "named"])
def test_numbers_that_are_no_amounts(name, values, code, fixed, spelling):
    formula = {"label": None, "dot": "y ~ .", "named": f"y ~ x + `{name}`"}[spelling]
    asking = ask({name: values}, **{"formula": formula} if formula else {})
    if code is not None:
        assert asking.found == [(code, name, True)]
    assert (asking.fixed().plan.formula, asking.fixed().found) == (fixed, [])


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("weight", X * 10 + 75),
        ("birth_weight", X / 2 + 3.3),
        ("school", RNG.integers(6, 20, ROWS)),
        ("lipid", AGE),
        ("year", PERSON + 1960),
        ("week", PERSON),
        ("salary", RNG.integers(40000, 48000, ROWS)),
        ("count", RNG.poisson(3, ROWS)),
        ("Frequency", RNG.poisson(3, ROWS)),
        ("region", gappy(cycle("north", "south"), EVERY < 9)),
        ("state", coded(cycle("CA", "NY", "TX"), "NA")),
    ],
)
def test_measurements_with_suspicious_names_pass(name, values):
    assert ask({name: values}).found == []


def test_a_numbered_category_is_only_noted_while_a_line_fits_it():
    assert ask({"race": LIKERT}).found == [("code_as_number", "race", False)]


def test_an_id_outside_the_model_matters_only_if_its_rows_resemble_each_other():
    assert ask({"id": PERSON}, formula="y ~ x").found == []
    asking = ask({"id": PERSON, "y": CLUSTERED}, formula="y ~ x")
    assert asking.found == [("repeated_id", "id", True)]
    assert (asking.fixed().target["formula"], asking.fixed().found) == ("y ~ x + (1 | id)", [])
    # Here it is the arm that makes them alike, and the model has it.
    arm = PERSON % 2
    assert ask({"id": PERSON, "arm": arm, "z": X + 3 * arm}, formula="z ~ arm").found == []


@pytest.mark.parametrize(
    ("name", "options"), [("n", {}), ("people", {}), ("count", {"formula": "y ~ a + b"})]
)
def test_a_contingency_table_gets_its_counts_as_weights(name, options):
    cells = pd.DataFrame({"a": cycle(*"pqr"), "b": LIKERT > 2, "y": Y}).value_counts().reset_index(name=name)
    asking = Asking.of(cells.to_dict("list"), **options)
    assert asking.found == [("frequency_weights", name, True)]
    assert (asking.fixed().plan.data.observations, asking.fixed().plan.formula) == (ROWS, "y ~ a + b")


@pytest.mark.parametrize("values", [INCOME, INCOME / 7])
def test_sampling_weights_are_not_taken_for_frequencies(values):
    plan = ask({"final_weight": values}, weights="final_weight").fixed().plan
    assert (plan.formula, plan.data.observations, plan.concerns) == ("y ~ x", None, [])


@pytest.mark.parametrize(
    ("columns", "options", "serious"),
    [
        ({"y": Y + 1}, {"positive": 1}, []),
        ({"y": Y + 1}, {"levels": {"y": [1, 2]}}, []),
        ({"v": coded(AGE, 999)}, {"read": {"keep_in": ["v:999"]}}, []),
        ({"v": coded(AGE, 999)}, {"accept": ["missing_code:V"]}, []),
        ({"v": coded(AGE, 999)}, {"accept": ["rows_lost:v"]}, [True]),
        ({"v": coded(AGE, 999)}, {"features": ["v"]}, [True]),
        ({"id": PERSON, "y": CLUSTERED}, {"exclude": ["id"]}, []),
        ({"id": PERSON, "y": CLUSTERED}, {"categorical": ["id"]}, []),
        ({"id": PERSON, "y": CLUSTERED}, {"formula": "y ~ x + factor(id)"}, []),
        ({"id": PERSON, "y": CLUSTERED}, {"formula": "y ~ x + (x | id)"}, []),
        ({"id": PERSON}, {"features": ["x", "id"]}, [False]),
        ({"zip": LIKERT * 10001}, {"read": {"as_number": ["zip"]}}, []),
        ({"g": coded(cycle(*"bcd"), "a", times=1)}, {"levels": {"g": ["a"]}}, []),
    ],
)
def test_an_explicit_option_settles_a_concern(columns, options, serious):
    assert [each[2] for each in ask(columns, **options).found] == serious


def test_a_fix_keeps_the_rest_of_the_request():
    columns = {"my x": AGE, "g": cycle(*"ab"), "id": PERSON, "t": AGE, "v": coded(AGE, 999)}
    asking = ask(
        columns,
        read={"missing_in": ["t:18"]},
        formula="y ~ ns(`my x`, df = 2) + g * id + v + offset(log(t) / 100)",
        priors={"id": {"sd": 1}, "g[b]:id": {"sd": 1}, "g[b]": {"sd": 2}},
    )
    fixed = asking.fixed().fixed()
    assert fixed.read == {"missing_in": ["t:18", "v:999"]}
    assert fixed.target["formula"] == "y ~ ns(`my x`, df = 2) + g + v + offset(log(t) / 100) + (1 | id)"
    assert (list(fixed.target["priors"]), fixed.found) == (["g[b]"], [])
    listed = ask(columns, features=["id", "g"], intercept=False, positive=0).fixed().plan
    assert (listed.formula, listed.data.positive) == ("y ~ 0 + g + (1 | id)", "0")


def test_a_name_that_no_formula_can_hold_is_left_out_instead():
    assert ask({"a`s id": PERSON}).fixed().plan.formula == "y ~ x"


def test_the_columns_that_lose_the_rows_are_told_from_those_that_do_not():
    columns = {"few": gappy(AGE, EVERY < 20), "a": gappy(X * X, EVERY > 150), "b": gappy(LIKERT, EVERY > 160)}
    asking = ask(columns)
    assert (asking.found, asking.fixed().target["exclude"]) == ([("rows_lost", "a", True)], ["a", "b"])
    assert ask(columns, exclude=["a", "b"]).found == []


def test_gaps_that_empty_a_rare_class_are_a_concern_though_they_are_few():
    asking = ask({"y": 1 * (EVERY < 40), "v": gappy(AGE, EVERY < 32)})
    assert "Of the 40 rows whose outcome is '1', 8 remain" in asking.plan.concerns[0].message


def test_an_outcome_that_most_rows_lack_is_a_concern():
    asking = ask({"y": gappy(Y, EVERY > 100)})
    assert (asking.found, asking.fixed().found) == ([("rows_lost", "y", True)], [])


@pytest.mark.parametrize(
    ("name", "levels"),
    [
        ("iso2", ["NA", "ZA", "BW"]),
        ("v", ["NA", "EMEA", "APAC"]),
        ("ion", ["Na", "K", "Ca"]),
        ("garage", ["NA", "NA", "built in", "apart"]),
    ],
)
def test_na_that_is_a_level_can_be_kept(name, levels):
    plan = ask({name: cycle(*levels)}).fixed().plan
    assert (plan.data.rows_used, plan.concerns) == (ROWS, [])


@pytest.mark.parametrize("tick", ["x", "Yes", "1", "TRUE", "By post"])
@pytest.mark.parametrize("options", [{}, {"formula": "y ~ x + box"}])
def test_a_box_is_read_as_ticked_or_not(tick, options):
    plan = ask({"box": gappy([tick] * ROWS, EVERY % 3 > 0)}, **options).fixed().plan
    assert (plan.parameters, plan.data.rows_used, plan.concerns) == (["intercept", "x", "box"], ROWS, [])


def test_a_constant_with_gaps_is_no_box():
    assert ask({"year": gappy([2019] * ROWS, EVERY < 50), "source": coded(["web"] * ROWS, "NA")}).found == []


def test_case_that_may_carry_meaning_can_be_kept():
    assert ask({"g": cycle("b", "B", "c")}).fixed().plan.parameters[2:] == ["g[b]", "g[c]"]


@pytest.mark.parametrize(
    "order",
    [
        ["None", "Mild", "Moderate", "Severe"],
        ["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"],
        ["<5", "5-9", "10-14", "15+"],
        ["Under 18", "18 to 64", "65 or older"],
        ["$0-$9,999", "$10,000-$49,999", "$50,000-$99,999", "$100,000+"],
        ["<20k", "20-50k", "50k-100k", ">100k"],
        ["(0,5]", "(5,100]", "(100,200]"],
        ["5 mg", "10 mg", "100 mg"],
    ],
)
def test_levels_are_ordered_by_their_meaning(order):
    assert natural_order(sorted(order)) == order


@pytest.mark.parametrize(
    "levels", [["2 days", "1 week", "3 weeks"], ["red", "low", "high"], ["01", "02", "10"]]
)
def test_other_levels_have_no_order(levels):
    assert natural_order(levels) is None


def test_an_ordinal_outcome_is_offered_its_order():
    asking = ask({"y": cycle("low", "medium", "high")}, formula="y ~ x", family="ordinal")
    assert asking.fixed().plan.data.outcome_levels == ["low", "medium", "high"]


@pytest.mark.parametrize(
    ("columns", "label"),
    [
        (lambda k, n: {"k": k, "Trials": n}, "k"),
        (lambda k, n: {"dead": k, "alive": n - k}, "dead"),
        (lambda k, n: {"rate": (k / n).round(2), "n": n}, "rate"),
        (lambda k, n: {"rate": k / n, "beetles": n}, "rate"),
        (lambda k, n: {"pct": (100 * k / n).round(1), "total": n}, "pct"),
    ],
)
@pytest.mark.parametrize("by_formula", [False, True])
def test_successes_in_any_form_give_one_binomial(columns, label, by_formula):
    n = np.arange(21, 41)
    k = np.random.default_rng(0).binomial(n, np.linspace(0.1, 0.9, 20))
    options = {"formula": f"{label} ~ ."} if by_formula else {"label": label}
    fixed = Asking.of({"x": X[:20]} | columns(k, n), **options).fixed()
    plain = Asking.of({"x": X[:20], "k": k, "n": n}, formula="k ~ x", trials="n")
    assert np.array_equal(fixed.result.particles, plain.result.particles)


def test_a_measurement_as_a_label_is_not_told_to_set_positive():
    message = str(ask({"y": AGE}).refusal)
    assert "gaussian" in message and "`positive`" not in message


@pytest.mark.parametrize(
    "options",
    [
        {"positive": 0},
        {"formula": "z ~ x + v", "family": "gaussian"},
        {"features": ["v"], "test_fraction": 0.1},
    ],
)
def test_other_refusals_that_gaps_cause_name_their_column(options):
    columns = {"y": 1 * (EVERY < 3) | (EVERY == 300), "z": np.maximum(EVERY, 5), "v": gappy(X, EVERY > 2)}
    assert "'v' lacks 397" in str(ask(columns, **options).refusal)


@pytest.mark.parametrize(
    ("levels", "event"),
    [
        (["No", "Yes"], "Yes"),
        (["Yes", "No"], "Yes"),
        (["case", "control"], "case"),
        (["well", "relapsed"], "relapsed"),
    ],
)
def test_words_decide_the_event_before_a_declared_order_does(levels, event):
    file = io.BytesIO()
    pd.DataFrame({"x": X, "y": pd.Categorical.from_codes(Y, levels)}).to_parquet(file)
    plan = Asking(file.getvalue(), ask({}).target).plan
    assert (plan.data.positive, plan.concerns) == (event, [])
