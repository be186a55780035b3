"""Chooses particles from a larger pool of draws, so that little of the pool's accuracy is lost."""

import numpy as np
from numpy.typing import NDArray

from evi_service.engine.core.models import Array
from evi_service.engine.core.parallel import CACHE_ELEMENTS, slices
from evi_service.engine.diagnostics.mixing import TAILS, influences, standardised

# Brings a tail's share to the scale of a mean in sds: at a normal's 5% point the density is about 0.1,
# and a quantile is allowed about twice the error.
_TAIL_WEIGHT = 5
# Slots choose in this many turns. Those of one turn all lean the same way, which costs about its inverse in sds.
_BATCHES = 80


def statistics(values: Array) -> Array:
    """(4, parameters): the means, sds and tail quantiles of (count, parameters)."""
    blocks = slices(slice(0, values.shape[1]), CACHE_ELEMENTS // len(values))
    return np.hstack([standardised(values[:, block])[2] for block in blocks])


def representatives(pool: Array, count: int, known: Array | None = None) -> NDArray[np.intp]:
    """`count` rows of `pool` (draws, parameters), one from each run of neighbours. `known` is its `statistics`.

    Each is the one that best cancels the errors so far in the means, the variances and the tails' shares.
    """
    mean, sd, *tails = statistics(pool) if known is None else known
    varies = sd > 1e-13 * np.abs(mean)
    per_sd = 1 / np.where(varies, sd, np.inf)
    low, high = ((tails - mean) * per_sd).astype(np.float32)
    centre = np.outer([0, 0.5, TAILS[0], 1 - TAILS[1]], varies).astype(np.float32)[:, None]

    def terms_of(draws: Array) -> Array:
        terms = influences(((draws - mean) * per_sd).astype(np.float32), low, high)
        terms -= centre
        terms[2:] *= _TAIL_WEIGHT
        return terms.swapaxes(0, 1).reshape(len(draws), -1)

    edges = np.linspace(0, len(pool), count + 1).round().astype(int)
    chosen = edges[:-1].copy()
    parts = list(slices(slice(0, count), CACHE_ELEMENTS * count // (2 * pool.size)))
    excess = np.sum([terms_of(pool[chosen[part]]).sum(axis=0) for part in parts], axis=0)
    for part in parts if len(pool) > count else []:
        start = edges[part.start]
        terms = terms_of(pool[start : edges[part.stop]])
        own = np.vecdot(terms, terms) / 2
        ends = edges[part.start : part.stop + 1] - start
        # Each slot's candidates, of which the last is repeated to fill the row.
        rivals = np.minimum(ends[:-1, None] + np.arange(np.diff(ends).max()), ends[1:, None] - 1)
        for batch in slices(slice(0, len(rivals)), count // _BATCHES):
            held, candidates = terms[rivals[batch, 0]], terms[rivals[batch]]
            costs = np.matvec(candidates, excess - held) + own[rivals[batch]]
            best = rivals[batch][np.arange(len(held)), costs.argmin(axis=1)]
            excess += (terms[best] - held).sum(axis=0)
            chosen[part][batch] = start + best
    return chosen


def discrepancies(particles: Array, pool: Array, known: Array | None = None) -> Array:
    """(4, parameters): how far the particles' means, sds and tail quantiles are from the pool's, in its sds."""
    ours, theirs = statistics(particles), statistics(pool) if known is None else known
    return np.asarray(np.abs(ours - theirs) / np.maximum(theirs[1], 1e-10 * np.abs(theirs[0]) + 1e-300))
