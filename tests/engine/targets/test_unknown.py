"""`auto` and every other method on densities of which nothing is known beforehand."""

import json

import numpy as np
import pytest

from evi_service import InputError, sample
from evi_service.engine.core.registry import members
from evi_service.engine.methods import AnyMethod
from tests.support.data import DATA, moments_of
from tests.support.hard_models import DOUBTFUL, HOPELESS, POSITIVE, SOLVABLE, model, worst_error

BRIEF = {"name": "hmc", "max_evaluations": 2000}


def error(result, draws):
    return worst_error(result.particles, moments_of(draws(np.random.default_rng(0))))


@pytest.mark.parametrize("name", SOLVABLE)
def test_an_awkward_density_is_sampled_rightly_and_called_good(name):
    target, draws = SOLVABLE[name]
    result = sample({"target": target, "seed": 0})
    assert result.diagnostics.verdict == "good", result.diagnostics.reasons
    assert error(result, draws) < 1


@pytest.mark.parametrize("name", DOUBTFUL)
def test_a_harder_one_is_right_or_not_good(name):
    target, draws = DOUBTFUL[name]
    result = sample({"target": target, "method": BRIEF, "seed": 0})
    assert result.diagnostics.verdict != "good" or error(result, draws) < 1


@pytest.mark.parametrize("name", HOPELESS)
def test_a_posterior_that_has_no_moments_is_blamed_on_its_priors(name):
    diagnostics = sample({"target": HOPELESS[name], "method": BRIEF, "seed": 0}).diagnostics
    assert diagnostics.verdict != "good" and "prior" in " ".join(diagnostics.reasons)


@pytest.mark.real_data
@pytest.mark.parametrize("path", sorted((DATA / "densities").glob("*.json")), ids=lambda path: path.stem)
def test_a_reference_case_is_as_expected(path):
    case = json.loads(path.read_text())
    result = sample({"target": case["target"], "seed": 0})
    if result.diagnostics.verdict == "good":
        columns = [result.parameters.index(name) for name in case["parameters"]]
        assert case["expect"] != "never good" and worst_error(result.particles[:, columns], case) < 1
    else:
        assert case["expect"] != "good", result.diagnostics.reasons


def test_the_result_says_where_it_looked_for_modes_and_what_it_found():
    choices = sample({"target": SOLVABLE["distant modes"][0], "seed": 0}).diagnostics.settings.choices
    assert "up to ±1,000" in choices[-1] and "0.75, 0.25" in choices[-1]


def test_the_mass_is_found_beside_a_spike_of_infinite_height():
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(12), 8)
    code = "t ~ exponential(1)\na ~ normal(m, t)\ny ~ normal(a[g], 1)"
    y = rng.normal(rng.normal(0, 2, 12)[group])
    target = model({"m": {}, "t": POSITIVE, "a": {"size": 12}}, code, g=group, y=y)
    plain, moved = (sample({"target": target | {"recentre": each}, "seed": 0}) for each in (False, True))
    assert plain.diagnostics.verdict == moved.diagnostics.verdict == "good"
    assert worst_error(plain.particles, moments_of(moved.particles)) < 1


@pytest.mark.parametrize("method", members(AnyMethod))
def test_every_method_runs_on_a_model_and_is_right_or_not_good(method):
    target = model({"m": {}, "s": POSITIVE}, "m ~ normal(3, 0.5)\ns ~ gamma(20, 10)")
    result = sample({"target": target, "method": method, "particles": 100, "seed": 0})
    assert result.particles.mean(axis=0) == pytest.approx([3, 2], abs=0.2)
    if result.diagnostics.verdict == "good":
        assert result.particles.std(axis=0) == pytest.approx([0.5, 0.2**0.5], rel=0.15)


def test_a_run_goes_on_from_another_s_particles():
    target = SOLVABLE["bounds left undeclared"][0]
    first = sample({"target": target, "seed": 0}).particles
    start = {"name": "particles", "values": first.tolist()}
    assert sample({"target": target, "start": start, "seed": 0}).diagnostics.verdict == "good"
    with pytest.raises(InputError, match="outside"):
        sample({"target": target, "start": start | {"values": (-first).tolist()}})


def test_a_density_that_is_zero_everywhere_names_its_line():
    with pytest.raises(InputError, match="Line 2"):
        sample({"target": model(["x"], "x ~ normal(0, 1)\ntarget += log(-1 - x^2)")})
