"""Failovers of real Redis servers, under a running service."""

import signal
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from evi_service.worker.settings import Settings
from evi_service.worker.store import Store
from tests.support.servers import Server, sentinel_group
from tests.support.service import ENDLESS, TRIVIAL, Api, LiveService, refusal, until


@pytest.fixture(scope="module")
def group(tmp_path_factory):
    with sentinel_group(tmp_path_factory.mktemp("group")) as servers:
        yield servers


@pytest.fixture(scope="module")
def replicated(group, tmp_path_factory):
    with LiveService(tmp_path_factory.mktemp("replicated"), redis_url=group.url, min_replicas=1) as live:
        yield live


@contextmanager
def steady_posts(service):
    """Yields the growing list of accepted jobs. A refused request is repeated with its key."""
    accepted, done = [], threading.Event()

    def post():
        with Api(service.url) as api:
            key = uuid.uuid4().hex
            while not done.wait(0.05):
                answer = api.post("/v1/jobs", json=TRIVIAL, headers={"Idempotency-Key": key})
                assert answer.status_code in (202, 503), answer.text
                if answer.status_code == 202:
                    accepted.append(answer.json()["id"])
                    key = uuid.uuid4().hex

    with ThreadPoolExecutor(1) as pool:
        posting = pool.submit(post)
        try:
            until(lambda: accepted or posting.done())
            yield accepted
            count = len(accepted)
            until(lambda: len(accepted) > count + 2 or posting.done(), 60)
        finally:
            done.set()
        posting.result()


@contextmanager
def frozen(*servers):
    for server in servers:
        server.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        for server in servers:
            server.process.send_signal(signal.SIGCONT)


@pytest.mark.parametrize("planned", [True, False], ids=["planned", "killed"])
def test_no_accepted_job_is_lost_or_doubled_in_a_failover(group, replicated, planned):
    api, finished = replicated.api, 'evi_jobs_finished_total{status="succeeded"}'
    before, running = api.metric(finished), api.started(ENDLESS)
    with steady_posts(replicated) as accepted:
        group.fail_over(planned)
    assert {api.job(job, wait=60)["status"] for job in accepted} == {"succeeded"}
    assert api.metric(finished) == before + len(accepted)
    assert api.job(running)["status"] == "running"
    api.expect(204, "DELETE", f"/v1/jobs/{running}")
    assert f"primary is now 127.0.0.1 port {group.primary.port}" in replicated.log()


def test_a_job_that_no_replica_has_is_refused_and_not_kept(group, replicated):
    api = replicated.api
    with frozen(*group.replicas):
        refused = api.expect(503, "POST", "/v1/jobs", json=TRIVIAL | {"name": "unconfirmed"})
        assert "EVI_MIN_REPLICAS = 1" in refused["detail"]
        api.expect(503, "GET", "/readyz")
    until(api.is_ready)
    assert api.get("/v1/jobs?name=unconfirmed").json()["items"] == []


def test_one_silent_sentinel_stops_nothing(group, replicated):
    with frozen(group.sentinels[0]):
        assert Store(Settings(redis_url=f"{group.url}/0")).connection.answers()
        replicated.api.run(TRIVIAL)


def test_sentinels_may_have_a_password_of_their_own(tmp_path):
    with Server(tmp_path, password="first") as server:
        watch = f"sentinel monitor main 127.0.0.1 {server.port} 1", "sentinel auth-pass main first"
        with Server(tmp_path, *watch, program="redis-sentinel", password="second") as sentinel:
            url = f"redis+sentinel://:first@127.0.0.1:{sentinel.port}/main/2"
            Store(Settings(redis_url=f"{url}?sentinel_password=second")).connection.check_format()
            assert list(server.admin.info("keyspace")) == ["db2"]
            assert "sentinel_password" in refusal("serve", "--port", 0, "--data-dir", tmp_path, redis_url=url)


def test_without_sentinel_the_parts_leave_a_primary_that_became_a_replica(tmp_path):
    """As on a managed Redis, where a name moves and old connections stay open. Here the name is a link."""
    name, sockets = tmp_path / "name", [tmp_path / "old", tmp_path / "new"]
    name.symlink_to(sockets[0])
    with (
        Server(tmp_path, f"unixsocket {sockets[0]}") as old,
        Server(tmp_path, f"unixsocket {sockets[1]}", f"replicaof 127.0.0.1 {old.port}") as new,
        LiveService(tmp_path, workers=1, redis_url=f"unix://{name}") as service,
    ):
        api = service.api
        earlier, running, queued = api.run(TRIVIAL), api.started(ENDLESS), api.submit(TRIVIAL)
        until(lambda: new.admin.exists(f"evi:job:{queued}"))
        new.admin.replicaof("no", "one")
        name.unlink()
        name.symlink_to(sockets[1])
        old.admin.replicaof("127.0.0.1", new.port)

        later = api.submit(TRIVIAL)
        api.expect(200, "POST", f"/v1/jobs/{running}/cancel")
        assert {api.job(job, wait=60)["status"] for job in (earlier, queued, later)} == {"succeeded"}
        old.kill()
        api.run(TRIVIAL)
        assert "Traceback" not in service.log()
