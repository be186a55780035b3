"""The `model` target on a live service.

`speed` times the reference cases against NumPyro, `seeds` holds them to their bounds on five seeds, and `others`
does so for the awkward densities of the tests, and for common models against long NUTS runs. By default `speed`
and `seeds` run. Any further words name the only cases to run.
"""

import json
import statistics
import subprocess
import sys
import tomllib

import numpy as np

from benchmarks.support.cases import kept
from benchmarks.support.measuring import in_turn, live, require_data, seconds, show, timed
from benchmarks.support.model_zoo import MODELS, STARTS
from tests.support.data import DATA, ROOT, moments_of
from tests.support.hard_models import DOUBTFUL, HOPELESS, SOLVABLE, built, worst_error

SEEDS = range(5)


def reference_cases(names):
    require_data()
    paths = sorted((DATA / "densities").glob("*.json"))
    return {path.stem: json.loads(path.read_text()) for path in paths if not names or path.stem in names}


def other_cases(names):
    for expect, cases in (("good", SOLVABLE), ("right or not good", DOUBTFUL)):
        for name, (target, draws) in cases.items():
            if not names or name in names:
                yield name, {"expect": expect, "target": target} | moments_of(draws(np.random.default_rng(0)))
    for name, target in HOPELESS.items():
        if not names or name in names:
            yield name, {"expect": "never good", "target": target}
    for name, target in MODELS.items():
        if not names or name in names:
            case = {"expect": "right or not good", "target": target, "start": STARTS.get(name, {})}
            yield name, case | numpyro_once("reference", case)


def numpyro(task, case):
    """In a new process, so that nothing has been compiled."""
    command = [sys.executable, "-m", "benchmarks.support.numpyro_models", task]
    return json.loads(
        subprocess.run(command, input=json.dumps(case).encode(), stdout=subprocess.PIPE, check=True).stdout
    )


def numpyro_once(task, case):
    return kept(lambda: numpyro(task, case), [task, case])


def ours(api, case, seed):
    """The seconds from POST to particles, the verdict, and the worst error over its bound."""

    def run():
        job = api.run({"target": case["target"], "seed": seed})
        return job, api.part(job, "/particles")

    took, (job, answer) = timed(run)
    names, error = answer["parameters"], None
    if "mean" in case:
        columns = [names.index(name) for name in case.get("parameters", names)]
        error = worst_error(np.array(answer["particles"])[:, columns], case)
    return took, api.diagnostics(job)["verdict"], error


def accuracy(api, cases):
    rows, failures = [], 0
    for name, case in cases:
        times, verdicts, errors = zip(*(ours(api, case, seed) for seed in SEEDS), strict=True)
        good = [error for verdict, error in zip(verdicts, errors, strict=True) if verdict == "good"]
        right = all(error is not None and error <= 1 for error in good)
        met = right and (case["expect"] != "good" or len(good) == len(SEEDS))
        failures += not met
        worst = f"{max(good):.2f}" if good and None not in good else ""
        rows.append(
            [
                name,
                case["expect"],
                len(good),
                worst,
                seconds(statistics.median(times)),
                "yes" if met else "NO",
            ]
        )
    show(
        "Five seeds", ["Case", "Expected", "`good`", "Their worst error over its bound", "Time", "Met"], rows
    )
    return failures


def speed(api, cases):
    rows, ratios = [], []
    for name, case in cases.items():
        if case["expect"] != "good":
            continue
        own = statistics.median(ours(api, case, seed)[0] for seed in SEEDS)
        if (length := numpyro_once("length", case)) is None:
            rows.append([name, seconds(own), "never accurate", "", "", ""])
            continue
        theirs = numpyro("time", case | {"length": length})
        print(
            f"{name}: {seconds(own)} against {', '.join(map(seconds, theirs))}", file=sys.stderr, flush=True
        )
        ratios.append([each / own for each in theirs])
        rows.append(
            [
                name,
                seconds(own),
                "{} + {}".format(*length),
                *(f"{seconds(t)} ({t / own:.1f}×)" for t in theirs),
            ]
        )
    if ratios:
        rows.append(
            [
                "Geometric mean",
                "",
                "",
                *(f"{statistics.geometric_mean(r):.1f}×" for r in zip(*ratios, strict=True)),
            ]
        )
    headings = [
        "Case",
        "Service",
        "NUTS: warm-up + draws",
        "With its imports",
        "First run",
        "Already compiled",
    ]
    show("From POST to particles, against NumPyro", headings, rows)


def gradients():
    """Of the eight schools, at the 64 points that the chains evaluate together."""
    import autograd
    import autograd.numpy as anp

    options = tomllib.loads((ROOT / "examples" / "schools.toml").read_text())
    target, (y, se) = built({"name": "model"} | options), map(np.array, options["data"].values())

    def potential(x):
        mu, log_tau, z = x[:, :1], x[:, 1:2], x[:, 2:]
        tau = anp.exp(log_tau)
        priors = anp.sum(mu**2 / 50 + anp.log1p((tau / 5) ** 2) - log_tau)
        return priors + anp.sum(z**2 + ((y - mu - tau * z) / se) ** 2) / 2

    points, theirs = np.random.default_rng(0).normal(size=(64, 10)), autograd.grad(potential)
    np.testing.assert_allclose(target.gradient(points), theirs(points))
    own, other = in_turn(lambda: target.gradient(points), lambda: theirs(points), repeats=20)
    show(
        "One gradient", ["Ours", "Autograd", "Ratio"], [[seconds(own), seconds(other), f"{other / own:.1f}×"]]
    )


def main(words):
    parts = [word for word in words if word in ("speed", "seeds", "others")] or ["speed", "seeds"]
    names, failures = [word for word in words if word not in parts], 0
    with live(workers=1) as service:
        ours(service.api, {"target": SOLVABLE["heavy tails"][0]}, 0)
        if "speed" in parts:
            gradients()
            speed(service.api, reference_cases(names))
        if "seeds" in parts:
            failures += accuracy(service.api, reference_cases(names).items())
        if "others" in parts:
            failures += accuracy(service.api, other_cases(names))
    sys.exit(f"{failures} cases were not as expected." if failures else 0)


if __name__ == "__main__":
    main(sys.argv[1:])
