"""What a model may not be, and what its author is told."""

import subprocess
import sys

import numpy as np
import pytest

from evi_service import InputError, LimitError, Limits, read_table, sample
from tests.support.data import ROOT
from tests.support.hard_models import POSITIVE, built, model

PARAMETERS = {"mu": {}, "sigma": POSITIVE, "z": {"size": 3}}
DATA = {"y": [1.5, -2, 3, 4], "g": [1, 2, 3, 3], "long": np.arange(5000)}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("y ~ normal(mu, sigmaa)", ["'sigmaa' is not defined", "Did you mean 'sigma'"]),
        ("y ~ Normal(mu, sigma)", ["Did you mean 'normal'"]),
        ("y ~ normal(mu)", ["Write normal(mu, sigma)"]),
        ("y ~ normal(z, 1)", ["`y` has shape (4,)", "`z` has shape (3,)", "equal lengths"]),
        ("a = y + z", ["In `y + z`", "(4,)", "(3,)", "do not match"]),
        ("a = y @ z", ["@ cannot multiply"]),
        ("y ~ poisson(sigma)", ["`y` is outside the support", "whole number"]),
        ("y ~ lognormal(mu, 1)", ["its element 1 is -2", "must be positive"]),
        ("g ~ binomial(2, 0.5)", ["its element 2 is 3", "number of trials"]),
        ("mu ~ normal(0, -1)", ["sigma must be positive"]),
        ("mu ~ poisson(3)", ["depends on a parameter", "sum it out"]),
        ("log(y) ~ normal(mu, 1)", ["`log(y)` is not finite", "element 1"]),
        ("y ~ normal(z[g], 1)", ["`g` is out of range", "subtract 1"]),
        ("a = z[y]", ["Use whole numbers"]),
        ("a = z[mu]", ["cannot be an index"]),
        ("a = inv_logit(mu)", ["Write expit(x)"]),
        ("for i in y: a = i", ["no loops"]),
        ("mu ~ normal(0, 1) T[0,]", ["`lower` or `upper`"]),
        ("a = 1; b = 2", ["a line of its own"]),
        ("mu = 3", ["is a parameter"]),
        ("a = exp(mu", ["never closed"]),
        ("a = np.exp(mu)", ["has a dot"]),
        ("a = mu.real", ["has a dot"]),
        ("a = __import__(y)", ["not allowed"]),
        ("a = eval(y)", ["no function 'eval'"]),
        ("a = (lambda: 1)()", ["cannot be read"]),
        ("a = 9**9**9", ["too large"]),
        ("a = " + "(" * 500 + "1" + ")" * 500, ["nested over 30"]),
        ("a = " + "-" * 3000 + "1", ["nested over 100"]),
        ("a = " + "1+" * 1500 + "1", ["nested over 100"]),
        ("a = long[:, None] * long * mu", ["(5000, 5000)", "EVI_MAX_MODEL_ARRAY"]),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_an_error_names_the_line_the_cause_and_the_cure(line, words):
    with pytest.raises(InputError) as caught:
        built(model(PARAMETERS, f"# priors\nmu ~ normal(0,\n  1)\n{line}", **DATA))
    assert (caught.value.line, caught.value.field) == (4, "target.code")
    assert [each for each in ["Line 4: ", *words] if each not in str(caught.value)] == []


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"parameters": {"mu": {"lower": 2, "upper": 1}}}, "target.parameters.mu"),
        ({"parameters": {"mu": {"lowr": 2}}}, "target.parameters.mu.lowr"),
        ({"parameters": ["mu", "mu"]}, "target.parameters"),
        ({"data": {"y": [[1, 2], [3]]}}, "target.data.y"),
        ({"data": {"y": [1, None]}}, "target.data.y.1"),
        ({"report": ["nothing"]}, "target.report"),
        ({"code": "# nothing"}, "target.code"),
    ],
)
def test_a_mistake_beside_the_code_names_its_field(change, field):
    with pytest.raises(InputError) as caught:
        built(model(["mu"], "mu ~ normal(0, 1)") | change)
    assert caught.value.field == field
    assert str(caught.value).count("it should") <= 1
    assert ("Did you mean 'lower'" in str(caught.value)) == field.endswith("lowr")


@pytest.mark.parametrize("limit", [name for name in Limits.model_fields if name.startswith("max_model")])
def test_each_limit_is_refused_with_its_name(limit):
    target = model(PARAMETERS, "y ~ normal(mu + z[g - 1], sigma)", **DATA)
    with pytest.raises(LimitError, match=f"EVI_{limit.upper()} = 4"):
        sample({"target": target}, limits=Limits(**{limit: 4}))


def test_data_that_count_several_times_or_never_are_warned_of():
    target = built(model(["b"], "y ~ normal(b * x, 1)", y=[1, 2, 3], x=[[1], [2], [3]], n=3))
    assert ["counts 3 times" in target.warnings[0], "'n'" in target.warnings[1]] == [True, True]


def test_a_table_s_columns_are_names_and_its_text_is_positions():
    table = read_table(b"body mass,kind,gap\n1.5,b,1\n2.5,a,\n4,c,2\n")
    target = model(["mu"], "k = kind + 0 * mu\n`body mass` ~ normal(mu, 1)") | {
        "dataset": "t",
        "report": ["k"],
    }
    assert built(target, t=table).to_reported(np.zeros((1, 1))).tolist() == [[0, 1, 0, 2]]
    with pytest.raises(InputError, match="Line 1: The column 'gap' has 1 missing"):
        built(target | {"code": "gap ~ normal(mu, 1)"}, t=table)


def test_a_fuzz_gives_a_model_or_a_refusal_within_its_caps_and_executes_nothing():
    command = [sys.executable, "-m", "tests.support.model_fuzz", "0", "2500", "12"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr[-3000:]
    models, refusals = map(int, done.stdout.split())
    assert min(models, refusals) > 250
