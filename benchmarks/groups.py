"""Multilevel regressions against NUTS. Arguments choose among `compiled` and `bambi`, and among the tables."""

import statistics
import sys

import numpy as np

from benchmarks.support.cases import family_case
from benchmarks.support.groups_peers import MultilevelModel, bambi_fit, numpyro_nuts, nutpie_nuts
from benchmarks.support.measuring import live, require_data, seconds, show, timed
from benchmarks.support.racing import fastest, in_process, time_ours, time_peer, times_faster
from tests.support.multilevel import REAL_CASES, excess

OUR_SEEDS, PEER_SEEDS = range(5), range(3)


def _accurate(particles, truth):
    return excess(particles, truth) <= 1


def _compiled(case):
    model = MultilevelModel(case)
    peers = [time_peer(nutpie_nuts(model), case.truth, PEER_SEEDS, accurate=_accurate)]
    peers.append(time_peer(numpyro_nuts(model), case.truth, PEER_SEEDS, fastest(peers), _accurate))
    ours = time_ours(in_process(case), case.truth, OUR_SEEDS, _accurate)
    return [ours, *peers], times_faster(ours, peers)


def _as_a_user(api, case):
    target = case.target | {"dataset": api.upload(case.content)}

    def run(seed):
        job = api.run({"target": target, "seed": seed})
        return np.asarray(api.particles(job)), api.diagnostics(job)["sampling_verdict"]

    ours = time_ours(run, case.truth, OUR_SEEDS, _accurate)
    bambi_fit(
        case, draws=2, tune=2, compute_convergence_checks=False
    )  # fills PyTensor's cache of compiled code
    theirs = timed(lambda: bambi_fit(case))[0]
    return [ours, seconds(theirs)], theirs / ours.seconds if ours.qualifies else float("nan")


def _table(title, headings, race, names):
    def rows():
        ratios = []
        for name in names:
            cells, ratio = race(family_case(name))
            ratios.append(ratio)
            yield [name, *cells, f"{ratio:.1f}"]
        yield ["Geometric mean", *[""] * len(headings), f"{statistics.geometric_mean(ratios):.1f}"]

    show(f"{title} In brackets, the runs that counted.", ["Table", *headings, "Times faster"], rows())


if __name__ == "__main__":
    require_data()
    names = [name for name in REAL_CASES if name in sys.argv] or REAL_CASES
    if "bambi" not in sys.argv or "compiled" in sys.argv:
        _table("Against compiled NUTS.", ["evi", "nutpie", "NumPyro"], _compiled, names)
    if "compiled" not in sys.argv or "bambi" in sys.argv:
        with live() as service:
            _table(
                "From POST to particles.", ["evi", "Bambi"], lambda case: _as_a_user(service.api, case), names
            )
