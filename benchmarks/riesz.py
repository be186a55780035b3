"""The Riesz kernel's accuracy, through a live service. Name parts to run only those: toys, tables, worth."""

import json
import sys

import numpy as np
from scipy.spatial import distance

from benchmarks.support import figures
from benchmarks.support.measuring import live, require_data, show
from tests.support import plain
from tests.support.data import DATA, REFERENCES, Errors, reference, regression

RIESZ = {"name": "evi_im", "kernel": "riesz"}
SEEDS, COUNTS = 5, (25, 50, 100, 200, 400)
_TRUE_DRAWS, _SAMPLES = 200_000, 61
_DIRECTIONS = np.array([[np.cos(angle), np.sin(angle)] for angle in np.pi * (np.arange(16) + 0.5) / 16])


def _finished(api, requests):
    """The jobs, which are all queued first so that every worker has one."""
    jobs = [api.submit(request) for request in requests]
    for job in jobs:
        while (record := api.job(job, wait=60))["status"] in ("queued", "running"):
            pass
        assert record["status"] == "succeeded", record
    return jobs


def _verdicts(api, jobs):
    verdicts = [api.diagnostics(job)["verdict"] for job in jobs]
    return ", ".join(f"{verdicts.count(each)} {each}" for each in sorted(set(verdicts)))


