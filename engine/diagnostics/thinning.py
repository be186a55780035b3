"""Chooses particles from a larger pool of draws, so that little of the pool's accuracy is lost."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from evi_service.engine.core.models import Array
from evi_service.engine.diagnostics.mixing import TAILS, influences, standardised
from evi_service.engine.diagnostics.summary import sorted_quantile

# Brings a tail's share to the scale of a mean in sds: at a normal's 5% point the density is about 0.1,
# and a quantile is allowed about twice the error.
_TAIL_WEIGHT = 5


def representatives(pool: Array, count: int) -> NDArray[np.intp]:
    """`count` rows of `pool` (draws, parameters), one from each run of neighbours.

    Each is the one that best cancels the errors so far in the means, the variances and the tails' shares.
    """
    scores = standardised(pool)
    terms = influences(scores, np.sort(scores.T, axis=1))
    terms[2:] *= _TAIL_WEIGHT
    terms = terms.transpose(1, 0, 2).reshape(len(pool), -1)
    own = np.einsum("nd,nd->n", terms, terms) / 2
    edges = np.linspace(0, len(pool), count + 1).round().astype(int).tolist()
    chosen = np.array(edges[:-1])
    excess = terms[chosen].sum(axis=0)
    for slot, (first, last) in enumerate(pairwise(edges)):
        if last - first > 1:
            excess -= terms[first]
            chosen[slot] = best = first + (terms[first:last] @ excess + own[first:last]).argmin()
            excess += terms[best]
    return chosen


def discrepancies(particles: Array, pool: Array) -> Array:
    """(4, parameters): how far the particles' means, sds and tail quantiles are from the pool's, in its sds."""
    ours, theirs = _statistics(particles), _statistics(pool)
    return np.asarray(np.abs(ours - theirs) / np.maximum(theirs[1], 1e-10 * np.abs(theirs[0]) + 1e-300))


def _statistics(values: Array) -> Array:
    ordered = np.sort(values.T, axis=1)
    tails = [sorted_quantile(ordered, level) for level in TAILS]
    return np.stack([ordered.mean(axis=1), ordered.std(axis=1), *tails])
