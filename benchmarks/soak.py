"""2,000 jobs from 20 clients through two workers, while parts of the service are killed at random."""

import collections
import random
import re
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil

from benchmarks.measuring import live, seconds, show
from evi_service import Client, sample

JOBS, CLIENTS, SEEDS = 2000, 20, 50
KILL_EVERY_SECONDS, MOST_KILLS = 6, 100
REQUEST = {"target": "star", "method": {"name": "lmc", "iterations": 500}, "particles": 50}
# Memory counts as flat if as many jobs again add no more than this.
FLAT_MEGABYTES = 10


def _kill_at_random(service, done, kills):
    rng = random.Random(0)
    while not done.wait(rng.uniform(0.5, 1.5) * KILL_EVERY_SECONDS) and kills.total() < MOST_KILLS:
        victim = rng.choice(["worker's child", "worker's child", "worker", "api", "store"])
        with suppress(psutil.Error, IndexError):
            process = service.part(victim.removesuffix("'s child"))
            (rng.choice(process.children()) if victim.endswith("child") else process).kill()
            kills[victim] += 1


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


def main():
    with live() as service:
        done, kills, began = threading.Event(), collections.Counter(), time.monotonic()
        killer = threading.Thread(target=_kill_at_random, args=(service, done, kills))
        killer.start()
        try:
            jobs = _push(service, JOBS)
        finally:
            done.set()
            killer.join()
        elapsed = time.monotonic() - began
        # A kill resets a process's memory, so a leak is looked for in a calm spell afterwards.
        _push(service, JOBS // 4)
        before = _megabytes(service)
        _push(service, JOBS)
        after = _megabytes(service)
        finishes = service.api.metric('evi_jobs_finished_total{status="succeeded"}') - JOBS - JOBS // 4
        retries = service.api.metric('evi_job_retries_total{cause="lease_lost"}')
        twice = sum(
            count > 1
            for count in collections.Counter(re.findall(r"job (\w+) succeeded", service.log())).values()
        )

    rows = [
        ["Jobs accepted; with the right particles", f"{len(jobs):,}; {sum(jobs.values()):,}"],
        ["Finishes counted by the store; jobs logged as finished twice", f"{finishes:,.0f}; {twice}"],
        ["Kills", ", ".join(f"{name} {count}" for name, count in sorted(kills.items()))],
        ["Jobs run again after a lost lease", f"{retries:.0f}"],
        ["Time", seconds(elapsed)],
        *(
            [f"{name} memory over {JOBS:,} more jobs", f"{a:.0f} to {b:.0f} MB"]
            for name, a, b in zip(("API", "Worker"), before, after, strict=True)
        ),
    ]
    show("Soak.", ["Measure", "Value"], rows)
    flat = all(b - a < FLAT_MEGABYTES for a, b in zip(before, after, strict=True))
    return sum(jobs.values()) == finishes == JOBS and not twice and flat


if __name__ == "__main__":
    sys.exit(not main())
