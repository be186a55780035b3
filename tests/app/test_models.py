"""A user's own model, through the service, the client and the command line."""

import json
import random
import tomllib

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from evi_service import Client, InputError, RequestError
from tests.app.test_cli import evi
from tests.support.data import ROOT
from tests.support.model_fuzz import random_model

SCHOOLS = ROOT / "examples" / "schools.toml"
RATE = {"parameters": {"rate": {"lower": 0}}, "code": "rate ~ gamma(2, 1)\ntickets ~ poisson(rate)"}


@pytest.fixture
def client(service):
    with Client(service.url) as client:
        yield client


def test_a_model_file_gives_the_same_particles_here_and_on_a_service(client, tmp_path):
    printed = evi("sample", "--model", SCHOOLS, "--seed", 1, "--out", tmp_path / "here.npy").stdout
    assert printed.startswith("Verdict: good") and "theta[7]" in printed
    (tmp_path / "request.json").write_text(json.dumps({"target": tomllib.loads(SCHOOLS.read_text())}))
    for path in (str(SCHOOLS), tmp_path / "request.json"):
        assert_array_equal(client.sample(model=path, seed=1).particles, np.load(tmp_path / "here.npy"))


def test_data_of_every_form_give_the_conjugate_posterior(client, churn, tmp_path):
    frame = pd.read_csv(churn)
    (tmp_path / "data.json").write_text(json.dumps({"tickets": frame.tickets.tolist()}))
    arrays = frame.tickets, frame.tickets.to_numpy()[::-1], pl.Series(frame.tickets.tolist())
    truth = stats.gamma(2 + frame.tickets.sum(), scale=1 / (1 + len(frame)))
    for data in (churn, frame, tmp_path / "data.json", *({"tickets": each} for each in arrays)):
        posterior = client.sample(model=RATE["code"], parameters=RATE["parameters"], data=data, seed=0)
        assert posterior.verdict == "good"
        assert posterior.particles.mean() == pytest.approx(truth.mean(), abs=0.2 * truth.std())
        assert posterior.particles.std() == pytest.approx(truth.std(), rel=0.15)


def test_bare_code_and_a_table_on_the_command_line(churn, tmp_path):
    (path := tmp_path / "rates.txt").write_text("a ~ normal(0, 2)\ntickets ~ poisson_log(a[plan])")
    command = ["sample", "--model", path, "--data", churn, "--seed", 0, "--json"]
    result = json.loads(evi(*command, "--parameters", '{"a": {"size": 3}}').stdout)
    means = pd.read_csv(churn).groupby("plan").tickets.mean()
    assert_allclose([row["mean"] for row in result["summary"]], np.log(means), atol=0.1)
    assert "declares no `parameters`" in evi(*command, code=2).stderr


def test_a_mistake_is_refused_with_its_line(client):
    with pytest.raises(RequestError, match=r"Line 2: `tickets` is outside the support") as caught:
        client.sample(model=RATE, data={"tickets": [1, -2]})
    assert (caught.value.status, caught.value.field, caught.value.line) == (422, "target.code", 2)
    with pytest.raises(InputError, match="either a target"):
        client.sample("star", model=RATE)


def test_two_parameters_get_a_picture_in_their_own_units(api):
    code = "s ~ gamma(3, 2)\nm ~ normal(100, 5)\nboth = s * m"
    target = {"name": "model", "parameters": {"s": {"lower": 0}, "m": {}}, "code": code, "report": ["both"]}
    job = api.run({"target": target, "seed": 0})
    grid, particles = api.part(job, "/density"), api.particles(job)
    truth = np.outer(stats.norm(100, 5).pdf(grid["y"]), stats.gamma(3, scale=0.5).pdf(grid["x"]))
    assert_allclose(grid["density"], truth / truth.max(), atol=1e-4)
    assert ((grid["x"][0] < particles[:, 0]) & (particles[:, 0] < grid["x"][-1])).mean() > 0.99
    assert api.diagnostics(job)["metrics"]["dimensions"] == 2


def test_methods_are_compared_on_a_model(client):
    comparison = client.compare(
        model=RATE, data={"tickets": [3, 5]}, methods=["hmc", "evi_im", "svgd"], seeds=1
    )
    assert [job["status"] for job in comparison["jobs"]] == ["succeeded"] * 3


def test_a_fuzz_gets_a_job_or_a_422(api):
    statuses = set()
    for seed in range(80):
        response = api.post("/v1/jobs", json={"target": random_model(random.Random(seed)), "time_limit": 1})
        statuses.add(response.status_code)
        if response.is_success:
            api.post(f"/v1/jobs/{response.json()['id']}/cancel")
    assert statuses == {202, 422}
