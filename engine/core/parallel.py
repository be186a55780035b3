"""Threads for large arrays, in a way that cannot change a result.

BLAS splits a sum differently for each thread count, and its idle threads spin, which starves other
workers. So BLAS runs on one thread, and large work is cut into pieces that depend on its size alone.
"""

import contextvars
import functools
import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from evi_service.engine.core.machine import usable_cores
from evi_service.engine.core.models import Array

T = TypeVar("T")

# Array elements in a piece: a millisecond or two of work, against up to 0.3 ms to hand it to a thread.
_PIECE_ELEMENTS, _EAGER_ELEMENTS = 1_500_000, 800_000
# Elements that a core keeps in its own cache between the steps of a formula.
CACHE_ELEMENTS = 128_000
_PRODUCTS_PER_ELEMENT = 32
_SHARED_PRODUCT = _PRODUCTS_PER_ELEMENT * _PIECE_ELEMENTS


def single_threaded_blas() -> AbstractContextManager[object]:
    limit: AbstractContextManager[object] = _controller().limit(limits=1, user_api="blas")
    return limit


def slices(span: slice, size: int) -> Iterator[slice]:
    size = max(size, 1)
    return (slice(start, min(start + size, span.stop)) for start in range(span.start, span.stop, size))


def map_pieces(work: Callable[[slice], T], rows: int, width: int, eager: bool = False) -> Iterator[T]:
    """`work` on consecutive pieces of `rows` rows that each touch `width` elements, in order.

    Work that is nearly all in a few long NumPy calls is `eager`: threads then pay for less of it.
    """
    count = rows * width / _PIECE_ELEMENTS
    shared = rows * width >= (_EAGER_ELEMENTS if eager else 4 * _PIECE_ELEMENTS)
    pieces = list(slices(slice(0, rows), math.ceil(rows / (2 * math.ceil(count / 2))) if shared else rows))
    threads = min(usable_cores(), len(pieces)) if shared else 1
    for turn in slices(slice(0, len(pieces)), threads):
        own, *others = pieces[turn]
        # The context holds NumPy's error settings.
        helped = [_helpers(os.getpid()).submit(contextvars.copy_context().run, work, each) for each in others]
        yield work(own)
        for piece, future in zip(others, helped, strict=True):
            # Where every core is busy no helper will have begun, and waiting for one would be slower.
            yield work(piece) if future.cancel() else future.result()


def product(left: Array, right: Array) -> Array:
    """left·right. Large matrices are cut along the longer side of the answer."""
    if left.ndim != 2 or right.ndim != 2 or left.size * right.shape[1] < _SHARED_PRODUCT:
        return left @ right
    answer = out = np.empty((len(left), right.shape[1]), np.result_type(left, right))
    if len(left) < right.shape[1]:
        left, right, out = right.T, left.T, out.T
    # Each piece reads all of `right`, so there are only a few.
    width = min(right.size // _PRODUCTS_PER_ELEMENT, 4 * _PIECE_ELEMENTS // len(left))
    list(map_pieces(lambda rows: np.matmul(left[rows], right, out=out[rows]), len(left), width, eager=True))
    return answer


@functools.cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """A forked process inherits no threads, so it needs a pool of its own."""
    return ThreadPoolExecutor(max(usable_cores() - 1, 1))


@functools.cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
