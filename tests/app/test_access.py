import gzip
import subprocess

import pytest

from tests.support.data import regression
from tests.support.service import ENDLESS, EVI, TRIVIAL, Api, LiveService, environment


@pytest.fixture(scope="module")
def keyed(tmp_path_factory):
    limits = {"max_upload_bytes": 20_000, "max_request_bytes": 2000, "max_queued_jobs": 2}
    with LiveService(
        tmp_path_factory.mktemp("keyed"), workers=1, api_keys="ana-secret, bo-secret", **limits
    ) as live:
        yield live


@pytest.fixture
def ana(keyed):
    with Api(keyed.url, "ana-secret") as api:
        yield api


@pytest.mark.parametrize(
    "header", [None, "Bearer wrong", "Bearer ana", "Bearer", "Basic ana-secret", "Bearer é".encode()]
)
def test_without_a_valid_key_only_the_page_and_health_answer(keyed, header):
    headers = {"Authorization": header} if header else {}
    for path in ("/v1/jobs", "/v1/datasets", "/v1/targets", "/metrics"):
        response = keyed.api.get(path, headers=headers)
        assert (response.status_code, response.headers["WWW-Authenticate"]) == (401, "Bearer")
    assert [keyed.api.get(path, headers=headers).status_code for path in ("/", "/healthz", "/readyz")] == [
        200
    ] * 3


def test_each_key_sees_only_its_own(keyed, ana, churn):
    dataset = ana.upload(churn)
    job = ana.expect(
        202,
        "POST",
        "/v1/jobs",
        json={"target": regression(dataset, "churned")},
        headers={"Idempotency-Key": "k"},
    )["id"]
    ana.job(job, wait=60)
    comparison = ana.compare({"target": "gaussian", "methods": ["auto"], "seeds": 1})["id"]
    with Api(keyed.url, "bo-secret") as bo:
        for collection, record in (("jobs", job), ("datasets", dataset), ("comparisons", comparison)):
            assert bo.get(f"/v1/{collection}").json()["items"] == []
            bo.expect(404, "GET", f"/v1/{collection}/{record}")
            bo.expect(404, "DELETE", f"/v1/{collection}/{record}")
        for part in ("particles", "diagnostics", "trajectory", "events", "density"):
            bo.expect(404, "GET", f"/v1/jobs/{job}/{part}")
        for part in ("cancel", "predictions"):
            bo.expect(404, "POST", f"/v1/jobs/{job}/{part}", json={"rows": [{}]})
        bo.expect(422, "POST", "/v1/jobs", json={"target": regression(dataset, "churned")})
        bo.job(
            bo.expect(202, "POST", "/v1/jobs", json=TRIVIAL, headers={"Idempotency-Key": "k"})["id"], wait=60
        )
        bo.expect(204, "DELETE", f"/v1/datasets/{bo.upload(churn)}")
    assert ana.part(dataset, "", "datasets")["rows"] == 500


def test_logs_name_the_job_and_hold_neither_key_nor_data(keyed, ana):
    dataset = ana.upload(b"private_name,y\nprivate_a,0\nprivate_b,1\nprivate_a,1\n", missing="private_gap")
    ana.post("/v1/jobs", json={"target": regression(dataset, "private_typo")})
    job = ana.run({"target": regression(dataset, "y")})
    assert job in keyed.log()
    assert "secret" not in keyed.log()
    assert "private" not in keyed.log()


@pytest.mark.parametrize("how", ["whole", "streamed", "form", "gzip"])
def test_an_upload_past_the_limit_is_refused(ana, how):
    content = b"1,2\n" * 20_000
    body = {
        "whole": {"content": content},
        "streamed": {"content": iter([content])},
        "form": {"files": {"file": content}},
    }
    problem = ana.expect(413, "POST", "/v1/datasets", **body.get(how, {"content": gzip.compress(content)}))
    assert "EVI_MAX_UPLOAD_BYTES = 20,000" in problem["detail"]


def test_a_request_past_the_limit_is_refused(ana):
    assert (
        "EVI_MAX_REQUEST_BYTES = 2,000"
        in ana.expect(413, "POST", "/v1/jobs", content=iter([b" " * 2001]))["detail"]
    )


def test_a_full_queue_asks_the_caller_to_come_back(ana):
    jobs = [ana.started(ENDLESS), ana.submit(TRIVIAL)]
    ana.expect(429, "POST", "/v1/comparisons", json={"target": "star", "methods": ["auto"], "seeds": 2})
    jobs.append(ana.submit(TRIVIAL))
    refused = ana.post("/v1/jobs", json=TRIVIAL)
    assert (refused.status_code, refused.headers["Retry-After"]) == (429, "2")
    ana.delete(f"/v1/jobs/{jobs[0]}")
    assert ana.job(jobs[2], wait=60)["status"] == "succeeded"


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Host": "rebound.example", "Origin": "http://rebound.example"},
        {"Host": "127.0.0.1.rebound.example"},
        {"Host": "["},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "script"},
    ],
)
def test_without_keys_another_origins_page_can_neither_post_nor_read(api, headers):
    api.expect(403, "POST", "/v1/jobs", json=TRIVIAL, headers=headers)
    api.expect(403, "GET", "/v1/jobs", headers=headers)


def test_the_services_own_page_may(service):
    own = {"Host": f"localhost:{service.port}", "Origin": f"http://localhost:{service.port}"}
    assert service.api.post("/v1/jobs", json=TRIVIAL, headers=own).status_code == 202


def test_listening_beyond_loopback_without_keys_needs_a_flag(tmp_path):
    command = [EVI, "serve", "--host", "0.0.0.0", "--data-dir", tmp_path]
    refusal = subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=60)
    assert refusal.returncode == 2
    assert "--allow-unauthenticated" in refusal.stderr
