"""Real processes are killed and frozen. Every accepted job must finish once, as if undisturbed."""

import re
import signal
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import pytest
from numpy.testing import assert_array_equal

from evi_service import sample
from evi_service.worker.records import JobRequest
from evi_service.worker.settings import Settings
from evi_service.worker.store import Store
from tests.support.data import regression
from tests.support.service import ENDLESS, TRIVIAL, LiveService, is_gone, until

# Every Python process of the service runs this first. A run of JOB that finds the file `hold` renames it, and
# pauses in mid-run for as long as it is there. So a fault strikes a running job, however late it comes.
SITE = """
import contextlib, os, pathlib, sys, time

if "worker" in sys.argv:
    from evi_service.engine import sampling

    usual, folder = sampling.sample, pathlib.Path(__file__).parent

    def sample(request, tables, progress=None, *more):
        def pausing(report):
            progress(report)
            if report.iteration:
                with contextlib.suppress(FileNotFoundError):
                    mark = (folder / "hold").rename(folder / f"held {os.getpid()}")
                    while mark.exists():
                        time.sleep(0.02)

        return usual(request, tables, pausing if getattr(request, "seed", None) == 5 else progress, *more)

    sampling.sample = sample
"""
JOB = {"target": "star", "method": {"name": "lmc", "iterations": 5000}, "seed": 5}
FINISHED = 'evi_jobs_finished_total{status="succeeded"}'


@pytest.fixture(scope="module")
def undisturbed():
    return sample(JOB).particles


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("faults")
    (folder / "sitecustomize.py").write_text(SITE)
    with LiveService(folder, variables={"PYTHONPATH": str(folder)}, lease_seconds=2) as live:
        yield live


@pytest.fixture
def fragile(shared):
    """The service, once both of its worker's children have shown that they take jobs."""
    for job in [shared.api.started(ENDLESS) for _ in range(2)]:
        shared.api.delete(f"/v1/jobs/{job}")
    shared.api.run(TRIVIAL)
    return shared


@dataclass(frozen=True)
class Held:
    job: str
    child: psutil.Process
    mark: Path

    def release(self):
        self.mark.unlink(missing_ok=True)


@contextmanager
def held(service):
    folder = service.folder.parent
    others = set(folder.glob("held *"))
    (folder / "hold").touch()
    job = service.api.submit(JOB)
    (mark,) = until(lambda: set(folder.glob("held *")) - others)
    run = Held(job, psutil.Process(int(mark.name.split()[1])), mark)
    try:
        yield run
    finally:
        run.release()


@contextmanager
def finishing_once(service, undisturbed, queued=1):
    """Yields two runs that are held and the ids of all jobs, and then checks how they ended."""
    api = service.api
    before = api.metric(FINISHED)
    with held(service) as first, held(service) as second:
        jobs = [first.job, second.job, *(api.submit(JOB) for _ in range(queued))]
        yield (first, second), jobs
        until(api.is_ready)
    for job in jobs:
        assert api.job(job, wait=60)["status"] == "succeeded"
        assert_array_equal(api.particles(job), undisturbed)
    assert api.metric(FINISHED) == before + len(jobs)


def kill(*processes):
    for process in processes:
        process.send_signal(signal.SIGSTOP)  # so that none sees another die
    for process in processes:
        process.kill()
    until(lambda: all(map(is_gone, processes)))


@pytest.mark.parametrize("victim", ["child", "worker", "api", "store"])
def test_a_part_is_killed(fragile, undisturbed, victim):
    with finishing_once(fragile, undisturbed) as (runs, jobs):
        kill(runs[0].child if victim == "child" else fragile.part(victim))
        if victim == "worker":
            until(lambda: all(is_gone(run.child) for run in runs))
    attempts = sum(fragile.api.job(job)["attempts"] for job in jobs)
    assert attempts == {"child": 4, "worker": 5, "api": 3, "store": 3}[victim]


def test_everything_is_killed_at_once(fragile, undisturbed):
    with finishing_once(fragile, undisturbed):
        kill(*fragile.family())
        fragile.start()


