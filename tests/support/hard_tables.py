"""Generated regressions whose posteriors are skewed, ill-conditioned or decided by the prior."""

import numpy as np
import polars as pl
from scipy import special

from evi_service import read_table


def generate(make):
    return make(np.random.default_rng(0))


def as_csv(x, y):
    frame = pl.DataFrame(x.astype(float), schema=[f"x{i}" for i in range(x.shape[1])]).with_columns(
        y=y.astype(int)
    )
    return frame.write_csv().encode()


def as_table(x, y):
    return read_table(as_csv(x, y))


def labelled(x, logits, rng):
    return x, rng.random(len(x)) < special.expit(logits)


def rare_levels(rng):
    x = np.column_stack([rng.normal(size=(1500, 4)), rng.random((1500, 20)) < np.geomspace(0.002, 0.03, 20)])
    return labelled(x, x @ rng.normal(0, 1.5, 24) - 1, rng)


def heavy_and_sparse(rng):
    """Like word counts: mostly zero, and now and then huge."""
    x = rng.lognormal(0, 1.5, (4000, 50)) * (rng.random((4000, 50)) < np.geomspace(0.01, 0.5, 50))
    return labelled(x, x @ rng.normal(0, 1, 50) - 0.5, rng)


def cauchy_columns(rng):
    x = rng.standard_cauchy((600, 8))
    return labelled(x, x @ rng.normal(0, 0.3, 8), rng)


def one_outlier(rng):
    x, y = labelled(rng.normal(size=(5000, 3)), np.zeros(5000), rng)
    x[0, 0] = 1e6
    return x, y


def perfect_separation(rng):
    x = rng.normal(size=(300, 4))
    return x, x[:, 0] + 0.5 * x[:, 1] > 0.2


def more_columns_than_rows(rng):
    x = rng.normal(size=(50, 150))
    return labelled(x, x[:, :3].sum(axis=1) * 2, rng)


def duplicate_columns(rng):
    x = rng.normal(size=(2000, 3))
    return labelled(np.column_stack([x, x[:, 0], x[:, 1] + x[:, 2]]), x.sum(axis=1), rng)


def one_in_a_thousand(rng):
    x = rng.normal(size=(4000, 5))
    y = np.zeros(4000, dtype=bool)
    y[np.argsort(x[:, 0] + rng.logistic(size=4000))[-4:]] = True
    return x, y


def scales_apart(rng):
    x = rng.normal(size=(500, 3))
    return labelled(x * [1e-5, 1, 1e4] + [0, 0, 1e9], x.sum(axis=1), rng)


def tall_with_empty_cells(rng):
    """Tall enough to be condensed, with levels in which the event never happens."""
    level = rng.choice(12, 60_000, p=special.softmax(-0.6 * np.arange(12)))
    x = np.column_stack([rng.normal(size=(60_000, 4)), level[:, None] == np.arange(1, 12)])
    return labelled(x, x[:, :4].sum(axis=1) / 2 - 30 * np.isin(level, [4, 7, 10]), rng)


HARD = [
    rare_levels,
    heavy_and_sparse,
    cauchy_columns,
    one_outlier,
    perfect_separation,
    more_columns_than_rows,
    duplicate_columns,
    one_in_a_thousand,
    scales_apart,
    tall_with_empty_cells,
]
