import numpy as np
import pytest

import evi_service
from evi_service import InputError, predict, read_table
from tests.support.asking import Asking

RNG = np.random.default_rng(0)
COLUMNS = {
    "row": np.arange(90),
    "k": RNG.integers(0, 5, 90),
    "tries": [5] * 90,
    "x": [None] * 6 + RNG.uniform(20, 80, 84).tolist(),
    "arm": ["drug"] * 4 + [None] * 5 + RNG.choice(["drug", "placebo"], 81).tolist(),
    "ward": np.arange(90) % 9,
    "t": RNG.uniform(1, 2, 90),
    "w": RNG.integers(1, 3, 90),
    "other": RNG.normal(size=90),
}


def test_a_plan_gives_each_columns_role_and_the_rows_that_it_loses():
    formula = "k ~ . + offset(t) + (1 | ward)"
    options = {"trials": "tries", "weights": "w", "exclude": ["other"], "levels": {"arm": ["placebo"]}}
    plan = Asking.of(COLUMNS, formula=formula, **options).plan
    assert [(c.name, c.role, c.baseline, c.missing, c.rows_lost) for c in plan.columns] == [
        ("row", "unused", None, 0, 0),
        ("k", "outcome", None, 0, 0),
        ("tries", "trials", None, 0, 0),
        ("x", "number", None, 6, 4),
        ("arm", "factor", "placebo", 5, 3),
        ("ward", "group", None, 0, 0),
        ("t", "offset", None, 0, 0),
        ("w", "weights", None, 0, 0),
        ("other", "unused", None, 0, 0),
    ]
    assert "row number" in plan.columns[0].reason and "`exclude`" in plan.columns[-1].reason
    assert (plan.data.rows_used, plan.data.rows_dropped, plan.data.family) == (81, 9, "binomial")
    assert plan.formula == "k ~ x + arm + offset(t) + (1 | ward)"


@pytest.mark.parametrize(
    "options",
    [
        {"label": "w", "positive": 2, "categorical": ["k"], "test_fraction": 0.2},
        {"formula": "log(t) ~ 0 + arm * poly(x, 2) + C(k) + I(`other`^2)"},
        {"formula": "cbind(k, tries - k) ~ (x + arm + t)^2 - x:t"},
    ],
)
def test_the_result_is_what_was_planned_and_so_is_that_of_the_written_formula(options):
    asking = Asking.of(COLUMNS, **options)
    plan, result = asking.plan, asking.result
    assert (plan.parameters, plan.particles) == (result.parameters, len(result.particles))
    assert plan.data == result.diagnostics.data.model_copy(update={"scales": {}})
    rest = {name: options[name] for name in ("positive", "test_fraction") if name in options}
    assert np.array_equal(Asking.of(COLUMNS, formula=plan.formula, **rest).result.particles, result.particles)


def test_any_target_has_a_plan_or_its_refusal():
    plan = evi_service.plan({"target": "star", "method": "svgd"})
    assert (plan.parameters, plan.method, plan.data, plan.concerns) == (["x1", "x2"], "svgd", None, [])
    with pytest.raises(InputError, match="particles"):
        evi_service.plan({"target": "star", "particles": 10**9})


@pytest.mark.parametrize(("x", "far"), [(95, False), (5, False), (130, True), (0.5, True)])
def test_a_prediction_far_outside_the_training_range_is_warned_of(x, far):
    result = Asking.of(COLUMNS, formula="other ~ log(x)").result
    warnings = predict(result, read_table(f"x,z\n50,1\n{x},1\n".encode())).warnings
    assert [warning.startswith(f"In row 2, 'x' is {x}, far outside") for warning in warnings] == [True] * far
