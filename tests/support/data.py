"""Real data sets and reference posteriors, which are not part of the repository."""

import json
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("EVI_TEST_DATA", ROOT.parent / "shared" / "data"))
REFERENCES = ["wells", "titanic", "birthwt", "wdbc", "sonar", "splice_train"]


def reference(name):
    return json.loads((DATA / "reference" / f"{name}.json").read_text())


def moments_of(draws):
    q05, q95 = np.quantile(draws, [0.05, 0.95], axis=0)
    return {"mean": draws.mean(axis=0), "sd": draws.std(axis=0), "q05": q05, "q95": q95}


def regression(dataset, label, **options):
    return {"name": "logistic_regression", "dataset": dataset, "label": label, **options}


@dataclass
class Errors:
    """The worst over the coefficients, in true sds."""

    mean: float
    lowest_sd: float
    median_sd: float
    highest_sd: float
    quantile: float

    @classmethod
    def of(cls, particles, truth):
        ours, sd = moments_of(np.asarray(particles)), np.asarray(truth["sd"])
        mean, q05, q95 = (np.abs((ours[key] - truth[key]) / sd).max() for key in ("mean", "q05", "q95"))
        return cls(mean, *np.quantile(ours["sd"] / sd, [0, 0.5, 1]), max(q05, q95))

    @property
    def accurate(self):
        """The bounds that a default regression must meet."""
        return (
            self.mean <= 0.15 and self.lowest_sd >= 0.88 and self.highest_sd <= 1.12 and self.quantile <= 0.35
        )


FAMILY_CASES = [
    "wells",
    "birthwt",
    "menarche",
    "insurance",
    "quine",
    "prestige",
    "hills",
    "housing",
    "womenlf",
]


def regression_case(name):
    """The reference of a case in `regressions/`; its target, on the dataset `table`; and its file's bytes."""
    truth = json.loads((DATA / "regressions" / f"{name}.json").read_text())
    return truth, truth["target"] | {"dataset": "table"}, (DATA / "regressions" / truth["file"]).read_bytes()
