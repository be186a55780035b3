"""Every family on public tables from Rdatasets, against long runs of NUTS. Arguments choose tables or families."""

import statistics
import sys

from benchmarks.support.cases import public_case
from benchmarks.support.measuring import accuracy_cells, seconds, show, timed

SEEDS = range(5)
_RATINGS = {"levels": {"poverty": ["Too Little", "About Right", "Too Much"]}}
TABLES = [
    ("datasets/mtcars", "am ~ .", "bernoulli", {}),
    ("datasets/infert", "case ~ education + age + factor(parity) + induced * spontaneous", "bernoulli", {}),
    ("MASS/crabs", "sp ~ sex + FL + RW + CL + CW + BD", "bernoulli", {"link": "probit"}),
    ("carData/Mroz", "lfp ~ factor(k5) + factor(k618) + ns(age, 3) + wc + hc + lwg + inc", "bernoulli", {}),
    ("datasets/esoph", "cbind(ncases, ncontrols) ~ agegp + alcgp * tobgp", "binomial", {}),
    ("MASS/snails", "Deaths ~ Species * factor(Exposure) + Rel.Hum + Temp", "binomial", {"trials": "N"}),
    ("MASS/ships", "incidents ~ type * factor(year) + factor(period) + log1p(service)", "poisson", {}),
    ("datasets/InsectSprays", "count ~ spray", "poisson", {}),
    ("datasets/Seatbelts", "kms ~ law + PetrolPrice + log(front)", "poisson", {}),
    ("MASS/epil", "y ~ lbase * trt + lage + V4 + factor(subject)", "poisson", {}),
    (
        "MASS/ships",
        "incidents ~ type * factor(period) + factor(year) + log1p(service)",
        "negative_binomial",
        {},
    ),
    ("datasets/warpbreaks", "breaks ~ wool * tension", "negative_binomial", {}),
    ("carData/Ornstein", "interlocks ~ log(assets) + nation + sector", "negative_binomial", {}),
    ("pscl/bioChemists", "art ~ .", "negative_binomial", {}),
    ("datasets/mtcars", "mpg ~ .", "gaussian", {}),
    ("datasets/longley", "Employed ~ GNP + Unemployed + Armed.Forces + Population + Year", "gaussian", {}),
    ("datasets/BOD", "demand ~ Time", "gaussian", {}),
    ("MASS/cement", "y ~ (x1 + x2 + x3 + x4)^2", "gaussian", {}),
    ("MASS/Boston", "log(medv) ~ .", "gaussian", {}),
    ("datasets/stackloss", "stack.loss ~ .", "student_t", {}),
    ("MASS/phones", "calls ~ year", "student_t", {}),
    ("robustbase/starsCYG", "log.light ~ log.Te", "student_t", {}),
    ("MASS/Animals", "log(brain) ~ log(body)", "student_t", {}),
    ("MASS/Boston", "medv ~ .", "student_t", {}),
    ("datasets/mtcars", "carb ~ hp + wt + am", "ordinal", {}),
    ("carData/WVS", "poverty ~ religion + degree + country * age + gender", "ordinal", _RATINGS),
    ("AER/Affairs", "rating ~ age + gender * children + factor(occupation) + affairs", "ordinal", {}),
    ("datasets/iris", "Species ~ .", "categorical", {}),
    ("MASS/fgl", "type ~ RI + Na + Mg + Al + Ba", "categorical", {}),
]


def cases(chosen=()):
    for path, formula, family, options in TABLES:
        if not chosen or {path, family} & set(chosen):
            yield public_case(path, formula, family, **options)


def _row(case):
    runs = [timed(lambda seed=seed: case.fit(seed)) for seed in SEEDS]
    return [
        f"{case.name}, {len(case.design.train):,} × {len(case.truth['mean'])}",
        case.target["family"],
        *accuracy_cells([result for _, result in runs], case.truth),
        seconds(statistics.median(time for time, _ in runs)),
        f"{case.truth['min_ess']:,.0f}",
    ]


if __name__ == "__main__":
    headings = [
        "Table",
        "Family",
        "Mean error",
        "sd ratio",
        "Quantile error",
        "Verdict",
        "Time",
        "Reference ESS",
    ]
    show(
        f"The worst over all parameters and {len(SEEDS)} seeds, in true sds.",
        headings,
        map(_row, cases(sys.argv[1:])),
    )
