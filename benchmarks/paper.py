"""Reruns sections 4.1 to 4.4 of the paper through a live service, and draws their figures in benchmarks/out."""

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.measuring import OUT, covertype, live, show
from tests.support import plain
from tests.support.data import DATA

GOAL = 0.75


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


def _save(figure, name):
    OUT.mkdir(exist_ok=True)
    figure.savefig(OUT / f"{name}.png", dpi=110)
    plt.close(figure)


def _particles(api, name, jobs):
    figure, axes = plt.subplots(1, len(jobs), figsize=(3.2 * len(jobs), 3.3), layout="constrained")
    for axis, (title, job) in zip(axes, jobs.items(), strict=True):
        grid = api.part(job, "/density")
        axis.contourf(
            grid["x"],
            grid["y"],
            np.sqrt(grid["density"]),
            levels=np.linspace(0.05, 1, 8),
            cmap="Blues",
            alpha=0.7,
        )
        axis.scatter(*api.particles(job).T, s=4, color="orangered")
        axis.set_title(title)
    _save(figure, name)


def _curves(name, comparison, pairs):
    figure, axes = plt.subplots(1, len(pairs), figsize=(5 * len(pairs), 3.6), layout="constrained")
    for axis, (clock, measure) in zip(axes, pairs, strict=True):
        for curve in comparison["curves"]:
            x, y = curve["mean"].get(clock, curve["iteration"]), np.array(curve["mean"][measure])
            axis.plot(x, y, label=curve["method"])
            if measure != "mmd2":
                axis.fill_between(x, y - curve["sd"][measure], y + curve["sd"][measure], alpha=0.15)
        axis.set(xlabel=clock, ylabel=measure, xscale="log", yscale="log" if measure == "mmd2" else "linear")
    axes[0].legend()
    _save(figure, name)


def _first_seed(comparison):
    return {job["method"]: job["id"] for job in comparison["jobs"] if job["seed"] == 0}


def toys(api):
    jobs = {name: api.run({"preset": name, "seed": 0}) for name in ("banana", "ring", "two_moons", "wave")}
    results = {name: api.diagnostics(job) for name, job in jobs.items()}
    rows = [
        [name, d["metrics"]["iterations"], f"{d['metrics']['spread_ratio']:.2f}", d["verdict"]]
        for name, d in results.items()
    ]
    show("4.1: the toys, seed 0.", ["Target", "Iterations", "Spread ratio", "Verdict"], rows)
    _particles(api, "4.1-toys", jobs)


def star(api):
    comparison = api.compare({"preset": "star", "seeds": 10})
    _table("4.2: the star, 10 seeds.", comparison, ["mmd2", "energy", "spread_ratio", "cpu_seconds"])
    _particles(api, "4.2-star", _first_seed(comparison))
    _curves("4.2-mmd", comparison, [("cpu_seconds", "mmd2"), ("iteration", "mmd2")])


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
    _particles(api, "4.3-mixture", _first_seed(comparison))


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
    _curves(
        "4.4-splice", comparison, [("cpu_seconds", "train_log_likelihood"), ("cpu_seconds", "test_accuracy")]
    )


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
    _curves(
        "4.4-covertype",
        comparison,
        [("gradient_evaluations", "test_accuracy"), ("cpu_seconds", "test_accuracy")],
    )


if __name__ == "__main__":
    with live() as service:
        for section in (toys, star):
            section(service.api)
        for section in (mixture, splice, forest_cover):
            if DATA.is_dir():
                section(service.api)
            else:
                print(f"\n{section.__name__} is skipped: set EVI_TEST_DATA to the folder of real data sets.")
