"""Times the default regression and its peers in turn. A run counts only if it is accurate, and ours if `good`."""

import statistics
from dataclasses import dataclass

import numpy as np

from benchmarks.support.measuring import seconds, timed
from benchmarks.support.peers import DRAWS, effective_size
from tests.support.data import Errors

_MOST_DOUBLINGS = 2


@dataclass(frozen=True)
class Entry:
    seconds: float  # the median of the runs that count, or of all if none does
    counted: int
    runs: int
    effective_size: float | None = None
    draws: int = DRAWS

    @property
    def qualifies(self):
        return 2 * self.counted >= self.runs

    def __str__(self):
        notes = [f"{self.counted}/{self.runs}"]
        notes += [f"ESS {self.effective_size:,.0f}"] if self.effective_size else []
        notes += [f"{self.draws:,} draws"] if self.draws != DRAWS else []
        return f"{seconds(self.seconds)} ({', '.join(notes)})"


def _accurate(particles, truth):
    return Errors.of(particles, truth).accurate


def time_ours(run, truth, seeds, accurate=_accurate):
    """`run` goes from a seed to particles and a verdict."""
    return our_entry([timed(lambda seed=seed: run(seed)) for seed in seeds], truth, accurate)


def our_entry(runs, truth, accurate=_accurate):
    times = [time for time, (particles, verdict) in runs if verdict == "good" and accurate(particles, truth)]
    return Entry(statistics.median(times or [time for time, _ in runs]), len(times), len(runs))


def in_process(case):
    def run(seed):
        result = case.fit(seed)
        return result.particles, result.diagnostics.sampling_verdict

    run(99)
    return run


def time_peer(make, truth, seeds, to_beat=np.inf, accurate=_accurate):
    """`make` goes from a number of draws to a sampler. They double until it is accurate, or slower than `to_beat`."""
    for doublings in range(_MOST_DOUBLINGS + 1):
        run = make(draws := DRAWS << doublings)
        runs = [timed(lambda run=run, seed=seed: run(seed)) for seed in seeds]
        times = [time for time, chains in runs if accurate(np.concatenate(chains), truth)]
        size = statistics.median(effective_size(chains) for _, chains in runs)
        entry = Entry(
            statistics.median(times or [time for time, _ in runs]), len(times), len(runs), size, draws
        )
        if entry.qualifies or entry.seconds > to_beat:
            break
    return entry


def fastest(entries):
    """A peer that was never accurate enough would need longer still, so its time is the kindest to it."""
    return min(entry.seconds for entry in [each for each in entries if each.qualifies] or entries)


def times_faster(ours, peers):
    return fastest(peers) / ours.seconds if ours.qualifies else float("nan")
