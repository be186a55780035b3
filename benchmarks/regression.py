"""The default regression against NUTS: in one process with NUTS compiled, and as a user with a new file."""

import statistics

import jax
import polars as pl

from benchmarks.measuring import live, require_data, seconds, show, timed
from benchmarks.peers import blackjax_nuts, numpyro_nuts
from evi_service import read_table, sample
from tests.support.data import DATA, Errors, reference, regression

SETS = ["wells", "splice_train", "wdbc"]
SEEDS, COLD_SEEDS = range(11), range(3)


def _arrays(truth):
    frame = pl.read_csv(DATA / truth["file"], infer_schema_length=None)
    return frame.drop(truth["label"]).to_numpy().astype(float), frame[truth["label"]].to_numpy()


def _race(runners, truth, seeds):
    """For each runner, its median time over the runs that were accurate, and a cell that says so."""
    runs = [[timed(lambda run=run, seed=seed: run(seed)) for run in runners] for seed in seeds]
    for column in zip(*runs, strict=True):
        errors = [Errors.of(draws, truth) for _, draws in column]
        counted = [time for (time, _), error in zip(column, errors, strict=True) if error.accurate]
        median = statistics.median(counted or [time for time, _ in column])
        yield median if counted else float("inf"), f"{seconds(median)} ({len(counted)}/{len(column)})", errors


def compiled():
    rows, ratios = [], []
    for name in SETS:
        truth = reference(name)
        tables = {name: read_table((DATA / truth["file"]).read_bytes())}

        def ours(seed, name=name, truth=truth, tables=tables):
            return sample({"target": regression(name, truth["label"]), "seed": seed}, tables).particles

        runners = [ours, *(blackjax_nuts(*_arrays(truth), dense) for dense in (False, True))]
        for run in runners:
            run(99)
        (time, cell, errors), *peers = _race(runners, truth, SEEDS)
        ratios.append(min(peer[0] for peer in peers) / time)
        sds = f"{min(e.lowest_sd for e in errors):.2f} to {max(e.highest_sd for e in errors):.2f}"
        worst = f"{max(e.mean for e in errors):.2f}, {sds}"
        rows.append([name, cell, *(peer[1] for peer in peers), f"{ratios[-1]:.1f}", worst])
    rows.append(["Geometric mean", "", "", "", f"{statistics.geometric_mean(ratios):.1f}", ""])
    headings = [
        "Data",
        "evi",
        "BlackJAX, diagonal mass",
        "BlackJAX, dense mass",
        "Times faster",
        "Our worst mean error, sd ratios",
    ]
    show(
        "Compiled NUTS. In brackets, the runs that met the accuracy bounds; only those count.", headings, rows
    )


def as_a_user():
    rows = []
    with live() as service:
        api = service.api
        for name in SETS:
            truth = reference(name)
            x, y = _arrays(truth)
            target = regression(api.upload(DATA / truth["file"]), truth["label"])

            def ours(seed, target=target):
                return api.particles(api.run({"target": target, "seed": seed}))

            def cold(run):
                return lambda seed: (jax.clear_caches(), run(seed))[1]

            first = timed(lambda: ours(99))[0]
            runners = [
                ours,
                cold(lambda seed, x=x, y=y: blackjax_nuts(x, y, dense=False)(seed)),
                cold(lambda seed, x=x, y=y: numpyro_nuts(x, y, seed)),
            ]
            (time, cell, _), *peers = _race(runners, truth, COLD_SEEDS)
            rows.append(
                [
                    name,
                    seconds(first),
                    cell,
                    *(peer[1] for peer in peers),
                    f"{min(p[0] for p in peers) / time:.0f}",
                ]
            )
    headings = ["Data", "evi, first job", "evi", "BlackJAX", "NumPyro", "Times faster"]
    show("From POST to downloaded particles, against NUTS with its compilation.", headings, rows)


def main():
    require_data()
    compiled()
    as_a_user()


if __name__ == "__main__":
    main()
