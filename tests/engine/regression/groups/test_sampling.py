"""Multilevel results are right, or are not called good."""

import json

import numpy as np
import polars as pl
import pytest

from evi_service import Limits, read_table, sample
from tests.support.data import DATA, moments_of
from tests.support.multilevel import FAMILIES, REAL_CASES, Case, excess, one_way_draws


def real(name, **request):
    truth = json.loads((DATA / "regressions" / f"{name}.json").read_text())
    tables = {"t": read_table((DATA / "regressions" / truth["file"]).read_bytes())}
    return sample({"target": truth["target"] | {"dataset": "t"}, "seed": 1} | request, tables), truth


def one_way(sizes, sd, **request):
    rng, levels = np.random.default_rng(len(sizes)), np.repeat(np.arange(len(sizes)), sizes)
    y = 50 + 4 * (sd * rng.standard_normal(len(sizes))[levels] + rng.standard_normal(len(levels)))
    tables = {"t": read_table(pl.DataFrame({"y": y, "g": levels}).write_csv().encode())}
    target = {"name": "regression", "dataset": "t", "formula": "y ~ 1 + (1 | g)"}
    return sample({"target": target, "seed": 0} | request, tables), moments_of(
        one_way_draws(y, levels, 50_000, rng)
    )


@pytest.mark.real_data
@pytest.mark.parametrize("name", REAL_CASES)
def test_a_real_case_is_good_and_agrees_with_nuts(name):
    result, truth = real(name)
    assert result.parameters == truth["parameters"]
    assert result.diagnostics.verdict == "good", result.diagnostics.reasons
    assert excess(result.particles, truth) <= 1
    metrics = result.diagnostics.metrics
    assert metrics.r_hat < 1.08 and metrics.ess > 200 and metrics.divergences is not None


@pytest.mark.parametrize(
    ("sizes", "sd"),
    [([20] * 15, 0), ([3, 40], 1), ([30, 30, 30], 5), ([1] * 12 + [200] * 3, 1), ([2] * 25, 30)],
    ids=["no variance", "two groups", "three groups", "uneven groups", "almost no noise"],
)
def test_an_awkward_one_way_layout_is_good_and_exact(sizes, sd):
    result, truth = one_way(sizes, sd)
    assert result.diagnostics.verdict == "good", result.diagnostics.reasons
    assert excess(result.particles, truth) <= 1


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_recovers_its_slope_with_crossed_groups(family):
    case = Case.drawn(family, "(1 | a) + (1 | b)", rows=240, levels=12)
    diagnostics = sample({"target": case.target(), "seed": 0}, case.tables).diagnostics
    slope = next(row for row in diagnostics.summary if row.name.startswith("x"))
    assert diagnostics.sampling_verdict == "good", diagnostics.reasons
    assert abs(slope.mean - 0.3) < 3.5 * slope.sd < 0.5
    assert diagnostics.data.groups == {"a": 12, "b": 4}


def test_a_large_model_takes_fewer_particles_to_stay_within_the_limit():
    case = Case.drawn("gaussian", "(1 | a)", rows=400, levels=96)
    result = sample(
        {"target": case.target(), "seed": 0}, case.tables, limits=Limits(max_particle_values=60_000)
    )
    assert result.particles.shape == (600, 100)
    assert any("EVI_MAX_PARTICLE_VALUES" in choice for choice in result.diagnostics.settings.choices)


@pytest.mark.parametrize(
    "request_",
    [
        {"method": {"name": "hmc", "max_evaluations": 1, "draws": 1}, "start": {"name": "normal", "mean": 4}},
        {"method": {"name": "hmc", "max_evaluations": 60, "chains": 16}, "particles": 100},
        {"method": {"name": "evi_map", "correction": "never"}},
        {"method": {"name": "evi_map", "max_moves": 3}},
        {"method": {"name": "svgd", "iterations": 20}},
        {"method": {"name": "evi_im", "iterations": 2}},
        {"method": {"name": "lmc", "iterations": 3}},
    ],
    ids=lambda request: json.dumps(request["method"]),
)
def test_a_run_that_is_cut_short_is_right_or_not_good(request_):
    result, truth = one_way([1] * 10 + [2] * 2, 1, **request_)
    assert result.diagnostics.verdict != "good" or excess(result.particles, truth) <= 2


def test_one_row_for_each_group_is_right_or_flagged():
    result, truth = one_way([1] * 30, 1, method={"name": "hmc", "max_evaluations": 3000})
    assert result.diagnostics.verdict != "good" or excess(result.particles, truth) <= 1
    assert any("cannot be told apart" in warning for warning in result.diagnostics.warnings)
