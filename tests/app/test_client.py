import threading

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from evi_service import Client, JobFailedError, NotFoundError, RequestError, UnavailableError
from tests.support.service import ENDLESS, LiveService, free_port


@pytest.fixture
def client(service):
    with Client(service.url) as client:
        yield client


def test_a_path_and_either_kind_of_data_frame_give_one_posterior(client, churn):
    first, *others = (
        client.fit(data, "churned", seed=1, prior_scale=1)
        for data in (churn, pd.read_csv(churn), pl.read_csv(churn))
    )
    assert (first.verdict, first.diagnostics["settings"]["target"]["prior_scale"]) == ("good", 1)
    for other in others:
        assert_array_equal(other.particles, first.particles)


def test_a_pandas_frame_keeps_its_digits_gaps_and_dates(client):
    frame = pd.DataFrame(
        {
            "x": [1.234, 1e-13, None],
            "k": pd.array([1, None, 3], "Int64"),
            "t": pd.to_datetime(["2024-01-01"] * 3),
        }
    )
    dataset = client.upload(frame)
    assert [row[:2] for row in dataset["preview"]] == [[1.234, 1], [1e-13, None], [None, 3]]
    assert dataset["columns"][2]["type"] == "date"


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_result_gives_a_summary_predictions_and_arviz_data(client, churn):
    posterior = client.fit(churn, "churned", test_data=churn, seed=0)
    assert_allclose(posterior.summary()["mean"], posterior.particles.mean(axis=0))
    assert "plan[team]" in repr(posterior)
    frame = pd.read_csv(churn)
    predictions = posterior.predict(frame)
    accuracy = ((predictions["probability"] > 0.5).to_numpy() == (frame.churned == "yes")).mean()
    assert accuracy == pytest.approx(posterior.diagnostics["metrics"]["test"]["accuracy"], abs=0.005)
    assert_allclose(posterior.predict(frame.head(2).to_dict("records")), predictions.head(2))
    assert_array_equal(posterior.to_arviz().posterior["months"].values[0], posterior["months"])


@pytest.mark.filterwarnings("ignore:1 of the rows lack")
def test_predictions_read_gaps_as_the_training_table_did(client, service, churn):
    posterior = client.fit(churn, "churned", read={"missing": ["48"]})
    rows = [{"months": months, "tickets": 1, "plan": "plus", "autopay": "no"} for months in (47, 48)]
    for data in (rows, pd.DataFrame(rows)):
        assert posterior.predict(data)["probability"].is_null().to_list() == [False, True]
    body = {"dataset": client.upload(churn)["id"]}
    assert (
        "missing=['48']"
        in service.api.expect(422, "POST", f"/v1/jobs/{posterior.job_id}/predictions", json=body)["detail"]
    )


def test_a_data_frames_categories_stay_categories(client, churn):
    frame = pd.read_csv(churn).astype({"tickets": "category", "plan": "category"})
    assert {"tickets[1]", "plan[team]"} < set(client.fit(frame, "churned").parameters)


def test_numpy_arrays_can_stand_in_a_request(client):
    posterior = client.sample({"name": "gaussian", "mean": np.array([1.0, 5.0])}, particles=np.int64(60))
    assert_allclose(posterior.particles.mean(axis=0), [1, 5])
    assert [row["runs"] for row in client.compare("gaussian", methods=["auto"], seeds=2)["table"]] == [2]


def test_errors_are_typed(client, churn):
    with pytest.raises(RequestError, match="Did you mean") as caught:
        client.fit(churn, "churn")
    assert (caught.value.status, caught.value.field) == (422, "target.label")
    with pytest.raises(JobFailedError, match="diverged"):
        client.sample("banana", method={"name": "lmc", "a": 100})
    with pytest.raises(NotFoundError):
        client.job("no/such")
    with pytest.raises(UnavailableError, match="evi serve"):
        Client(f"http://127.0.0.1:{free_port()}", retry_seconds=0).job("any")


def test_a_timeout_leaves_the_job_running(client):
    job = client.submit(ENDLESS)["id"]
    with pytest.raises(TimeoutError):
        client.result(job, timeout=0.1)
    assert client.cancel(job)["status"] == next(client.jobs())["status"] == "cancelled"


def test_a_call_outlasts_a_restart_and_makes_one_job(tmp_path):
    with LiveService(tmp_path, workers=1) as service, Client(service.url) as client:
        assert list(client.jobs()) == []
        service.stop()
        restart = threading.Timer(0.5, service.start)
        restart.start()
        assert client.sample("gaussian", seed=0).verdict == "good"
        restart.join()
        assert len(list(client.jobs())) == 1
