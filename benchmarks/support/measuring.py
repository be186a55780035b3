"""Timing, peak memory, and tables of results."""

import itertools
import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from tests.support.data import DATA, Errors
from tests.support.service import LiveService


def timed(work):
    began = time.perf_counter()
    value = work()
    return time.perf_counter() - began, value


def in_turn(*works, rounds=7, repeats=1):
    """The median seconds of each. They take turns, so that a slow spell of the machine hits them all."""
    for work in works:
        work()
    times = [
        [timed(lambda w=w: [w() for _ in range(repeats)])[0] / repeats for w in works] for _ in range(rounds)
    ]
    return [statistics.median(column) for column in zip(*times, strict=True)]


@contextmanager
def peak_memory(processes):
    """Yields a list whose one entry is the largest resident size that any of `processes` has reached."""
    peak, done = [0], threading.Event()

    def watch():
        while not done.wait(0.01):
            with suppress(psutil.Error):
                peak[0] = max(peak[0], *(process.memory_info().rss for process in processes))

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield peak
    finally:
        done.set()


@contextmanager
def live(**options):
    with tempfile.TemporaryDirectory() as folder, LiveService(folder, **options) as service:
        yield service


def covertype():
    """The 581,012-row stand-in for Covertype, as CSV."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "covertype.csv"
        subprocess.run([sys.executable, os.fspath(DATA / "make_covertype.py"), path], check=True)
        return path.read_bytes()


def require_data():
    if not DATA.is_dir():
        sys.exit(
            "This needs real data sets. Set EVI_TEST_DATA to their folder; docs/development.md lists them."
        )


def seconds(value):
    return f"{value:.2f} s" if value >= 1 else f"{value * 1000:.3g} ms"


def accuracy_cells(results, truth):
    """Over several runs: the worst error of a mean, range of sd ratios and error of a quantile; and the verdicts."""
    errors = [Errors.of(result.particles, truth) for result in results]
    return [
        f"{max(e.mean for e in errors):.2f}",
        f"{min(e.lowest_sd for e in errors):.2f} to {max(e.highest_sd for e in errors):.2f}",
        f"{max(e.quantile for e in errors):.2f}",
        ", ".join(sorted({result.diagnostics.sampling_verdict for result in results})),
    ]


def show(title, headings, rows):
    print(f"\n{title}\n")
    for row in itertools.chain([headings, ["---"] * len(headings)], rows):
        print(f"| {' | '.join(map(str, row))} |", flush=True)
