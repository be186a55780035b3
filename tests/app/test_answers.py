"""Regressions by formula, and questions to them, on the live service."""

import json
import subprocess

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import evi_service
from evi_service import Client, RequestError
from tests.support.families import MODELS, example, fit, request_for, table_of
from tests.support.service import EVI, TRIVIAL, environment


@pytest.fixture
def client(service):
    with Client(service.url) as client:
        yield client


def uploaded(api, model):
    return api.upload(pl.DataFrame(example(model)[0]).write_csv().encode())


@pytest.mark.parametrize("model", MODELS)
def test_the_service_answers_as_the_engine_does(client, model):
    columns, formula = example(model)[0], "y ~ ns(x, 2) + g"
    here, table = fit(columns, formula, **MODELS[model]), table_of(columns)
    there = client.fit(pl.DataFrame(columns), formula=formula, seed=0, **MODELS[model])
    assert_array_equal(there.particles, here.particles)
    assert there.diagnostics["metrics"]["loo"] == here.diagnostics.metrics.loo.model_dump()
    assert_allclose(there.effects()["mean"], [each.mean for each in evi_service.effects(here, table).effects])
    predicted = there.predict(pl.DataFrame(columns).head(4).to_dicts()).select(
        pl.col("^(mean|probability.*)$")
    )
    assert_allclose(predicted.to_numpy().squeeze(), evi_service.predict(here, table).mean[:4])
    logs = there.to_arviz().log_likelihood["y"]
    assert_array_equal(logs, evi_service.to_arviz(here, table).log_likelihood["y"])


def test_jobs_are_ranked_unless_their_rows_differ(client):
    frame = pl.DataFrame(example("poisson")[0])
    bare, full, other = (
        client.fit(rows, formula=formula, family="poisson", seed=0)
        for rows, formula in ((frame, "y ~ 1"), (frame, "y ~ x + g"), (frame.head(99), "y ~ x"))
    )
    best, second = client.rank(bare, full)["models"]
    assert (best["job"], best["elpd_difference"]) == (full.job_id, 0)
    assert second["elpd_difference"] < -2 * second["se_difference"] < 0
    toy = client.sample(**TRIVIAL)
    for stranger, said in (
        (other, "different rows"),
        (toy, "no regression"),
        (full, "twice"),
        ("0" * 32, "jobs"),
    ):
        with pytest.raises(RequestError, match=said):
            client.rank(full, stranger)


@pytest.mark.parametrize(
    ("formula", "options", "field"),
    [
        ("y ~ xx", {}, "formula"),
        ("y ~ log(y > 99)", {}, "formula"),
        ("y ~ I(x", {}, "formula"),
        ("y ~ \ud800", {}, None),
        ("x ~ g", {}, "formula"),
        ("y ~ x", {"family": "gamma"}, "family"),
        ("y ~ x", {"family": "binomial", "trials": "n"}, "trials"),
        ("g ~ x", {"family": "ordinal"}, "levels"),
    ],
    ids=ascii,
)
def test_bad_input_is_refused_before_it_is_queued(api, formula, options, field):
    request = request_for(formula, dataset=uploaded(api, "poisson"), **{"family": "poisson"} | options)
    problem = api.expect(
        422, "POST", "/v1/jobs", content=json.dumps(request), headers={"Content-Type": "application/json"}
    )
    assert field is None or problem["field"] == f"target.{field}"


def test_a_question_that_cannot_be_answered_is_refused(api):
    dataset = uploaded(api, "poisson")
    job, toy = api.run(request_for("y ~ log(n) + g", dataset=dataset, family="poisson")), api.run(TRIVIAL)
    for route, body, said in [
        (f"{toy}/effects", {}, "Only the result of a regression"),
        (f"{job}/effects", {"columns": ["x"]}, "no coefficient"),
        (f"{job}/effects", {"rows": [{"n": 0, "g": "a"}]}, "no finite value"),
        (f"{job}/predictions", {"rows": [{"n": 1, "g": "d"}]}, "training rows lack"),
        (f"{job}/draws", {"rows": [{"n": 1, "g": "a"}]}, "'y'"),
    ]:
        assert said in api.expect(422, "POST", f"/v1/jobs/{route}", json=body)["detail"]


def test_the_command_line_takes_a_formula_a_family_and_an_order(service, tmp_path):
    columns = example("ordinal")[0]
    columns["y"] = np.array(["none", "some", "much", "all"])[columns["y"]]
    pl.DataFrame(columns).write_csv(tmp_path / "t.csv")
    command = [EVI, "fit", tmp_path / "t.csv", "--formula", "y ~ x", "--family", "ordinal", "--weights", "n"]
    command += ["--levels", "y=none,some,much,all", "--seed", "0", "--url", service.url]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert "cut[some|much]" in done.stdout
