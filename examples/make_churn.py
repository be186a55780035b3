"""Writes churn.csv: 500 made-up customers, whose label follows a known logistic model."""

from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import expit

ROWS = 500
rng = np.random.default_rng(7)
months = rng.integers(1, 49, ROWS)
tickets = rng.poisson(1.2, ROWS)
plan = rng.choice(["basic", "plus", "team"], ROWS, p=[0.5, 0.3, 0.2])
autopay = rng.random(ROWS) < 0.6
logit = 0.6 - 0.04 * months + 0.5 * tickets - 0.4 * (plan == "plus") - 1.2 * (plan == "team") - 0.8 * autopay
churned = rng.random(ROWS) < expit(logit)

columns = {"months": months, "tickets": tickets, "plan": plan, "autopay": np.where(autopay, "yes", "no")}
pl.DataFrame(columns | {"churned": np.where(churned, "yes", "no")}).write_csv(
    Path(__file__).with_name("churn.csv")
)
