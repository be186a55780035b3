"""Writes visits.csv: 24 made-up patients, scored weekly. Each has a level and a trend of their own."""

from pathlib import Path

import numpy as np
import polars as pl

PATIENTS, WEEKS = 24, 6
rng = np.random.default_rng(4)
patient, week = np.divmod(np.arange(PATIENTS * WEEKS), WEEKS)
treated = patient % 2 == 1
level, trend = rng.normal(50, 6, PATIENTS)[patient], rng.normal(-0.5, 0.8, PATIENTS)[patient]

columns = {
    "patient": [f"P{number + 1:02}" for number in patient],
    "arm": np.where(treated, "treated", "placebo"),
    "week": week,
    "score": (level + (trend - 1.2 * treated) * week + rng.normal(0, 2, len(week))).round(1),
}
pl.DataFrame(columns).write_csv(Path(__file__).with_name("visits.csv"))
