"""What `trace: full` adds to each preset's run. Name presets as arguments to measure only those."""

import statistics
import sys
import time

from benchmarks.support.measuring import covertype, seconds, show
from evi_service import read_table, sample
from evi_service.engine.presets import PRESETS
from tests.support.data import DATA

ROUNDS = 3


def _data(preset):
    """The options that a preset leaves to the user, and the tables that they name."""
    if preset == "splice":
        tables = {part: read_table((DATA / f"splice_{part}.csv").read_bytes()) for part in ("train", "test")}
        return {"dataset": "train", "test_dataset": "test", "label": "junction"}, tables
    if preset == "covertype":
        return {"dataset": "all", "label": "lodgepole"}, {"all": read_table(covertype())}
    return {}, {}


def _cpu_seconds(request, tables):
    began = time.process_time()
    sample(request, tables)
    return time.process_time() - began


def rows(presets):
    for preset in presets:
        if preset in ("splice", "covertype") and not DATA.is_dir():
            continue
        target, tables = _data(preset)
        for method in PRESETS[preset].methods:
            request = {"preset": preset, "target": target, "method": method, "seed": 0}
            pairs = [
                [_cpu_seconds(request | {"trace": trace}, tables) for trace in ("auto", "full")]
                for _ in range(ROUNDS)
            ]
            auto, full = map(statistics.median, zip(*pairs, strict=True))
            yield [preset, method, seconds(auto), seconds(full), f"{full / auto:.2f}"]


if __name__ == "__main__":
    show(
        f"A whole run's CPU time, as the median of {ROUNDS}.",
        ["Preset", "Method", "trace: auto", "trace: full", "Ratio"],
        rows(sys.argv[1:] or PRESETS),
    )
