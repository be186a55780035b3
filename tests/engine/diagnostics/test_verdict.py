import numpy as np
import pytest

from evi_service import read_table, sample
from evi_service.engine.diagnostics.checks import moment_objections
from tests.support.data import DATA, REFERENCES, Errors, reference, regression

KERNEL_AND_LANGEVIN = ["evi_im", "blob", "svgd", "matrix_svgd", "gfsd", "gfsf", "lmc", "sgld"]
CUT_SHORT = {"name": "evi_map", "iterations": 1, "inner_iterations": 1}
RUNS = [
    *({"name": name, "iterations": n} for name in KERNEL_AND_LANGEVIN for n in (1, 8)),
    *(
        {"name": name, "iterations": 20 if name in ("evi_im", "matrix_svgd") else 200}
        for name in KERNEL_AND_LANGEVIN
    ),
    {"name": "evi_map"},
    CUT_SHORT,
    CUT_SHORT | {"correction": "never"},
    CUT_SHORT | {"max_moves": 3},
]


def run(name, method, **request):
    truth = reference(name)
    tables = {name: read_table((DATA / truth["file"]).read_bytes())}
    return sample(
        {"target": regression(name, truth["label"]), "method": method, "seed": 1, **request}, tables
    ), truth


@pytest.mark.real_data
@pytest.mark.parametrize("start", ["informed", "normal"])
@pytest.mark.parametrize("name", REFERENCES)
def test_no_wrong_result_is_called_good(name, start):
    verdicts = set()
    for method in RUNS:
        result, truth = run(name, method, start=start, particles=64)
        errors = Errors.of(result.particles, truth)
        verdicts.add(result.diagnostics.verdict)
        if errors.mean > 0.5 or not 0.7 <= errors.median_sd <= 1.4:
            assert result.diagnostics.verdict != "good", (method, errors)
    assert "unreliable" in verdicts


@pytest.mark.real_data
def test_the_papers_method_collapses_on_wdbc_and_is_told_to_use_evi_map():
    result, truth = run("wdbc", {"name": "evi_im", "bandwidth": 0.05})
    assert Errors.of(result.particles, truth).median_sd < 0.2
    assert result.diagnostics.verdict == "unreliable"
    assert "evi_map" in result.diagnostics.reasons[0]


@pytest.mark.real_data
def test_a_direction_that_a_poor_map_has_frozen_does_not_pass_as_settled():
    result, truth = run("wdbc", CUT_SHORT, start="normal")
    assert Errors.of(result.particles, truth).accurate


@pytest.mark.parametrize("method", ["evi_im", "svgd"])
def test_a_collapse_in_many_dimensions_is_unreliable(method):
    diagnostics = sample(
        {"target": {"name": "gaussian", "mean": [0] * 40}, "method": method, "particles": 60, "seed": 0}
    ).diagnostics
    assert np.median([row.sd for row in diagnostics.summary]) < 0.7
    assert diagnostics.verdict == "unreliable"
    assert "too narrow" in diagnostics.reasons[0]
    assert "riesz" in diagnostics.reasons[0]


@pytest.mark.parametrize(
    ("ratios", "objects"),
    [([0.885, 1.115], False), ([0.875, 1], True), ([1, 1.125], True), ([0.885, 1.125], True)],
)
def test_a_known_sd_must_be_within_12_percent(ratios, objects):
    ratios = np.array([*ratios, 1, 1, 1])
    assert bool(list(moment_objections(list("abcde"), np.zeros(5), ratios, True, ""))) == objects


def test_the_papers_kernel_starves_the_bananas_ends_and_is_told_of_riesz():
    method = {"name": "evi_im", "iterations": 10}
    result = sample({"target": "banana", "method": method, "start": "informed", "seed": 0})
    assert result.particles[:, 1].std() < 0.88 * np.sqrt(0.19)
    assert result.diagnostics.verdict == "caution"
    assert "riesz" in result.diagnostics.reasons[0]


@pytest.mark.parametrize("method", ["evi_im", "lmc"])
def test_a_missing_mode_is_unreliable(method):
    start = {"name": "normal", "mean": [8, 0]}
    result = sample(
        {
            "target": {"name": "gaussian_mixture", "means": [[-8, 0], [8, 0]]},
            "method": method,
            "start": start,
            "seed": 0,
        }
    )
    assert result.particles[:, 0].min() > 0
    assert result.diagnostics.verdict == "unreliable"


UNEVEN = {
    "name": "gaussian_mixture",
    "means": [[-5, -5], [5, 5]],
    "covariances": [np.eye(2).tolist(), (np.eye(2) / 100).tolist()],
}


@pytest.mark.parametrize("method", ["auto", "evi_im", "blob"])
def test_a_collapse_within_one_mode_is_avoided_by_auto_and_otherwise_caught(method):
    result = sample({"target": UNEVEN, "method": method, "seed": 0})
    wide = result.particles[result.particles[:, 0] < 0].std(axis=0).mean()
    assert (0.85 < wide < 1.15, result.diagnostics.verdict) == (
        (True, "good") if method == "auto" else (False, "unreliable")
    )


def test_chains_that_have_not_yet_filled_their_modes_are_not_good():
    start = {"name": "particles", "values": [[-50, 0], [50, 0]] * 100}
    target = {"name": "gaussian_mixture", "means": [[-50, 0], [50, 0]]}
    result = sample(
        {"target": target, "method": {"name": "lmc", "a": 0.01, "iterations": 20}, "start": start, "seed": 0}
    )
    assert result.diagnostics.verdict == "unreliable"


def test_a_start_of_identical_particles_is_unreliable_under_the_papers_kernel():
    start = {"name": "particles", "values": [[0, 0]] * 60}
    assert sample({"target": "star", "method": "evi_im", "start": start}).diagnostics.verdict == "unreliable"


def test_a_run_cut_short_is_told_to_go_on():
    diagnostics = sample(
        {"target": "ring", "method": {"name": "svgd", "iterations": 2}, "start": "informed", "seed": 0}
    ).diagnostics
    assert diagnostics.verdict == "caution"
    assert "method.iterations" in diagnostics.reasons[0]


def test_a_handful_of_particles_is_not_good():
    diagnostics = sample({"target": "gaussian", "particles": 10, "seed": 0}).diagnostics
    assert diagnostics.verdict == "caution"
    assert "too few" in diagnostics.reasons[-1]


def test_wave_says_that_it_has_no_normaliser():
    diagnostics = sample({"target": "wave", "seed": 0}).diagnostics
    assert (diagnostics.verdict, diagnostics.metrics.mmd2) == ("caution", None)
    assert "no normaliser" in diagnostics.reasons[0]


@pytest.mark.parametrize("dim", [1, 2, 12])
def test_auto_gives_each_mode_of_a_mixture_its_weight(dim):
    target = {"name": "gaussian_mixture", "means": [[-9] * dim, [9] * dim], "weights": [1, 4]}
    result = sample({"target": target, "seed": 0})
    assert (result.particles[:, 0] > 0).mean() == pytest.approx(0.8, abs=0.01)
    assert result.diagnostics.verdict == "good"
    assert result.diagnostics.settings.method["name"] in result.diagnostics.settings.choices[0]
