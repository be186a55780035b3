"""The second opinion on particles whose true moments are not known."""

import json

import numpy as np
import pytest
from scipy import special

from evi_service import read_table, sample
from evi_service.engine.core.limits import Limits
from evi_service.engine.diagnostics.verdict import judge
from evi_service.engine.methods.audit import audited
from evi_service.engine.methods.base import Problem
from evi_service.engine.methods.evidence import moment_findings
from evi_service.engine.request import SampleRequest, settle
from tests.support.data import DATA, Errors, reference, regression

RIESZ = {"name": "evi_im", "kernel": "riesz"}
NORMAL = {"name": "model", "parameters": ["x"], "code": "x ~ normal(0, 1)"}
EVEN = special.ndtri((np.arange(200) + 0.5) / 200)[:, None]


def audit(particles, target=NORMAL, pulse=lambda: None):
    target = settle(SampleRequest.model_validate({"target": target, "seed": 0}), {}, Limits()).target
    problem = Problem(target, particles, True, np.random.default_rng(0))
    with np.errstate(all="ignore"):
        return audited(moment_findings(target, particles, None), problem, particles, pulse)


def test_particles_at_the_true_quantiles_are_approved():
    verdict, (reason,) = judge(audit(EVEN), 200)
    assert verdict == "good"
    assert "Metropolis-corrected draws" in reason


def test_two_points_that_meet_steins_identities_are_refused():
    findings = audit(np.sign(EVEN))
    verdict, (reason,) = judge(findings, 200)
    assert findings.metrics.spread_ratio == pytest.approx(1)
    assert verdict == "caution"
    assert "% quantile of 'x' is off by 0.6" in reason


@pytest.mark.parametrize(
    ("particles", "verdict", "statistic"),
    [(EVEN + 0.16, "caution", "mean"), (0.87 * EVEN, "caution", "sd"), (1.5 * EVEN, "unreliable", "sd")],
)
def test_an_error_just_past_its_bound_is_named(particles, verdict, statistic):
    found, (reason,) = judge(audit(particles), 200)
    assert found == verdict
    assert f"the {statistic} of 'x'" in reason


def test_more_draws_are_taken_only_while_the_answer_is_open():
    def moves(particles):
        pulses = []
        audit(particles, pulse=lambda: pulses.append(1))
        return len(pulses)

    assert moves(EVEN + 0.15) > 2 * max(moves(EVEN), moves(EVEN + 1))


def test_nothing_is_approved_where_the_chains_fail_too():
    verdict, (reason,) = judge(audit(EVEN, NORMAL | {"code": "target += 0 * x"}), 200)
    assert verdict != "good"
    assert "cannot be confirmed" in reason


def test_a_job_can_be_stopped_during_its_audit():
    def stop():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        audit(EVEN, pulse=stop)


def run(target, file, truth, seed=0):
    result = sample({"target": target, "method": RIESZ, "seed": seed}, {"t": read_table(file.read_bytes())})
    order = [result.parameters.index(name) for name in truth["parameters"]]
    assert len(result.particles) == 200
    return Errors.of(result.particles[:, order], truth).accurate, result.diagnostics.verdict == "good"


@pytest.mark.real_data
@pytest.mark.parametrize("name", ["wells", "titanic", "birthwt", "wdbc", "splice_train", "sonar"])
def test_riesz_is_good_on_the_small_tables_and_never_wrongly_so(name):
    truth = reference(name)
    accurate, good = run(regression("t", truth["label"]), DATA / truth["file"], truth)
    assert accurate or not good
    assert good or len(truth["parameters"]) > 30


@pytest.mark.real_data
@pytest.mark.parametrize(
    "name", ["hills", "housing", "insurance", "menarche", "prestige", "quine", "womenlf", "cbpp"]
)
def test_riesz_is_good_in_the_other_families_and_never_wrongly_so(name):
    truth = json.loads((DATA / "regressions" / f"{name}.json").read_text())
    accurate, good = run(truth["target"] | {"dataset": "t"}, DATA / "regressions" / truth["file"], truth)
    assert accurate or not good
    assert good or name in ("hills", "quine", "cbpp")  # each has a parameter with a long tail
