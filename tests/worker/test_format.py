"""format_1/ holds a data folder's store as a release of format 1 wrote it, and what that release answered.

It has an uploaded table, jobs in every status, a comparison, and an idempotency key. Never rewrite it.
"""

import json
import shutil
import subprocess
from pathlib import Path

import pytest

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
        service.redis().hset("evi:meta", "format", 3)
        assert "format 3" in api.expect(503, "GET", "/readyz")["detail"]

    refusal = subprocess.run(service.command, env=environment(), capture_output=True, text=True, timeout=60)
    assert refusal.returncode == 2
    assert "holds format 3, but this release reads up to format 2" in refusal.stderr


def test_a_snapshot_of_a_running_store_restores_as_documented(service, tmp_path):
    if shutil.which("redis-cli") is None:
        pytest.skip("redis-cli is not installed")
    job, log = service.api.run({"target": "ring"}), tmp_path / "data" / "store" / "appendonlydir"
    log.mkdir(parents=True)
    socket = service.redis_url.removeprefix("unix://")
    subprocess.run(
        ["redis-cli", "-s", socket, "--rdb", log / "appendonly.aof.1.base.rdb"], check=True, timeout=60
    )
    (log / "appendonly.aof.manifest").write_text("file appendonly.aof.1.base.rdb seq 1 type b\n")
    with LiveService(tmp_path, workers=1) as restored:
        assert restored.api.part(job, "/particles") == service.api.part(job, "/particles")
