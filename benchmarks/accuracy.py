"""The default regression on awkward generated tables, against long runs of NUTS in float64."""

import statistics

import jax

from benchmarks.measuring import seconds, show, timed
from benchmarks.peers import numpyro_nuts
from evi_service import sample
from tests.support.data import Errors, moments_of, regression
from tests.support.hard_tables import HARD, as_table, generate

SEEDS = range(10)


def _row(make):
    x, y = generate(make)
    x = x[:, x.std(axis=0) > 0]
    draws = 20_000 if len(x) < 10_000 else 6000
    with jax.enable_x64():
        truth = moments_of(
            numpyro_nuts(x, y, 0, 1000, draws, dense_mass=x.shape[1] < 100, target_accept_prob=0.9)
        )
    tables = {"table": as_table(x, y)}
    runs = [
        timed(lambda s=seed: sample({"target": regression("table", "y"), "seed": s}, tables))
        for seed in SEEDS
    ]
    errors = [Errors.of(result.particles, truth) for _, result in runs]
    return [
        f"{make.__name__.replace('_', ' ')}, {x.shape[0]:,} × {x.shape[1]}",
        f"{max(e.mean for e in errors):.2f}",
        f"{min(e.lowest_sd for e in errors):.2f} to {max(e.highest_sd for e in errors):.2f}",
        f"{max(e.quantile for e in errors):.2f}",
        ", ".join(sorted({result.diagnostics.verdict for _, result in runs})),
        seconds(statistics.median(time for time, _ in runs)),
    ]


if __name__ == "__main__":
    headings = ["Table", "Mean error", "sd ratio", "Quantile error", "Verdict", "Time"]
    show(f"The worst over all coefficients and {len(SEEDS)} seeds, in true sds.", headings, map(_row, HARD))