def test_a_worker_frozen_past_its_lease_cannot_write_when_it_wakes(fragile, undisturbed):
    with finishing_once(fragile, undisturbed, queued=0) as ((frozen, other), jobs):
        frozen.child.suspend()
        try:
            other.release()
            records = [fragile.api.job(job, wait=60) for job in jobs]
        finally:
            frozen.child.resume()
        until(
            lambda: re.search(f"job {frozen.job} (.* given to another worker|does not stop)", fragile.log())
        )
    assert sorted(record["attempts"] for record in records) == [1, 2]
    assert [fragile.api.job(job) for job in jobs] == records


@pytest.mark.parametrize("whom", ["worker", "worker and children"])
def test_sigterm_hands_running_jobs_back(fragile, undisturbed, whom):
    counter = 'evi_job_retries_total{cause="handed_back"}'
    before = fragile.api.metric(counter)
    with finishing_once(fragile, undisturbed, queued=0):
        worker = fragile.part("worker")
        for process in [worker, *(worker.children() if "children" in whom else [])]:
            with suppress(psutil.NoSuchProcess):  # a child may have followed the worker already
                process.terminate()
        until(lambda: is_gone(worker))
    assert fragile.api.metric(counter) == before + 2


def test_a_job_that_kills_its_worker_three_times_fails(fragile):
    job = fragile.api.submit(ENDLESS)
    for attempt in (1, 2, 3):
        until(lambda attempt=attempt: fragile.api.job(job)["attempts"] == attempt)
        kill(*fragile.part("worker").children())
    record = fragile.api.job(job, wait=60)
    assert (record["status"], record["error"]["code"], record["attempts"]) == ("failed", "worker_lost", 3)


def test_one_long_iteration_keeps_its_lease(fragile):
    method = {
        "name": "evi_im",
        "solver": "adagrad",
        "bandwidth": 0.1,
        "iterations": 1,
        "inner_iterations": 10_000,
    }
    record = fragile.api.job(
        fragile.api.submit({"target": "star", "method": method, "particles": 20_000, "time_limit": 5}),
        wait=60,
    )
    assert (record["error"]["code"], record["attempts"]) == ("time_limit", 1)


def test_a_job_recorded_but_never_published_is_picked_up(fragile):
    created = Store(Settings(redis_url=fragile.redis_url)).jobs.create("open", JobRequest(**TRIVIAL))
    assert fragile.api.job(created.id, wait=60)["status"] == "succeeded"


def test_a_silent_store_gets_503_and_costs_a_running_job_no_attempt(fragile):
    job, store = fragile.api.sampling(ENDLESS), fragile.part("store")
    store.suspend()
    try:
        assert "Retry-After" in fragile.api.get(f"/v1/jobs/{job}").headers
        fragile.api.expect(503, "GET", "/readyz")
        fragile.api.expect(200, "GET", "/healthz")
    finally:
        store.resume()
    record = fragile.api.job(job, wait=4)
    assert (record["status"], record["attempts"]) == ("running", 1)
    fragile.api.delete(f"/v1/jobs/{job}")


def test_a_full_store_refuses_new_work_keeps_the_old_and_recovers(fragile, churn):
    api, redis = fragile.api, fragile.redis()
    old, spare = api.run(TRIVIAL), api.run(TRIVIAL)
    with held(fragile) as caught:
        redis.config_set("maxmemory", 1)
    try:
        assert "full" in api.expect(503, "POST", "/v1/jobs", json=TRIVIAL)["detail"]
        api.expect(503, "POST", "/v1/datasets", content=churn.read_bytes())
        assert api.particles(old).shape == (2, 2)
        api.expect(204, "DELETE", f"/v1/jobs/{spare}")
        assert api.job(caught.job, wait=60)["error"]["code"] == "store_full"
    finally:
        redis.config_set("maxmemory", 0)
    api.run({"target": regression(api.upload(churn), "churned")})
