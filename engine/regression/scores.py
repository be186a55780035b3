"""How well a regression's posterior predicts a set of rows."""

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.core.parallel import CACHE_ELEMENTS, map_pieces, slices
from evi_service.engine.regression.report import CalibrationBin, Scores

# Row-particle pairs to spend on a score, and the fewest particles to use. Means over rows need few.
_PAIRS, _MIN_PARTICLES = 500_000, 64
_BINS = 10


def chance_of_label(rows: Array, particles: Array) -> Array:
    """The posterior predictive probability of each row's own label. `rows` are as in `sweeps`."""
    used = particles[: max(_MIN_PARTICLES, _PAIRS // len(rows))]
    columns = np.ascontiguousarray(-2 * used.T, dtype=rows.dtype)
    average = np.full(len(used), 1 / len(used), rows.dtype)

    def chances(block: slice) -> Array:
        odds = rows[block] @ columns
        np.exp(odds.clip(-60, 60, out=odds), out=odds)
        odds += 1
        return np.asarray(np.reciprocal(odds, out=odds) @ average)

    def sweep(piece: slice) -> Array:
        return np.concatenate([chances(block) for block in slices(piece, CACHE_ELEMENTS // len(used))])

    return np.concatenate(list(map_pieces(sweep, len(rows), len(used))), dtype=np.float64).clip(0, 1)


def accuracy(chances: Array) -> float:
    return float((chances > 0.5).mean())


def log_likelihood(chances: Array) -> float:
    return float(np.log(chances).mean())


def score(rows: Array, positive: np.ndarray, particles: Array) -> Scores:
    chances = chance_of_label(rows, particles)
    predicted = np.where(positive, chances, 1 - chances)
    bins = np.minimum((predicted * _BINS).astype(np.intp), _BINS - 1)
    counts, sums, hits = (np.bincount(bins, weights, _BINS) for weights in (None, predicted, positive))
    return Scores(
        rows=len(rows),
        accuracy=accuracy(chances),
        log_likelihood=log_likelihood(chances),
        auc=_auc(predicted[positive], predicted[~positive]),
        brier=float(((1 - chances) ** 2).mean()),
        calibration=[
            CalibrationBin(rows=int(count), predicted=total / count, observed=hit / count)
            for count, total, hit in zip(counts, sums, hits, strict=True)
            if count
        ],
    )


def _auc(positives: Array, negatives: Array) -> float | None:
    """The chance that a positive row outranks a negative one, with ties counting half."""
    if not len(positives) or not len(negatives):
        return None
    positives, negatives = np.sort(positives), np.sort(negatives)
    beaten = np.searchsorted(negatives, positives, "left") + np.searchsorted(negatives, positives, "right")
    return float(beaten.mean() / (2 * len(negatives)))
