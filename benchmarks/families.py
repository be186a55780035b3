"""Each family's case against BlackJAX's NUTS, already compiled. Arguments choose cases."""

import statistics
import sys

from benchmarks.support.cases import family_case
from benchmarks.support.measuring import require_data, show
from benchmarks.support.peer_model import PeerModel
from benchmarks.support.peers import blackjax_nuts
from benchmarks.support.racing import in_process, time_ours, time_peer, times_faster
from tests.support.data import FAMILY_CASES

SEEDS = range(5)


def _rows(names):
    ratios = []
    for case in map(family_case, names):
        model = PeerModel(case)
        peers = [
            time_peer(lambda draws, m=model, d=dense: blackjax_nuts(m, d, draws), case.truth, SEEDS)
            for dense in (False, True)
        ]
        ours = time_ours(in_process(case), case.truth, SEEDS)
        ratios.append(times_faster(ours, peers))
        size = f"{case.name}, {len(model.x):,} × {model.dim}"
        yield [size, case.target["family"], ours, *peers, f"{ratios[-1]:.1f}"]
    yield ["Geometric mean", "", "", "", "", f"{statistics.geometric_mean(ratios):.1f}"]


if __name__ == "__main__":
    require_data()
    headings = ["Case", "Family", "evi", "BlackJAX, diagonal", "BlackJAX, dense", "Times faster"]
    show("In brackets, the runs that counted.", headings, _rows(sys.argv[1:] or FAMILY_CASES))
