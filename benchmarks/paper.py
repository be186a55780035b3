"""Reruns sections 4.1 to 4.4 of the paper through a live service, and draws their figures in docs/figures.

Name sections to run only those: toys, star, gfsd, mixture, splice, forest_cover.
"""

import sys

import numpy as np

from benchmarks.support import figures
from benchmarks.support.measuring import covertype, live, show
from tests.support import plain
from tests.support.data import DATA

GOAL = 0.75
LABELS = {
    "evi_im": "EVI-Im",
    "blob": "Blob",
    "svgd": "SVGD",
    "svgd, not standardised": "SVGD, not standardised",
    "matrix_svgd": "Matrix SVGD",
    "lmc": "LMC",
    "cpu_seconds": "CPU seconds",
    "iteration": "Iterations",
    "gradient_evaluations": "Minibatches",
    "mmd2": "MMD²",
    "train_log_likelihood": "Training log-likelihood",
    "test_accuracy": "Test accuracy",
}


def _table(title, comparison, metrics):
    def cell(statistic):
        return f"{statistic['mean']:.3g} ± {statistic['sd']:.1g}" if statistic else ""

    rows = [
        [
            row["method"],
            *(cell(row["metrics"].get(name)) for name in metrics),
            ", ".join(f"{n} {v}" for v, n in row["verdicts"].items()),
        ]
        for row in comparison["table"]
    ]
    show(title, ["Method", *metrics, "Verdicts"], rows)


def _first_seed(comparison):
    return {LABELS[job["method"]]: job["id"] for job in comparison["jobs"] if job["seed"] == 0}


def toys(api):
    names = ("banana", "ring", "two_moons", "wave")
    papers = {name: api.run({"preset": name, "seed": 0}) for name in names}
    ours = {
        f"{name}, kernel riesz": api.run({"preset": name, "method": {"kernel": "riesz"}, "seed": 0})
        for name in names[:3]
    }
    results = {name: api.diagnostics(job) for name, job in (papers | ours).items()}
    rows = [
        [name, d["metrics"]["iterations"], f"{d['metrics']['spread_ratio']:.2f}", d["verdict"]]
        for name, d in results.items()
    ]
    show("4.1: the toys, seed 0.", ["Target", "Iterations", "Spread ratio", "Verdict"], rows)
    figures.particles(api, "toys", [papers])
    figures.particles(api, "toys-riesz", [ours])


def star(api):
    comparison = api.compare({"preset": "star", "seeds": 10})
    _table("4.2: the star, 10 seeds.", comparison, ["mmd2", "energy", "spread_ratio", "cpu_seconds"])
    figures.particles(api, "star", [_first_seed(comparison)])
    figures.curves("star-mmd", comparison, [("cpu_seconds", "mmd2"), ("iteration", "mmd2")], LABELS)


def gfsd(api):
    """The paper describes it, and does not run it."""
    methods = [*({"name": "gfsd", "bandwidth": h} for h in (0.03, 0.06, 0.3)), "gfsd", "blob"]
    comparison = api.compare({"target": "star", "methods": methods, "particles": 100, "seeds": 3})
    title = "GFSD on the star with h = 0.03, 0.06, 0.3 and its default, and Blob: 100 particles, 3 seeds."
    _table(title, comparison, ["mmd2", "spread_ratio"])


def mixture(api):
    observations = np.loadtxt(DATA / "mixture_observations.csv", skiprows=1)
    comparison = api.compare(
        {"preset": "mixture", "target": {"observations": observations.tolist()}, "seeds": 10}
    )
    _table("4.3: the mixture, 10 seeds.", comparison, ["energy_distance", "mmd2", "spread_ratio"])
    true_sd = plain.grid_draws("mixture", 1_000_000, np.random.default_rng(0), observations).std(axis=0)
    draws = [api.particles(job["id"]) for job in comparison["jobs"] if job["method"] == "evi_im"]
    ratios, shares = [x.std(axis=0) / true_sd for x in draws], [(x[:, 1] > 0).mean() for x in draws]
    print(f"\nEVI-Im's sds are {np.min(ratios):.3f} to {np.max(ratios):.3f} of quadrature's.")
    print(f"The mode with omega2 > 0 holds {min(shares):.0%} to {max(shares):.0%} of its particles.")
    request = {"preset": "mixture", "target": {"observations": observations.tolist()}, "seed": 0}
    stages = [
        {
            f"{LABELS[name]}, iteration {n:,}": api.run(request | {"method": {"name": name, "iterations": n}})
            for n in counts
        }
        for name, counts in (("evi_im", (1, 5, 20, 100)), ("svgd", (10, 50, 200, 1000)))
    ]
    figures.particles(api, "mixture", stages)


def splice(api):
    train, test = (api.upload(DATA / f"splice_{part}.csv") for part in ("train", "test"))
    comparison = api.compare(
        {
            "preset": "splice",
            "target": {"dataset": train, "test_dataset": test, "label": "junction"},
            "seeds": 10,
        }
    )
    _table(
        "4.4: SPLICE, 10 seeds.",
        comparison,
        ["test_accuracy", "train_log_likelihood", "spread_ratio", "cpu_seconds"],
    )
    pairs = [("cpu_seconds", "train_log_likelihood"), ("cpu_seconds", "test_accuracy")]
    figures.curves("splice", comparison, pairs, LABELS)


def forest_cover(api):
    target = {"dataset": api.upload(covertype()), "label": "lodgepole"}
    comparison = api.compare({"preset": "covertype", "target": target, "seeds": 20})
    raw = api.compare(
        {
            "preset": "covertype",
            "target": target | {"standardize": False},
            "methods": [{"name": "svgd", "learning_rate": 1}],
            "seeds": 20,
        }
    )
    for key in ("table", "curves"):
        comparison[key].append(raw[key][0] | {"method": "svgd, not standardised"})
    _table(
        "4.4: the Covertype stand-in, 20 seeds.",
        comparison,
        ["test_accuracy", "test_log_likelihood", "cpu_seconds"],
    )
    print()
    for curve in comparison["curves"]:
        pairs = zip(curve["mean"]["gradient_evaluations"], curve["mean"]["test_accuracy"], strict=True)
        steps = next(
            (f"after {steps:.0f} minibatches" for steps, accuracy in pairs if accuracy >= GOAL), "never"
        )
        print(f"{curve['method']}: the mean accuracy reaches {GOAL} {steps}.")
    pairs = [("gradient_evaluations", "test_accuracy"), ("cpu_seconds", "test_accuracy")]
    figures.curves("covertype", comparison, pairs, LABELS)


if __name__ == "__main__":
    sections = {each.__name__: each for each in (toys, star, gfsd, mixture, splice, forest_cover)}
    with live() as service:
        for name in sys.argv[1:] or sections:
            if sections[name] in (mixture, splice, forest_cover) and not DATA.is_dir():
                print(f"\n{name} is skipped: set EVI_TEST_DATA to the folder of real data sets.")
            else:
                sections[name](service.api)
