"""The default regression on awkward generated tables, against long runs of NUTS in float64."""

import statistics

from benchmarks.support.cases import Case
from benchmarks.support.measuring import accuracy_cells, seconds, show, timed
from tests.support.data import regression
from tests.support.hard_tables import HARD, as_csv, generate

SEEDS = range(10)


def generated_case(make):
    x, y = generate(make)
    return Case(make.__name__.replace("_", " "), as_csv(x, y), regression("table", "y"))


def _row(case):
    runs = [timed(lambda seed=seed: case.fit(seed)) for seed in SEEDS]
    return [
        f"{case.name}, {len(case.design.train):,} × {len(case.truth['mean'])}",
        *accuracy_cells([result for _, result in runs], case.truth),
        seconds(statistics.median(time for time, _ in runs)),
    ]


if __name__ == "__main__":
    headings = ["Table", "Mean error", "sd ratio", "Quantile error", "Verdict", "Time"]
    rows = (_row(generated_case(make)) for make in HARD)
    show(f"The worst over all coefficients and {len(SEEDS)} seeds, in true sds.", headings, rows)