class Cloud:
    """Points, ready to give the mean distance from others to them."""

    def __init__(self, points):
        self.points = points
        if points.shape[1] == 2:
            self._ordered = np.sort(_DIRECTIONS @ points.T)
            self._sums = np.pad(self._ordered.cumsum(axis=1), ((0, 0), (1, 0)))

    def mean_distance(self, others):
        count = len(self.points)
        if others.shape[1] != 2:
            blocks = np.array_split(others, len(others) // 200 + 1)
            return sum(distance.cdist(block, self.points).sum() for block in blocks) / (count * len(others))
        # In the plane a length is π/2 times its mean projection, and on a line the sum needs only a search.
        means = []
        for line, ordered, sums in zip(_DIRECTIONS @ others.T, self._ordered, self._sums, strict=True):
            below = np.searchsorted(ordered, line)
            means.append((line * (2 * below - count) + sums[-1] - 2 * sums[below]).mean() / count)
        return np.pi / 2 * np.mean(means)


class Truth:
    """Many draws, and the errors of a set of particles against them."""

    def __init__(self, draws, whiten=False):
        self.draws, self._sd = draws, draws.std(axis=0)
        self._ends = np.quantile(draws, [0.05, 0.95], axis=0)
        root = np.linalg.inv(np.linalg.cholesky(np.cov(draws.T))).T
        self._metric = root if whiten else np.eye(len(root))
        self._cloud = Cloud(draws @ self._metric)
        self._within = self._cloud.mean_distance(self._cloud.points)

    def energy_distance(self, particles):
        x = particles @ self._metric
        return 2 * self._cloud.mean_distance(x) - Cloud(x).mean_distance(x) - self._within

    def ends_error(self, particles):
        """The mean squared error of the 90% intervals' ends, in variances."""
        return (((np.quantile(particles, [0.05, 0.95], axis=0) - self._ends) / self._sd) ** 2).mean()

    def independent(self, error, count):
        """The median error of `count` independent draws."""
        rng = np.random.default_rng(count)
        return np.median([error(rng.choice(self.draws, count)) for _ in range(_SAMPLES)])


def _toy(name):
    rng = np.random.default_rng(0)
    observations = rng.normal(1 - 2 * rng.integers(2, size=1000), 2.5)
    target = {"name": name} | ({"observations": observations.tolist()} if name == "mixture" else {})
    return target, Truth(plain.grid_draws(name, _TRUE_DRAWS, rng, observations))


def toys(api):
    rows = []
    for name in ("banana", "ring", "two_moons", "star", "mixture"):
        target, truth = _toy(name)
        jobs = _finished(api, [{"target": target, "seed": seed} for seed in range(2 * SEEDS)])
        results = [api.particles(job) for job in jobs]
        ratios = np.array([x.std(axis=0) for x in results]) / truth.draws.std(axis=0)
        worst = max(map(truth.energy_distance, results)) / truth.independent(truth.energy_distance, 200)
        rows.append([name, f"{ratios.min():.3f} to {ratios.max():.3f}", f"{worst:.3f}", _verdicts(api, jobs)])
    headings = ["Target", "sd ratios", "Energy distance over that of independent draws", "Verdicts"]
    show(f"With only the target named: the worst of {2 * SEEDS} seeds.", headings, rows)


def _regressions(api):
    for name in REFERENCES:
        truth = reference(name)
        yield name, regression(api.upload(DATA / truth["file"]), truth["label"]), truth
    for path in sorted((DATA / "regressions").glob("*.json")):
        truth = json.loads(path.read_text())
        if "|" not in truth["target"]["formula"]:
            target = truth["target"] | {"dataset": api.upload(path.parent / truth["file"])}
            yield f"{path.stem}, {target['family']}", target, truth


def tables(api):
    require_data()
    rows, wrong_and_good = [], 0
    for name, target, truth in _regressions(api):
        jobs = _finished(api, [{"target": target, "method": RIESZ, "seed": seed} for seed in range(SEEDS)])
        names = api.part(jobs[0], "/particles")["parameters"]
        order = [names.index(each) for each in truth["parameters"]]
        errors = [Errors.of(api.particles(job)[:, order], truth) for job in jobs]
        wrong_and_good += sum(
            not error.accurate and api.diagnostics(job)["verdict"] == "good"
            for error, job in zip(errors, jobs, strict=True)
        )
        rows.append(
            [
                name,
                len(order),
                f"{max(each.mean for each in errors):.2f}",
                f"{min(each.lowest_sd for each in errors):.2f} to {max(each.highest_sd for each in errors):.2f}",
                f"{max(each.quantile for each in errors):.2f}",
                _verdicts(api, jobs),
            ]
        )
    headings = ["Table", "Parameters", "Mean error", "sd ratios", "Quantile error", "Verdicts"]
    show(f"200 particles against NUTS, in sds: the worst of {SEEDS} seeds.", headings, rows)
    print(f"\n{wrong_and_good} runs are outside the bounds and yet good.")


def _worth_cases(api):
    methods = {"EVI-Im, riesz": RIESZ, "EVI-Im, gaussian": "evi_im", "SVGD": "svgd"}
    for name in ("banana", "star"):
        yield name, *_toy(name), methods | {"auto: riesz, informed": "auto"}
    if DATA.is_dir():
        target = regression(api.upload(DATA / "birthwt.csv"), "low")
        exact = {"target": target, "method": {"name": "evi_map", "correction": "always"}, "particles": 10_000}
        yield "birthwt", target, Truth(api.particles(api.run(exact | {"seed": 0})), whiten=True), methods


def worth(api, seeds=3):
    """Both errors fall as 1/N for independent draws, so their ratio says what a particle is worth."""
    cases, rows = list(_worth_cases(api)), []
    figure, axes = figures.panels(2, len(cases), 4, 3.2, sharex=True)
    for (name, target, truth, methods), column in zip(cases, axes.T, strict=True):
        errors = {
            "Energy distance": truth.energy_distance,
            "Squared error of interval ends": truth.ends_error,
        }
        chance = np.array([[truth.independent(error, n) for n in COUNTS] for error in errors.values()])
        lines = {}
        for label, method in methods.items():
            request = {"target": target, "method": method}
            jobs = _finished(
                api, [request | {"particles": n, "seed": s} for n in COUNTS for s in range(seeds)]
            )
            measured = [[error(x) for error in errors.values()] for x in map(api.particles, jobs)]
            lines[label] = np.median(np.reshape(measured, (len(COUNTS), seeds, 2)), axis=1).T
            rows.append(
                [name, label, *(f"{n:,.0f}" for n in 200 * (chance / lines[label])[:, COUNTS.index(200)])]
            )
        for index, (axis, title) in enumerate(zip(column, errors, strict=True)):
            for label, line in lines.items():
                axis.loglog(COUNTS, line[index], "o-", label=label, markersize=4)
            axis.loglog(COUNTS, chance[index], "k--", label="Independent draws")
            axis.set(ylabel=title, xticks=COUNTS, xticklabels=COUNTS)
            axis.xaxis.minorticks_off()
        column[0].set_title(name)
        column[1].set_xlabel("Particles")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    figures.save(figure, "worth")
    headings = ["Target", "Method", "By energy distance", "By the ends of 90% intervals"]
    show(f"The independent draws that 200 particles are worth: the median of {seeds} seeds.", headings, rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (toys, tables, worth)}
    with live() as service:
        for name in sys.argv[1:] or parts:
            parts[name](service.api)
