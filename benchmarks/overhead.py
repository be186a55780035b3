"""What the service adds: a job's round trip, the rate of status polls, and scaling over workers."""

import asyncio
import http.client
import importlib
import json
import os
import statistics
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import numpy as np

from benchmarks.support.measuring import in_turn, live, seconds, show, timed
from tests.support.data import ROOT, regression
from tests.support.hard_tables import as_csv, labelled
from tests.support.service import TRIVIAL, free_port, until

CONNECTIONS, POLL_SECONDS, BATCH = 8, 2, 40


@contextmanager
def _running(*arguments):
    quiet = subprocess.DEVNULL
    process = subprocess.Popen([sys.executable, "-m", *arguments], cwd=ROOT, stdout=quiet, stderr=quiet)
    try:
        yield
    finally:
        process.terminate()
        process.wait()


def round_trip(service):
    connection = http.client.HTTPConnection("127.0.0.1", service.port)

    def call(method, path, body=None):
        connection.request(method, path, body)
        return json.load(connection.getresponse())

    def ours():
        job = call("POST", "/v1/jobs", json.dumps(TRIVIAL).encode())
        assert call("GET", f"/v1/jobs/{job['id']}?wait=10")["status"] == "succeeded"

    task = importlib.import_module("benchmarks.support.bare").nothing
    with _running("celery", "-A", "benchmarks.support.bare:celery", "worker", "-c", "2"):
        job, bare = in_turn(ours, lambda: task.delay().get(timeout=30), repeats=30)
    return [
        "A trivial job, POST to success",
        seconds(job),
        f"{seconds(bare)}, a bare Celery task",
        f"{job / bare:.1f}",
    ]


async def _poll_rate(port, path):
    """By raw sockets, so that the load takes little of the two cores."""

    async def poll():
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        count, deadline = 0, time.monotonic() + POLL_SECONDS
        while time.monotonic() < deadline:
            writer.write(f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
            head = await reader.readuntil(b"\r\n\r\n")
            assert head.startswith(b"HTTP/1.1 200")
            await reader.readexactly(int(head.partition(b"content-length: ")[2].partition(b"\r")[0]))
            count += 1
        writer.close()
        return count

    return sum(await asyncio.gather(*(poll() for _ in range(CONNECTIONS)))) / POLL_SECONDS


def polls(service):
    port, path = free_port(), f"/v1/jobs/{service.api.run(TRIVIAL)}"

    def is_up():
        with suppress(OSError):
            return asyncio.run(_poll_rate(port, "/status"))

    with _running("uvicorn", "benchmarks.support.bare:api", "--port", str(port), "--no-access-log"):
        until(is_up)
        rates = [
            [asyncio.run(_poll_rate(*place)) for place in ((service.port, path), (port, "/status"))]
            for _ in range(3)
        ]
    ours, bare = map(statistics.median, zip(*rates, strict=True))
    return [
        "Status polls a second",
        f"{ours:,.0f}",
        f"{bare:,.0f}, a bare route with one read",
        f"{ours / bare:.2f}",
    ]


def _batch(api, request):
    jobs = [api.submit(request | {"seed": seed}) for seed in range(BATCH)]
    assert all(api.job(job, wait=60)["status"] == "succeeded" for job in jobs)


def scaling(two, iterations):
    request = {"target": "star", "method": {"name": "blob", "iterations": iterations}}
    with live(workers=1) as one:
        single, double = in_turn(*(lambda api=s.api: _batch(api, request) for s in (one, two)), rounds=5)
    name = f"{BATCH} jobs of {iterations:,} Blob steps, on two workers"
    return [name, seconds(double), f"{seconds(single)} on one", f"{single / double:.2f} times as fast"]


def lone_job(service):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(50_000, 200)).round(2)
    target = regression(service.api.upload(as_csv(*labelled(x, x.sum(axis=1) / 3, rng))), "y")
    children = service.part("worker").children()
    before = sum(sum(child.cpu_times()[:2]) for child in children)
    elapsed, _ = timed(lambda: service.api.run({"target": target}))
    used = sum(sum(child.cpu_times()[:2]) for child in children) - before
    return [
        "A lone large regression",
        seconds(elapsed),
        f"{seconds(used)} of CPU time",
        f"{used / elapsed:.2f} cores",
    ]


def main():
    with live() as service:
        os.environ["BARE_SOCKET"] = service.redis_url.removeprefix("unix://")
        rows = [
            round_trip(service),
            polls(service),
            scaling(service, 400),
            scaling(service, 1000),
            lone_job(service),
        ]
    show("The service's own cost.", ["Measure", "evi", "Against", "Ratio"], rows)


if __name__ == "__main__":
    main()
