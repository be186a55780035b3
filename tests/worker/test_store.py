"""The store's rules, on a real server with no worker to interfere."""

import subprocess
import tempfile
import time
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

from evi_service import read_table, sample
from evi_service.app.stack.embedded import store_command
from evi_service.engine.result import Progress
from evi_service.worker.queue import JobQueue
from evi_service.worker.records import ComparisonJobsRequest, JobError, JobRequest
from evi_service.worker.settings import Settings
from evi_service.worker.store import Store
from evi_service.worker.store.connection import FORMAT
from evi_service.worker.store.errors import NewerFormatError, NotFoundError
from evi_service.worker.store.jobs import Idempotency
from tests.support.data import regression
from tests.support.service import TRIVIAL, until

ERROR = JobError(code="worker_lost", detail="gone")
TABLE = read_table(b"x,y\n1,0\n2,1\n")
REGRESSION = JobRequest(target=regression("d", "y"))


@pytest.fixture
def url():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with subprocess.Popen(store_command(folder / "s", folder / "log", 0), cwd=folder) as server:
            try:
                until(Store(Settings(redis_url=f"unix://{folder}/s")).connection.answers)
                yield f"unix://{folder}/s"
            finally:
                server.terminate()


def open_store(url, **settings):
    return Store(Settings(redis_url=url, **settings))


def keys_of(store):
    return set(store.connection.redis.keys())


def test_a_late_write_from_an_earlier_attempt_is_refused(url):
    store = open_store(url, lease_seconds=3600)
    job = store.jobs.create("me", JobRequest(**TRIVIAL)).id
    first = store.attempts.claim()
    assert store.attempts.claim() is None
    assert store.upkeep.reap(3, ERROR) == ([], [])
    assert open_store(url, lease_seconds=1).attempts.renew(first)
    until(lambda: store.upkeep.reap(3, ERROR) == ([job], []))
    second = store.attempts.claim()

    late, right = sample(TRIVIAL | {"seed": 1}), sample(TRIVIAL | {"seed": 2})
    assert not store.attempts.renew(first, Progress(stage="sampling", fraction=0.5))
    assert not store.attempts.succeed(first, late, 1)
    assert not store.attempts.fail(first, ERROR)
    assert not store.attempts.hand_back(first)
    assert store.attempts.succeed(second, right, 1)
    assert not store.attempts.succeed(second, late, 1)
    assert_array_equal(store.results.particles(job), right.particles)


def test_a_lease_that_runs_out_while_the_store_stalls_can_still_be_renewed(url, monkeypatch):
    store = open_store(url, lease_seconds=3600)
    job = store.jobs.create("me", JobRequest(**TRIVIAL)).id
    attempt, redis, run = store.attempts.claim(), store.connection.redis, store.connection.run

    def late(*script, **args):
        time.sleep(0.01)
        seconds, microseconds = redis.time()
        redis.zadd("evi:leases", {job: seconds + microseconds / 1e6 - 0.005})
        return run(*script, **args)

    with monkeypatch.context() as patch:
        patch.setattr(store.connection, "run", late)
        assert store.upkeep.reap(3, ERROR) == ([], [])
    assert store.attempts.renew(attempt)


def test_only_as_many_messages_as_are_missing_are_sent_again(url):
    store = open_store(url)
    for _ in range(3):
        store.jobs.create("me", JobRequest(**TRIVIAL))
    JobQueue(Settings(redis_url=url)).announce(1)
    assert store.upkeep.unannounced(patience=60) == 0
    assert store.upkeep.unannounced(patience=0) == 2


def test_keys_take_turns_and_the_one_with_the_fewest_running_goes_first(url):
    store = open_store(url)
    jobs = {
        owner: [store.jobs.create(owner, JobRequest(**TRIVIAL)).id for _ in range(count)]
        for owner, count in (("flood", 20), ("late", 3))
    }
    order = []
    for _ in range(8):
        order.append(attempt := store.attempts.claim())
        store.attempts.fail(attempt, ERROR)
    assert all({a.owner, b.owner} == set(jobs) for a, b in zip(order[:6:2], order[1:6:2], strict=True))
    assert [attempt.job_id for attempt in order if attempt.owner == "flood"] == jobs["flood"][:5]

    store.attempts.claim()  # the flood now holds a worker
    for _ in range(2):
        store.jobs.create("late", JobRequest(**TRIVIAL))
        attempt = store.attempts.claim()
        assert attempt.owner == "late"
        store.attempts.fail(attempt, ERROR)


def fill(store):
    """A dataset, a job with a result, and a comparison with a failed and a cancelled job."""
    store.datasets.put("me", "d", TABLE)
    job = store.jobs.create("me", REGRESSION, Idempotency("a", "x")).id
    store.attempts.succeed(store.attempts.claim(), sample(TRIVIAL), 1)
    request = ComparisonJobsRequest(target=REGRESSION.target, methods=["auto"])
    members = store.jobs.create_comparison(
        "me", request, [("auto", REGRESSION)] * 2, Idempotency("b", "x")
    ).new_jobs
    store.attempts.fail(store.attempts.claim(), ERROR)
    store.jobs.cancel("me", members[1])
    return [job, *members]


def test_deleting_leaves_no_key_behind(url):
    store = open_store(url)
    jobs = [*fill(store), *(store.jobs.create("me", REGRESSION).id for _ in range(2))]
    running = store.attempts.claim()
    store.datasets.delete("me", "d")
    for job in jobs:
        store.jobs.delete("me", job)
    assert not store.attempts.succeed(running, sample(TRIVIAL), 1)
    assert keys_of(store) == {b"evi:meta"}
    assert set(store.upkeep.census().jobs.values()) == {store.upkeep.census().record_bytes} == {0}


def test_expiry_spares_what_a_queued_job_needs_and_then_leaves_no_key_behind(url):
    store = open_store(url, retention_days=0.5 / 86_400)
    fill(store)
    waiting = store.jobs.create("me", REGRESSION).id
    time.sleep(0.6)
    assert store.upkeep.expire() == 4
    with pytest.raises(NotFoundError):
        store.datasets.get("me", "d")
    assert store.datasets.table("me", "d", deleted_too=True).frame.equals(TABLE.frame)
    assert store.jobs.cancel("me", waiting).status == "cancelled"
    until(store.upkeep.expire)
    assert keys_of(store) == {b"evi:meta"}


def test_a_retention_of_zero_keeps_everything(url):
    store = open_store(url, retention_days=0)
    jobs = fill(store)
    assert store.upkeep.expire() == 0
    assert store.jobs.get("me", jobs[0]).expires_at is store.datasets.get("me", "d").expires_at is None


def test_a_record_of_a_later_format_is_neither_read_nor_run(url):
    store = open_store(url)
    job = store.jobs.create("me", JobRequest(**TRIVIAL)).id
    store.connection.redis.hset(f"evi:job:{job}", "format", FORMAT + 1)
    assert store.attempts.claim() is None
    with pytest.raises(NewerFormatError, match=f"format {FORMAT + 1}"):
        store.jobs.get("me", job)
