"""The default logistic regression against compiled NUTS, from BlackJAX and nutpie. Arguments choose tables."""

import statistics
import sys
from dataclasses import replace
from functools import partial
from math import inf

from benchmarks.support.cases import EASY, HARD, logistic_case
from benchmarks.support.measuring import require_data, show, timed
from benchmarks.support.peer_model import PeerModel
from benchmarks.support.peers import blackjax_nuts, compile_nutpie, nutpie_nuts
from benchmarks.support.racing import in_process, our_entry, time_peer, times_faster

OUR_RUNS_PER_PEER = 3
# BlackJAX's warm-up has too few draws for a dense mass matrix in more dimensions.
_MOST_DENSE = 100
_PEERS = ["BlackJAX, diagonal", "BlackJAX, dense", "nutpie, diagonal", "nutpie, low rank"]


def _peers(case):
    """On a hard table a peer takes long. So it has one run, whose time counts even if it is not accurate."""
    model, entry, hard = PeerModel(case), None, case.name in HARD
    for library in (partial(blackjax_nuts, model), partial(nutpie_nuts, model, compile_nutpie(model))):
        for correlated in (False, True):
            if correlated and library.func is blackjax_nuts and model.dim > _MOST_DENSE:
                yield None
                continue
            seeds, to_beat = (range(1), 0) if hard else (range(3), entry.seconds if correlated else inf)
            yield (entry := time_peer(partial(library, correlated), case.truth, seeds, to_beat))


def _race(case):
    """Ours runs after each peer, so that one slow moment of the machine does not decide its time."""
    run, peers, runs = in_process(case), [], []
    for peer in _peers(case):
        peers.append(peer)
        runs += [timed(partial(run, len(runs) + i)) for i in range(OUR_RUNS_PER_PEER)]
    return peers, our_entry(runs, case.truth)


def _ratio(case, ours, peers):
    peers = [replace(peer, counted=peer.runs) if case.name in HARD else peer for peer in peers if peer]
    return times_faster(ours, peers)


def _rows(names):
    ratios = []
    for case in map(logistic_case, names):
        peers, ours = _race(case)
        ratios.append([_ratio(case, ours, some) for some in (peers[:2], peers)])
        size = f"{case.name}, {len(case.design.train):,} × {len(case.truth['mean'])}"
        yield [size, ours, *(peer or "" for peer in peers), *(f"{ratio:.1f}" for ratio in ratios[-1])]
    means = (f"{statistics.geometric_mean(each):.1f}" for each in zip(*ratios, strict=True))
    yield ["Geometric mean", "", *[""] * len(_PEERS), *means]


if __name__ == "__main__":
    require_data()
    headings = ["Table", "evi", *_PEERS, "Times BlackJAX", "Times the fastest"]
    show("In brackets, the runs that counted.", headings, _rows(sys.argv[1:] or EASY + HARD))
