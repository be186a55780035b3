"""format_1/ holds a data folder's store as a release of format 1 wrote it, and what that release answered.

It has an uploaded table, jobs in every status, a comparison, and an idempotency key. Never rewrite it.
"""

import json
import shutil
import subprocess
from pathlib import Path

import pytest

from evi_service.engine.result import Diagnostics
from tests.support.service import LiveService, environment

SAMPLE = Path(__file__).with_name("format_1")
EXPECTED = json.loads((SAMPLE / "expected.json").read_text())


def holds(answer, expected):
    """Whether `answer` has everything in `expected`. A later release may add fields."""
    if isinstance(expected, dict):
        return all(key in answer and holds(answer[key], value) for key, value in expected.items())
    if isinstance(expected, list):
        return len(answer) == len(expected) and all(map(holds, answer, expected))
    return answer == (pytest.approx(expected, rel=1e-12) if isinstance(expected, float) else expected)


def assert_is_like_a_new_store(service):
    """Old results have today's fields and answer today's questions, and old records count against a quota."""
    api = service.api
    jobs = api.get("/v1/jobs?limit=100").json()["items"]
    for job in jobs:
        if job["status"] == "succeeded":
            document = api.diagnostics(job["id"])
            assert document == Diagnostics.model_validate(document).model_dump(mode="json")
            assert "Verdict" in api.get(f"/v1/jobs/{job['id']}/report").raise_for_status().text
    fitted = EXPECTED["calls"][2]["answer"]["id"]
    api.expect(200, "POST", f"/v1/jobs/{fitted}/effects", json={})

    before, size = api.metric("evi_store_record_bytes"), api.particles(fitted).nbytes
    api.expect(204, "DELETE", f"/v1/jobs/{fitted}")
    assert before - api.metric("evi_store_record_bytes") > size
    for kind in ("jobs", "datasets"):
        for record in api.get(f"/v1/{kind}?limit=100").json()["items"]:
            api.expect(204, "DELETE", f"/v1/{kind}/{record['id']}")
    assert api.metric("evi_store_record_bytes") == 0


def test_format_1_opens_whole_and_a_later_format_is_refused(tmp_path):
    shutil.copytree(SAMPLE / "store", tmp_path / "data" / "store")
    with LiveService(tmp_path, lease_seconds=2) as service:
        api = service.api
        for call in EXPECTED["calls"]:
            answer = api.request(
                call["method"], call["path"], json=call["body"], headers=call["headers"]
            ).json()
            assert holds(answer, call["answer"]), call["path"]
        assert [api.job(job, wait=60)["status"] for job in EXPECTED["unfinished"]] == ["succeeded"] * 2
        assert_is_like_a_new_store(service)
        service.redis().hset("evi:meta", "format", 3)
        assert "format 3" in api.expect(503, "GET", "/readyz")["detail"]

    refusal = subprocess.run(service.command, env=environment(), capture_output=True, text=True, timeout=60)
    assert refusal.returncode == 2
    assert "holds format 3, but this release reads up to format 2" in refusal.stderr
