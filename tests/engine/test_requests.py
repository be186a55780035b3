import json

import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from evi_service import DivergedError, InputError, LimitError, Limits, read_table, sample
from evi_service.engine.comparison import ComparisonRequest
from evi_service.engine.core.registry import members
from evi_service.engine.methods import AnyMethod
from evi_service.engine.request import SampleRequest
from tests.support.data import DATA, regression


def test_a_drawn_seed_is_reported_and_repeats_the_run():
    first = sample({"target": "ring"})
    assert_array_equal(
        sample({"target": "ring", "seed": first.diagnostics.settings.seed}).particles, first.particles
    )
    assert (
        sample({"target": "ring", "seed": first.diagnostics.settings.seed + 1}).particles != first.particles
    ).any()


@pytest.mark.parametrize("method", ["auto", "blob", "lmc"])
def test_the_reported_settings_repeat_the_run(method):
    first = sample({"target": "banana", "method": method, "particles": 50})
    settings = first.diagnostics.settings.model_dump(exclude={"choices"})
    assert_array_equal(sample(settings).particles, first.particles)


def test_a_regression_can_start_from_particles_in_the_datas_units(churn):
    tables, target = {"t": read_table(churn.read_bytes())}, regression("t", "churned")
    earlier = sample({"target": target, "particles": 20}, tables).particles
    start = {"name": "particles", "values": earlier.tolist()}
    later = sample({"target": target, "start": start, "method": {"name": "svgd", "iterations": 1}}, tables)
    assert_allclose(later.trajectory.snapshots[0], earlier)


def test_progress_rises_and_can_stop_the_run():
    seen = []

    def progress(report):
        seen.append(report.fraction)
        if len(seen) == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sample({"target": "star", "method": {"name": "svgd", "iterations": 1_000_000}}, progress=progress)
    assert seen == sorted(seen)
    assert seen[-1] > 0


def test_a_preset_holds_the_papers_settings_and_takes_overrides():
    request = SampleRequest.model_validate(
        {"preset": "star", "method": {"name": "blob", "iterations": 7}, "particles": 30}
    )
    assert (request.method.learning_rate, request.method.bandwidth, request.method.iterations) == (
        0.5,
        0.1,
        7,
    )
    assert (request.target.name, request.particles) == ("star", 30)
    assert SampleRequest.model_validate({"preset": "star", "method": {"tau": 2}}).method.bandwidth == 0.1
    assert SampleRequest.model_validate_json(request.model_dump_json()) == request


@pytest.mark.real_data
def test_the_splice_preset_reaches_the_papers_accuracy():
    tables = {part: read_table((DATA / f"splice_{part}.csv").read_bytes()) for part in ("train", "test")}
    target = {"dataset": "train", "test_dataset": "test", "label": "junction"}
    assert (
        sample({"preset": "splice", "target": target, "seed": 0}, tables).diagnostics.metrics.test.accuracy
        >= 0.79
    )


def test_a_comparisons_runs_share_the_start_and_the_split_of_their_seed(churn):
    tables = {"t": read_table(churn.read_bytes())}
    methods = [{"name": name, "iterations": 1} for name in ("svgd", "lmc")]
    request = ComparisonRequest(
        target=regression("t", "churned", test_fraction=0.3), methods=methods, seeds=2
    )
    svgd_0, svgd_1, lmc_0, _ = (sample(run, tables) for _, run in request.runs(tables, Limits()))
    assert_array_equal(svgd_0.trajectory.snapshots[0], lmc_0.trajectory.snapshots[0])
    scores = [run.diagnostics.trace[0].test_log_likelihood for run in (svgd_0, lmc_0, svgd_1)]
    assert scores[0] == scores[1] != scores[2]


@pytest.mark.parametrize(
    ("limit", "value"),
    [
        ("max_particles", 999),
        ("max_particle_values", 5999),
        ("max_design_columns", 5),
        ("max_design_cells", 2999),
        ("max_job_memory_bytes", 10_000),
    ],
)
def test_each_limit_is_refused_with_its_name_and_value(churn, limit, value):
    with pytest.raises(LimitError, match=f"EVI_{limit.upper()} = {value:,}"):
        sample(
            {"target": regression("t", "churned")},
            {"t": read_table(churn.read_bytes())},
            limits=Limits(**{limit: value}),
        )


EXTREMES = st.sampled_from([1e-15, 1e-6, 0.1, 1e3, 1e15])


@st.composite
def extreme_requests(draw):
    name = draw(st.sampled_from([name for name in members(AnyMethod) if name != "auto"]))
    fields = members(AnyMethod)[name].model_fields
    method = {
        key: draw(EXTREMES)
        for key in ("tau", "bandwidth", "learning_rate", "a")
        if key in fields and draw(st.booleans())
    }
    method |= {
        key: 5
        for key in ("iterations", "inner_iterations", "max_moves", "max_evaluations", "draws")
        if key in fields
    }
    start = {
        "name": "normal",
        "mean": draw(st.sampled_from([0, 1e3, 1e12])),
        "scale": draw(st.sampled_from([1e-9, 1, 1e9])),
    }
    targets = ["banana", "two_moons", "wave", "star", {"name": "gaussian", "mean": [3]}, regression("t", "y")]
    return {
        "target": draw(st.sampled_from(targets)),
        "method": {"name": name} | method,
        "start": draw(st.sampled_from(["informed", start])),
        "particles": draw(st.sampled_from([2, 3, 20])),
        "seed": 0,
    }


@settings(max_examples=400)
@given(extreme_requests())
def test_extreme_options_give_finite_numbers_or_a_clear_error(request_):
    tables = {"t": read_table(b"x,y\n1.5,0\n2.5,1\n0.5,1\n7,0\n")}
    try:
        result = sample(request_, tables)
    except (DivergedError, InputError):
        return
    json.dumps([result.diagnostics.model_dump(), result.particles.tolist()], allow_nan=False)
