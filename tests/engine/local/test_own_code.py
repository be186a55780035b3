"""Densities and methods that are Python code, in the user's own process."""

import math

import numpy as np
import pytest

from evi_service import InputError, compare, register_method, sample
from evi_service.engine.local.methods import REGISTERED
from evi_service.engine.validation import validate
from evi_service.worker.records import JobRequest

MEAN, SD = np.array([40.0, -1.0]), np.array([3.0, 0.2])


def log_density(x):
    return -(((x - MEAN) / SD) ** 2).sum(axis=-1) / 2


def gradient(x):
    return -(x - MEAN) / SD**2


@pytest.fixture
def ula():
    @register_method("ula", stochastic=True)
    def steps(target, particles, rng, step=0.01, iterations=30):
        for _ in range(iterations):
            particles += -step * target.gradient(particles) + math.sqrt(2 * step) * rng.normal(
                size=particles.shape
            )
            yield particles

    yield
    REGISTERED.clear()


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_log_density_and_its_gradient_are_sampled(vectorized):
    result = sample(log_density, gradient=gradient, parameters=["a", "b"], vectorized=vectorized, seed=0)
    assert (result.parameters, result.diagnostics.verdict) == (["a", "b"], "good")
    assert (np.abs(result.particles.mean(axis=0) - MEAN) < 0.2 * SD).all()
    assert result.particles.std(axis=0) == pytest.approx(SD, rel=0.15)
    assert "log_density" not in result.diagnostics.model_dump_json()


def test_a_function_may_have_no_value_outside_its_support():
    target = {
        "log_density": lambda x: 8 * math.log(x[0]) - x[0],
        "gradient": lambda x: 8 / x - 1,
        "parameters": 1,
    }
    assert sample({"target": target, "seed": 0}).particles.mean() == pytest.approx(9, abs=0.6)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"gradient": lambda x: -gradient(x)}, "does not agree"),
        ({"gradient": lambda x: 2 * gradient(x)}, "does not agree"),
        ({"gradient": lambda x: gradient(x)[:1]}, r"returned the shape \(1,\)"),
        ({"gradient": None}, "target.gradient"),
    ],
)
def test_a_wrong_gradient_is_refused(change, words):
    with pytest.raises(InputError, match=words):
        sample(log_density, **{"parameters": 2, "seed": 0} | change)


def test_a_method_of_one_s_own_is_compared_with_the_paper_s(ula):
    methods = [{"name": "ula", "iterations": 20}, "evi_im"]
    comparison = compare({"target": "banana", "methods": methods, "seeds": 2, "particles": 60})
    ours, theirs = comparison.table
    assert (ours.method, ours.runs, theirs.method) == ("ula", 2, "evi_im")
    assert ours.metrics["gradient_evaluations"].mean == 20 and "mmd2" in comparison.curves[0].mean
    first, second = (comparison.results[name][0].trajectory.snapshots for name in ("ula", "evi_im"))
    assert (first[0] == second[0]).all() and (first[0] != first[1]).all()


def test_its_options_are_checked_and_its_verdict_is_earned(ula):
    with pytest.raises(InputError, match=r"method\.stepp: .* Did you mean 'step'"):
        sample({"target": "banana", "method": {"name": "ula", "stepp": 1}})
    method = {"name": "ula", "step": 0.07}
    result = sample(log_density, gradient=gradient, parameters=2, vectorized=True, method=method, seed=0)
    assert result.particles[:, 1].std() > 2 * SD[1] and result.diagnostics.verdict != "good"


def test_a_built_in_name_cannot_be_taken():
    with pytest.raises(InputError, match="name of its own"):
        register_method("svgd")


@pytest.mark.parametrize("request_", [{"target": {"name": "function"}}, {"target": "star", "method": "ula"}])
def test_a_job_can_name_neither(ula, request_):
    with pytest.raises(InputError, match="there is none called"):
        validate(JobRequest, request_)
