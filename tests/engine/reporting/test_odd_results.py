"""Whatever the service accepted and ran can be written up."""

import base64
import re

import numpy as np
import polars as pl
import pytest

from evi_service import Limits, ReadOptions, read_table, report, sample
from evi_service.engine.reporting.document import ReportOptions
from evi_service.engine.reporting.subject import Subject
from evi_service.engine.reporting.writing import read_options, write_report
from tests.support.data import ROOT

ROWS = 80
BRIEF = {"method": {"name": "lmc", "iterations": 1, "a": 1e-9}, "particles": 2}


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    x = rng.normal(size=ROWS)
    columns = {
        "x": x,
        "huge": 1e14 * rng.normal(size=ROWS),
        "tiny": 1 + 1e-9 * rng.normal(size=ROWS),
        "n": rng.integers(0, 4, ROWS),
        "flag": rng.random(ROWS) < 0.5,
        "g": rng.choice(list("abc"), ROWS),
        "many": [f"level {i % 40}" for i in range(ROWS)],
        "day": rng.choice(["2020-01-01", "2020-01-02"], ROWS),
        "y": x + rng.normal(size=ROWS),
        "yes": x > 0,
    }
    return read_table(pl.DataFrame(columns).write_csv().encode())


def is_sound(written):
    text = re.sub(r"base64,([^\"]*)", lambda link: base64.b64decode(link[1]).decode(), written.html())
    return written.answer and not re.search(r"\b(nan|inf|None)\b", text.partition('id="repeat"')[0])


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("yes ~ 1", {}),
        ("yes ~ x", {"test_fraction": 0.2}),
        ("y ~ 0 + g", {}),
        ("y ~ x:g + x:n:flag", {}),
        ("y ~ factor(n) * flag + many * x + day", {"categorical": ["day"]}),
        ("y ~ I(x > 0) + sqrt(n) + I(x * huge)", {}),
        ("y ~ poly(x, 3) * g + n + factor(n):x", {}),
        ("huge ~ tiny + x", {"family": "student_t"}),
        ("tiny ~ huge", {}),
        ("n ~ offset(x)", {"family": "poisson"}),
        ("cbind(n, n + 1) ~ flag", {}),
        ("g ~ ns(x, 2) * flag", {"family": "categorical"}),
        ("many ~ flag", {"family": "categorical"}),
        ("y ~ (1 | many)", {}),
        ("g ~ (x | flag / n)", {"family": "categorical"}),
    ],
)
def test_an_unusual_regression(table, formula, options):
    target = {"name": "regression", "dataset": "d", "formula": formula} | options
    brief = BRIEF if "|" in formula or formula.startswith("many") else {"particles": 100}
    written = report(sample({"target": target, "seed": 0} | brief, {"d": table}), table)
    assert is_sound(written)


@pytest.mark.parametrize("dim", [1, 2, 200])
def test_a_target_whose_particles_coincide(dim):
    start = {"name": "particles", "values": [[1.0] * dim] * 2}
    method = {"name": "svgd", "iterations": 1, "bandwidth": 1}
    target = {"name": "gaussian", "mean": [1] * dim}
    written = report(sample({"target": target, "start": start, "method": method, "particles": 2}))
    assert is_sound(written)
    assert written.standing.advice == "Do not report these numbers."


@pytest.mark.parametrize(
    "name", ["qualtrics.csv", "units-row.csv", "merged-group-cells.xlsx", "weka.arff", "arrow.feather"]
)
def test_the_quoted_read_options_give_the_same_table(name):
    content = (ROOT / "tests" / "support" / "awkward" / name).read_bytes()
    table = read_table(content)
    assert read_table(content, ReadOptions(**read_options(table))).frame.equals(table.frame)


def test_a_limit_on_predictions_costs_only_the_curves(table):
    result = sample({"target": {"name": "regression", "dataset": "d", "formula": "y ~ x"}}, {"d": table})
    limits = Limits(max_prediction_pairs=3 * ROWS * len(result.particles))
    subject = Subject(result.diagnostics, result.particles, result.encoding, table, {}, limits=limits)
    answer, effects, *_ = write_report(subject, ReportOptions()).sections
    assert answer.statements[0].trend == "higher"
    assert (effects.figures, "EVI_MAX_PREDICTION_PAIRS" in effects.cautions[0]) == ([], True)
