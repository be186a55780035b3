"""Writes the page's example: 600 made-up patients of 15 clinics. The drug helps the young most, and 999 is no age."""

from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import expit

ROWS, CLINICS = 600, 15
rng = np.random.default_rng(3)
clinic, age = rng.integers(CLINICS, size=ROWS), rng.integers(20, 81, ROWS)
drug, smoker = rng.random(ROWS) < 0.5, rng.random(ROWS) < 0.3
logit = -0.4 - 0.01 * (age - 50) + drug * (1.1 - 0.05 * (age - 50)) - 0.7 * smoker
recovered = rng.random(ROWS) < expit(logit + rng.normal(0, 0.7, CLINICS)[clinic])

columns = {
    "clinic": [f"C{number + 1:02}" for number in clinic],
    "age": np.where(rng.random(ROWS) < 0.04, 999, age),
    "smoker": np.where(smoker, "yes", "no"),
    "arm": np.where(drug, "drug", "control"),
    "recovered": np.where(recovered, "yes", "no"),
}
pl.DataFrame(columns).write_csv(Path(__file__).parents[1] / "app" / "page" / "trial.csv")
