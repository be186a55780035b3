"""2,000 jobs from 20 clients through two workers, while parts of the service are killed at random.

With the argument `failover`, the store is a primary and two replicas under Sentinel, and it fails over too.
"""

import collections
import random
import re
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import psutil

from benchmarks.support.measuring import live, seconds, show
from evi_service import Client, sample
from tests.support.servers import sentinel_group
from tests.support.service import until

JOBS, CLIENTS, SEEDS = 2000, 20, 50
KILL_EVERY_SECONDS, FAIL_OVER_AFTER_SECONDS, MOST_KILLS = 6, 20, 100
REQUEST = {"target": "star", "method": {"name": "lmc", "iterations": 500}, "particles": 50}
# Memory counts as flat if as many jobs again add no more than this.
FLAT_MEGABYTES = 10


def _kill_at_random(service, done, kills, embedded):
    rng = random.Random(0)
    victims = ["worker's child", "worker's child", "worker", "api", *(["store"] if embedded else [])]
    pause = KILL_EVERY_SECONDS * (1 if embedded else 4)
    while not done.wait(rng.uniform(0.5, 1.5) * pause) and kills.total() < MOST_KILLS:
        victim = rng.choice(victims)
        with suppress(psutil.Error, IndexError):
            process = service.part(victim.removesuffix("'s child"))
            (rng.choice(process.children()) if victim.endswith("child") else process).kill()
            kills[victim] += 1
        until(service.api.is_ready, 120)  # or on a slow machine, nothing would ever finish starting


def _fail_over_in_turn(group, done, failovers):
    while not done.wait(FAIL_OVER_AFTER_SECONDS) and failovers.total() < MOST_KILLS:
        planned = failovers.total() % 2 == 1
        group.fail_over(planned)
        failovers["planned" if planned else "by a kill of the primary"] += 1


def _push(service, count):
    """Each job's id, and whether its particles are those of an undisturbed run."""
    expected = [sample(REQUEST | {"seed": seed}).particles for seed in range(SEEDS)]

    def client_run(first):
        with Client(service.url, progress=False) as client:
            for seed in (number % SEEDS for number in range(first, count, CLIENTS)):
                job = client.submit(REQUEST | {"seed": seed})
                yield (
                    job["id"],
                    bool((client.result(job["id"], timeout=300).particles == expected[seed]).all()),
                )

    with ThreadPoolExecutor(CLIENTS) as pool:
        return dict(
            pair
            for pairs in pool.map(lambda first: list(client_run(first)), range(CLIENTS))
            for pair in pairs
        )


def _megabytes(service):
    worker = service.part("worker")
    return [
        sum(p.memory_info().rss for p in group) / 1e6
        for group in ([service.part("api")], [worker, *worker.children()])
    ]


def _listed(counts):
    return ", ".join(f"{name} {count}" for name, count in sorted(counts.items()))


def _growth(service):
    """A kill resets a process's memory, so a leak is looked for in a calm spell afterwards."""
    _push(service, JOBS // 4)
    before = _megabytes(service)
    _push(service, JOBS)
    return list(zip(("API", "Worker"), before, _megabytes(service), strict=True))


def main(failover):
    with ExitStack() as stack:
        group = failover and stack.enter_context(
            sentinel_group(stack.enter_context(tempfile.TemporaryDirectory()))
        )
        service = stack.enter_context(live(redis_url=group.url, min_replicas=1) if group else live())
        done, began = threading.Event(), time.monotonic()
        kills, failovers = collections.Counter(), collections.Counter()
        with ThreadPoolExecutor() as pool:
            troubles = [pool.submit(_kill_at_random, service, done, kills, embedded=not group)]
            if group:
                troubles.append(pool.submit(_fail_over_in_turn, group, done, failovers))
            try:
                jobs = _push(service, JOBS)
            finally:
                done.set()
            elapsed = time.monotonic() - began
            for trouble in troubles:
                trouble.result()
        until(service.api.is_ready, 60)
        with Client(service.url) as client:
            stored = {job["id"]: job["status"] for job in client.jobs()}
        lost, extra = sum(stored.get(job) != "succeeded" for job in jobs), len(stored.keys() - jobs.keys())
        finishes = service.api.metric('evi_jobs_finished_total{status="succeeded"}')
        retries = service.api.metric('evi_job_retries_total{cause="lease_lost"}')
        logged = collections.Counter(re.findall(r"job (\w+) succeeded", service.log()))
        twice = sum(count > 1 for count in logged.values())
        growth = [] if group else _growth(service)

    rows = [
        ["Jobs accepted; with the right particles", f"{len(jobs):,}; {sum(jobs.values()):,}"],
        ["Accepted but not stored as succeeded; stored but never accepted", f"{lost}; {extra}"],
        ["Finishes counted by the store; jobs logged as finished twice", f"{finishes:,.0f}; {twice}"],
        ["Kills", _listed(kills)],
        ["Failovers", _listed(failovers) or "none"],
        ["Jobs run again after a lost lease", f"{retries:.0f}"],
        ["Time", seconds(elapsed)],
        *([f"{name} memory over {JOBS:,} more jobs", f"{a:.0f} to {b:.0f} MB"] for name, a, b in growth),
    ]
    show("Soak.", ["Measure", "Value"], rows)
    flat = all(b - a < FLAT_MEGABYTES for _, a, b in growth)
    return sum(jobs.values()) == finishes == JOBS and not (lost or extra or twice) and flat


if __name__ == "__main__":
    sys.exit(not main(failover=sys.argv[1:] == ["failover"]))
