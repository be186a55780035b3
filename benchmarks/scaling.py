"""How the default regression's time and memory grow. Arguments choose among wide, cores, rows and levels.

`wide PYTHON` times the wide design under another interpreter too, such as that of an earlier release.
"""

import json
import os
import subprocess
import sys

from benchmarks.support.measuring import seconds, show

_ROUNDS = 3
# It uses only what the first release exports, and has a process of its own.
_FIT = """
import json, sys, time, tracemalloc
import numpy as np, polars as pl
from evi_service import read_table, sample

def table(rows, columns, levels):
    rng = np.random.default_rng(0)
    x, level = rng.normal(size=(rows, columns)).round(3), rng.integers(levels, size=rows)
    logits = x @ rng.normal(0, columns**-0.5, columns) + rng.normal(0, 0.5, levels)[level]
    frame = pl.DataFrame(x).with_columns(y=(rng.logistic(size=rows) < logits).astype(int))
    frame = frame.with_columns(g=np.char.add("g", level.astype(str))) if levels > 1 else frame
    return {"t": read_table(frame.write_csv().encode())}

request = {"target": {"name": "logistic_regression", "dataset": "t", "label": "y"}, "seed": 0}
sample(request, table(300, 20, 1))
*shape, traced = map(int, sys.argv[1:])
tables = table(*shape)
began = time.perf_counter()
verdict = sample(request, tables).diagnostics.verdict
took = time.perf_counter() - began
if traced:
    tracemalloc.start()
    sample(request, tables)
print(json.dumps([took, tracemalloc.get_traced_memory()[1], verdict]))
"""


def _fit(rows, columns, levels=1, python=sys.executable, cores=None, traced=False):
    """Seconds, the arrays' peak bytes if `traced`, and the verdict."""
    pin = cores and (lambda: os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores]))
    command = [python, "-I", "-c", _FIT, *map(str, (rows, columns, levels, int(traced)))]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, preexec_fn=pin).stdout)


def _row(what, *designs):
    """Each of two designs is `_fit`'s arguments. They take turns, and each one's median run counts."""
    rounds = [[_fit(**design) for design in designs] for _ in range(_ROUNDS)]
    first, second = (sorted(runs)[_ROUNDS // 2] for runs in zip(*rounds, strict=True))
    memory = f"{second[1] / first[1]:.1f}" if first[1] else ""
    times = [f"{seconds(time)}, {verdict}" for time, _, verdict in (first, second)]
    return [what, *times, f"{second[0] / first[0]:.2f}", memory]


def _rows(chosen):
    if "wide" in chosen:
        wide = {"rows": 10_000, "columns": 1999}
        if other := [word for word in chosen if os.sep in word]:
            yield _row("10,000 × 2,000: this version, and the other", wide, wide | {"python": other[0]})
        else:
            took, _, verdict = _fit(**wide)
            yield ["10,000 × 2,000", f"{seconds(took)}, {verdict}", "", "", ""]
    if "cores" in chosen:
        for rows, columns in (100_000, 200), (10_000, 1000):
            designs = ({"rows": rows, "columns": columns, "cores": cores} for cores in (2, 1))
            yield _row(f"{rows:,} × {columns:,}: two cores, and one", *designs)
    if "rows" in chosen:
        designs = ({"rows": rows, "columns": 30, "traced": True} for rows in (20_000, 200_000))
        yield _row("30 columns: 20,000 rows, and 200,000", *designs)
    if "levels" in chosen:
        for few in (10, 50, 100):
            designs = ({"rows": 20_000, "columns": 5, "levels": n, "traced": True} for n in (few, 10 * few))
            yield _row(f"20,000 rows: a factor of {few} levels, and of {10 * few}", *designs)


if __name__ == "__main__":
    headings = ["Design", "First", "Second", "Ratio of times", "Ratio of peak memory"]
    show(
        "Generated logistic regressions.",
        headings,
        _rows(sys.argv[1:] or ["wide", "cores", "rows", "levels"]),
    )
