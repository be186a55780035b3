"""What one user may cost the others."""

import io
import json
import resource
from contextlib import ExitStack

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.support.data import regression
from tests.support.hard_tables import as_csv, labelled
from tests.support.service import ENDLESS, TRIVIAL, Api, LiveService, is_gone, until

KEYS = "ana", "bo", "cy"
QUEUED, STORED = 30, 20_000_000
# 12 MB as stored, and 30 MB as text.
LARGE = {
    "target": {"name": "gaussian", "mean": [0] * 300},
    "method": {"name": "lmc", "iterations": 1},
    "particles": 5000,
}


@pytest.fixture(scope="module")
def team(tmp_path_factory):
    with LiveService(
        tmp_path_factory.mktemp("team"),
        workers=1,
        api_keys=",".join(KEYS),
        max_queued_jobs_per_key=QUEUED,
        max_stored_bytes_per_key=STORED,
        heavy_requests=1,
    ) as live:
        yield live


@pytest.fixture(scope="module")
def users(team):
    with ExitStack() as stack:
        yield [stack.enter_context(Api(team.url, key)) for key in KEYS]


@pytest.fixture(scope="module")
def large(users):
    return users[0].run(LARGE)


def test_downloads_that_nobody_reads_cost_little_and_a_read_one_is_whole(team, users, large):
    ana, process, path = users[0], team.part("api"), f"/v1/jobs/{large}/particles"
    before = process.memory_info().rss
    with ExitStack() as stack:
        lines = [
            stack.enter_context(team.unread("ana", "GET", f"{path}?format={form}"))
            for form in ("json", "csv", "npy") * 10
        ]
        assert all(line.recv(12) == b"HTTP/1.1 200" for line in lines)
        stored = np.load(io.BytesIO(ana.get(path, params={"format": "npy"}).content))
        assert_array_equal(ana.particles(large), stored)
        assert process.memory_info().rss - before < 100e6 < len(lines) * stored.nbytes / 3


def test_heavy_predictions_block_nothing_and_end_when_their_clients_leave(team, users):
    bo, rng = users[1], np.random.default_rng(0)
    x = rng.normal(size=(200_000, 2)).round(2)
    job = bo.run(
        {"target": regression(bo.upload(as_csv(*labelled(x[:300], x[:300, 0], rng))), "y"), "particles": 5000}
    )
    path, body = (
        f"/v1/jobs/{job}/predictions",
        json.dumps({"dataset": bo.upload(as_csv(x, x[:, 0] > 0))}).encode(),
    )
    with ExitStack() as stack:
        for _ in range(4):
            stack.enter_context(team.unread("bo", "POST", path, body))
        (process,) = until(team.part("api").children)
        # Until it runs a program of its own, the API waits for it.
        until(lambda: any("evi_service.app.work.heavy" in word for word in process.cmdline()))
        process.suspend()  # so that the work lasts for as long as the test needs
        users[2].run(TRIVIAL)
        bo.expect(200, "POST", path, json={"rows": [{"x0": 0, "x1": 0}]})
        assert team.part("api").children() == [process]
    until(lambda: is_gone(process) and not team.part("api").children())


def test_a_second_key_passes_a_flood_which_its_quota_bounds(users):
    _, bo, cy = users
    blocker = bo.started(ENDLESS)
    flood = [bo.submit(TRIVIAL) for _ in range(QUEUED)]
    assert (
        f"EVI_MAX_QUEUED_JOBS_PER_KEY = {QUEUED}"
        in bo.expect(429, "POST", "/v1/jobs", json=TRIVIAL)["detail"]
    )
    late = cy.submit(TRIVIAL)
    bo.delete(f"/v1/jobs/{blocker}")
    starts = [bo.job(job, wait=60)["started_at"] for job in flood]
    assert starts == sorted(starts)
    assert cy.job(late, wait=60)["started_at"] < starts[0]


def test_a_key_at_its_quota_is_told_and_can_make_room(users, large):
    ana, bo, _ = users
    table = as_csv(np.random.default_rng(0).normal(size=(12_000, 100)), np.zeros(12_000))
    quota = f"EVI_MAX_STORED_BYTES_PER_KEY = {STORED:,}"
    assert quota in ana.expect(403, "POST", "/v1/datasets", content=table)["detail"]
    error = ana.job(ana.submit(LARGE), wait=60)["error"]
    assert error["code"] == "store_full" and quota in error["detail"]
    bo.run(TRIVIAL)
    ana.expect(204, "DELETE", f"/v1/jobs/{large}")
    ana.upload(table)


def test_a_full_temporary_folder_refuses_an_upload_by_name_and_spares_answers(team, users, churn):
    """A limit on its files' size stands in for a full disk."""
    cy, process, table = users[2], team.part("api"), b"x,y\n" + b"1.234567,0\n2.345678,1\n" * 250_000
    job = cy.submit(TRIVIAL | {"target": {"name": "gaussian", "covariance": (np.eye(500) + 0.125).tolist()}})
    usual = process.rlimit(resource.RLIMIT_FSIZE)
    process.rlimit(resource.RLIMIT_FSIZE, (500_000, usual[1]))
    try:
        for body in ({"content": table}, {"files": {"file": table}}):
            assert "temporary folder" in cy.expect(503, "POST", "/v1/datasets", **body)["detail"]
        from_memory = cy.job(job)["request"]
        assert "sent from memory" in team.log()
    finally:
        process.rlimit(resource.RLIMIT_FSIZE, usual)
    assert cy.job(job)["request"] == from_memory
    cy.upload(table)
