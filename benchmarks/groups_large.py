"""InstEval against lme4's point fit, which needs R with lme4; then how time and memory grow with rows and levels."""

import multiprocessing
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import psutil

from benchmarks.support.measuring import peak_memory, require_data, seconds, show, timed
from evi_service import read_table, sample
from tests.support.data import DATA
from tests.support.multilevel import Case

FORMULA = "y ~ service + factor(studage) + factor(lectage) + factor(dept) + (1 | s) + (1 | d)"
_LME4 = f"""
suppressMessages(library(lme4)); ratings <- read.csv(commandArgs(TRUE))
time <- system.time(fit <- lmer({FORMULA}, ratings))[["elapsed"]]
cat(time, fixef(fit), as.data.frame(VarCorr(fit))$sdcor)
"""


def _fit(content, target):
    """In a fresh process: the seconds, the peak memory and the part of it that the fit added, and the diagnostics."""
    warm, process = Case.drawn("gaussian", "(1 | a)"), psutil.Process()
    sample({"target": warm.target()}, warm.tables)
    tables, before = {"t": read_table(content)}, process.memory_info().rss
    with peak_memory([process]) as peak:
        time, result = timed(lambda: sample({"target": target, "seed": 0}, tables))
    return time, peak[0], peak[0] - before, result.diagnostics


def _apart(*arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_fit, *arguments).result()


def insteval():
    require_data()
    if not shutil.which("Rscript"):
        sys.exit("This needs R with lme4. On Debian, install r-cran-lme4.")
    path = DATA / "regressions" / "insteval.csv.gz"
    printed = subprocess.run(["Rscript", "-e", _LME4, path], capture_output=True, check=True).stdout
    theirs, *estimates = map(float, printed.split())
    target = {"name": "regression", "dataset": "t", "formula": FORMULA, "family": "gaussian"}
    time, peak, _, diagnostics = _apart(path.read_bytes(), target)
    errors = [
        abs(row.mean - value) / row.sd for row, value in zip(diagnostics.summary, estimates, strict=False)
    ]
    show(
        f"InstEval: {FORMULA}",
        [
            "evi",
            "lme4",
            "Times lme4",
            "Peak memory",
            "Verdict",
            f"Worst of {len(errors)} differences, in sds",
        ],
        [
            [
                seconds(time),
                seconds(theirs),
                f"{time / theirs:.2f}",
                f"{peak / 1e6:.0f} MB",
                diagnostics.verdict,
                f"{np.max(errors):.2f}",
            ]
        ],
    )


def growth():
    def rows():
        for count, levels in [(4000, 200), (40_000, 200), (40_000, 2000)]:
            case = Case.drawn("bernoulli", "(1 | a) + (1 | b)", count, levels)
            time, _, added, diagnostics = _apart(case.frame.write_csv().encode(), case.target())
            yield [
                f"{count:,}",
                f"{levels:,}",
                seconds(time),
                f"{added / 1e6:.0f} MB",
                diagnostics.sampling_verdict,
            ]

    show(
        "A bernoulli model with two crossed factors.",
        ["Rows", "Levels", "Time", "Added memory", "Verdict"],
        rows(),
    )


if __name__ == "__main__":
    for part in (insteval, growth):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
