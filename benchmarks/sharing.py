"""What one user costs the others, and what a job costs the store. Its arguments name the parts to run."""

import json
import statistics
import sys
import time
from contextlib import ExitStack
from datetime import datetime

import numpy as np

from benchmarks.support.measuring import live, peak_memory, seconds, show, timed
from evi_service import Client
from tests.support.data import ROOT, regression
from tests.support.hard_tables import as_csv, labelled
from tests.support.service import TRIVIAL, Api, is_gone, until

READERS, FLOOD, POSTS = 50, 500, 40
LARGEST = TRIVIAL | {"target": {"name": "gaussian", "mean": [0] * 250}, "particles": 20_000}


def downloads(service, ana, _):
    job, process = ana.run(LARGEST), service.part("api")
    for form in ("json", "csv", "npy"):
        path, before = f"/v1/jobs/{job}/particles?format={form}", process.memory_info().rss
        with peak_memory([process]) as peak, ExitStack() as stack:
            lines = [stack.enter_context(service.unread("ana", "GET", path)) for _ in range(READERS)]
            assert all(line.recv(12) == b"HTTP/1.1 200" for line in lines)
            size = len(ana.get(path).content)
            time.sleep(1)
        yield (
            f"{READERS} unread downloads of {size / 1e6:.0f} MB, as {form}",
            f"the API grows by {(peak[0] - before) / 1e6:.0f} MB, to {peak[0] / 1e6:.0f} MB",
        )


def _post_times(api):
    times = []
    for _ in range(POSTS):
        elapsed, job = timed(lambda: api.submit(TRIVIAL))
        times.append(elapsed)
        api.job(job, wait=60)
        time.sleep(0.05)
    return f"median {seconds(statistics.median(times))}, slowest {seconds(max(times))}"


def predictions(service, ana, bo):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200_000, 10)).round(2)
    fitted = regression(ana.upload(as_csv(*labelled(x[:1000], x[:1000, 0], rng))), "y")
    path = f"/v1/jobs/{ana.run({'target': fitted, 'particles': 5000})}/predictions"
    body = json.dumps({"dataset": ana.upload(as_csv(x, x[:, 0] > 0))}).encode()
    bo.run(TRIVIAL)
    yield "A POST to an idle service", _post_times(bo)
    with ExitStack() as stack:
        for _ in range(4):
            stack.enter_context(service.unread("ana", "POST", path, body))
        working = until(lambda: len(children := service.part("api").children()) == 2 and children)
        until(lambda: all(child.cpu_times().user > 3 for child in working))
        yield "A POST during four predictions of 200,000 rows", _post_times(bo)
    yield (
        "Those end after their clients leave",
        seconds(timed(lambda: until(lambda: all(map(is_gone, working))))[0]),
    )


def _between(job, first, last):
    return (datetime.fromisoformat(job[last]) - datetime.fromisoformat(job[first])).total_seconds()


def flood(service, ana, bo):
    request = {"target": "star", "method": {"name": "lmc", "iterations": 10_000}}
    jobs = [ana.submit(request) for _ in range(FLOOD)]
    waits = [_between(bo.job(bo.submit(request), wait=60), "created_at", "started_at") for _ in range(10)]
    for job in reversed(jobs[10:]):
        ana.delete(f"/v1/jobs/{job}")
    one = statistics.median(_between(ana.job(job, wait=60), "started_at", "finished_at") for job in jobs[:10])
    yield (
        f"A second key's wait behind {FLOOD} jobs of {seconds(one)}",
        f"median {seconds(statistics.median(waits))}, longest {seconds(max(waits))}",
    )


def uploads(service, *_):
    with Client(service.url, "ana") as client:
        for rows in (100_000, 400_000):
            table = as_csv(np.random.default_rng(0).normal(size=(rows, 20)), np.zeros(rows))
            yield (
                f"The Python client uploads {len(table) / 1e6:.0f} MB",
                seconds(timed(lambda t=table: client.upload(t))[0]),
            )


def sizes(service, ana, _):
    churn = regression(ana.upload(ROOT / "examples" / "churn.csv"), "churned")
    for name, request in (("a regression of the example", {"target": churn}), ("a star", {"target": "star"})):
        shape = ana.particles(ana.run(request)).shape
        before = ana.metric("evi_store_memory_bytes")
        for _ in range(50):
            ana.run(request)
        each = (ana.metric("evi_store_memory_bytes") - before) / 50
        yield f"The store's memory for {name}, {shape[0]:,} × {shape[1]}", f"{each / 1000:.0f} kB"


def main():
    parts = [sizes, downloads, predictions, flood, uploads]
    with live(api_keys="ana,bo") as service, Api(service.url, "ana") as ana, Api(service.url, "bo") as bo:
        chosen = [part for part in parts if part.__name__ in sys.argv or len(sys.argv) == 1]
        show(
            "Sharing the service.",
            ["Measure", "Value"],
            (row for part in chosen for row in part(service, ana, bo)),
        )


if __name__ == "__main__":
    main()
