"""Simulation-based calibration: with coefficients from the prior, 90% intervals should cover 90% of them."""

import numpy as np

from benchmarks.measuring import show
from evi_service import sample
from tests.support import plain
from tests.support.data import regression
from tests.support.hard_tables import as_table, labelled

# Rows, columns, the share of cells that are not zero, and the number of simulated tables.
DESIGNS = [(100, 4, 1.0, 1000), (500, 20, 1.0, 300), (400, 12, 0.05, 300)]


def coverage(rows, columns, density, tables, seed=0):
    """For each table, the share of its coefficients that their 90% interval covers."""
    rng, shares = np.random.default_rng(seed), []
    while len(shares) < tables:
        x = (
            rng.normal(size=(rows, columns))
            if density == 1
            else rng.lognormal(size=(rows, columns)) * (rng.random((rows, columns)) < density)
        )
        design, in_own_units = plain.standardised(x)
        truth = rng.normal(0, 2.5, (1, columns + 1))
        _, y = labelled(x, design @ truth[0], rng)
        if y.all() or not y.any():  # a choice on the data alone leaves the calibration as it is
            continue
        result = sample({"target": regression("table", "y"), "seed": len(shares)}, {"table": as_table(x, y)})
        covered = [
            row.q05 <= value <= row.q95
            for row, value in zip(result.diagnostics.summary, in_own_units(truth)[0], strict=True)
        ]
        shares.append(np.mean(covered))
    return np.array(shares)


def _row(rows, columns, density, tables):
    shares = coverage(rows, columns, density, tables)
    kind = "normal" if density == 1 else f"log-normal, {1 - density:.0%} zeros"
    return [
        f"{rows} × {columns}, {kind}",
        f"{tables:,}",
        f"{shares.mean():.1%} ± {shares.std() / np.sqrt(tables):.1%}",
    ]


if __name__ == "__main__":
    show(
        "Coverage of 90% intervals, with its standard error.",
        ["Design", "Tables", "Coverage"],
        (_row(*design) for design in DESIGNS),
    )
