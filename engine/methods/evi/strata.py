"""Even points from a pool of draws, in few dimensions."""

import numpy as np

from evi_service.engine.core.affine import Affine
from evi_service.engine.core.models import Array
from evi_service.engine.targets.base import Target

# Above this, the middles of the strata are much less spread than the draws.
MAX_STRATIFIED_DIM = 3
# Draws for each point. Many points need fewer, as the pool is large anyway.
_POOL_FOR_FEW, _POOL_FOR_MANY, _FEW = 16, 4, 1000


def stratified_draws(target: Target, frame: Affine, count: int, rng: np.random.Generator) -> Array:
    """Cut a pool of rough draws into `count` parts of equal mass, compact in `frame`. Each gives its middle draw."""
    pool = target.rough_draws(count * (_POOL_FOR_FEW if count <= _FEW else _POOL_FOR_MANY), rng)
    return frame(rng.permutation(np.array(_middles(frame.undo(pool), count))))


def _middles(pool: Array, count: int) -> list[Array]:
    squares = (pool - pool.sum(axis=0) / len(pool)) ** 2
    if count == 1:
        return [pool[squares.sum(axis=1).argmin()]]
    half = count // 2
    cut = len(pool) * half // count
    pool = pool[np.argpartition(pool[:, squares.sum(axis=0).argmax()], cut)]
    return _middles(pool[:cut], half) + _middles(pool[cut:], count - half)
