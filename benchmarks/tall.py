"""The 581,012-row Covertype stand-in: its upload, and its posterior against scikit-learn's point fit."""

import statistics
import threading
import time
import warnings

import numpy as np
import polars as pl
from sklearn.linear_model import LogisticRegression

from benchmarks.support.measuring import (
    covertype,
    in_turn,
    live,
    peak_memory,
    require_data,
    seconds,
    show,
    timed,
)
from tests.support import plain
from tests.support.data import regression
from tests.support.service import TRIVIAL, Api

LABEL = "lodgepole"
# A point fit has converged if it is this close, in log posterior, to the best of them.
CONVERGED = 1.0


def first_rows(content, rows):
    return b"".join(content.splitlines(keepends=True)[: rows + 1])


def with_distinct_rows(content):
    """The stand-in repeats its rows, which the engine would merge and a real table would not allow."""
    frame, rng = pl.read_csv(content), np.random.default_rng(0)
    jitter = (pl.col(name) + rng.integers(20, size=len(frame)) for name in frame.columns[:4])
    return frame.with_columns(jitter).write_csv().encode()


def upload(service, content):
    api, store, tenth = service.api, service.redis(), first_rows(content, 58_101)

    def ours(body):
        api.delete(f"/v1/datasets/{api.upload(body)}")

    def bare():
        pl.read_csv(content)
        store.set("benchmark", content)
        store.unlink("benchmark")

    with peak_memory([service.part("api")]) as peak:
        full, small, baseline = in_turn(lambda: ours(content), lambda: ours(tenth), bare, rounds=5)

    job, waits = api.run(TRIVIAL), []
    uploading = threading.Thread(target=lambda: ours(content))
    uploading.start()
    with Api(service.url) as poller:
        while uploading.is_alive():
            waits.append(timed(lambda: poller.job(job))[0])
            time.sleep(0.01)
    rows = [
        [f"Upload, {len(content) / 1e6:.0f} MB", seconds(full)],
        ["polars.read_csv, and the bytes written to the store", seconds(baseline)],
        ["Ratio", f"{full / baseline:.1f}"],
        ["Ten times the rows, times the time", f"{full / small:.1f}"],
        ["The API's peak memory", f"{peak[0] / 1e6:.0f} MB"],
        [
            "Status polls meanwhile: median, slowest",
            f"{seconds(statistics.median(waits))}, {seconds(max(waits))}",
        ],
    ]
    show("Uploading the Covertype stand-in.", ["Measure", "Value"], rows)


def point_fit(content):
    """The time and name of scikit-learn's fastest set-up that converges, on data already standardised."""
    frame = pl.read_csv(content)
    x, y = frame.drop(LABEL).to_numpy().astype(float), frame[LABEL].to_numpy()
    design, _ = plain.standardised(x[:, x.std(axis=0) > 0])
    fits = []
    for solver in ("lbfgs", "newton-cholesky"):
        for dtype in (np.float32, np.float64):
            model, data = (
                LogisticRegression(C=2.5**2, solver=solver, fit_intercept=False, max_iter=1000),
                design.astype(dtype),
            )
            with warnings.catch_warnings(action="ignore"):
                (elapsed,) = in_turn(lambda m=model, d=data: m.fit(d, y), rounds=3)
            fits.append(
                (
                    elapsed,
                    f"{solver}, {dtype.__name__}",
                    plain.logistic(design, y, model.coef_.astype(float), 2.5)[0][0],
                )
            )
    lowest = min(loss for *_, loss in fits)
    return min(fit[:2] for fit in fits if fit[2] < lowest + CONVERGED)


def posterior(service, content):
    api, rows = service.api, []
    baseline, name = point_fit(content)
    for count in (58_101, 290_506, 581_012):
        target = regression(api.upload(first_rows(content, count)), LABEL)
        with peak_memory(service.part("worker").children()) as peak:
            runs = [timed(lambda s=seed, t=target: api.run({"target": t, "seed": s})) for seed in range(3)]
        elapsed = statistics.median(elapsed for elapsed, _ in runs)
        verdicts = ", ".join(sorted({api.job(job)["verdict"] for _, job in runs}))
        rows.append([f"{count:,}", seconds(elapsed), verdicts, f"{peak[0] / 1e6:.0f} MB", "", ""])
    rows[-1][-2:] = f"{seconds(baseline)} ({name})", f"{elapsed / baseline:.1f}"
    headings = ["Rows", "evi, POST to success", "Verdict", "Worker's peak", "scikit-learn", "Ratio"]
    show("The default posterior on the Covertype stand-in.", headings, rows)


def main():
    require_data()
    content = with_distinct_rows(covertype())
    with live(workers=1) as service:
        upload(service, content)
        posterior(service, content)


if __name__ == "__main__":
    main()
