"""From POST to downloaded particles, against Bambi as a user meets it. Arguments choose tables."""

import statistics
import sys
from functools import partial

from benchmarks.support.cases import EASY, HARD, logistic_case
from benchmarks.support.measuring import live, require_data, show
from benchmarks.support.peer_model import PeerModel
from benchmarks.support.peers import bambi_nuts
from benchmarks.support.racing import time_ours, time_peer, times_faster
from evi_service import Client

OUR_SEEDS, PEER_SEEDS = range(5), range(1)


def _rows(client, names):
    ratios = []
    for case in map(logistic_case, names):
        target = case.target | {"dataset": client.upload(case.content)["id"]}

        def run(seed, target=target):
            posterior = client.sample(target, seed=seed)
            return posterior.particles, posterior.diagnostics["sampling_verdict"]

        ours = time_ours(run, case.truth, OUR_SEEDS)
        peer = time_peer(partial(bambi_nuts, PeerModel(case)), case.truth, PEER_SEEDS, to_beat=0)
        ratios.append(times_faster(ours, [peer]))
        yield [case.name, ours, peer, f"{ratios[-1]:.0f}"]
    yield ["Geometric mean", "", "", f"{statistics.geometric_mean(ratios):.0f}"]


if __name__ == "__main__":
    require_data()
    with live() as service, Client(service.url, progress=False) as client:
        headings = ["Table", "evi", "Bambi", "Times faster"]
        show("In brackets, the runs that counted.", headings, _rows(client, sys.argv[1:] or EASY + HARD))
