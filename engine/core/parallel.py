"""Threads for large arrays, in a way that cannot change a result.

BLAS splits a sum differently for each thread count, and its idle threads spin, which starves other
workers. So BLAS runs on one thread, and large work is cut into pieces that depend on its size alone.
"""

import contextvars
import functools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from evi_service.engine.core.machine import usable_cores

T = TypeVar("T")

# Array elements in a piece: a millisecond or two of work, against 0.1 ms to hand it to a thread.
_PIECE_ELEMENTS = 1_500_000
# Elements that a core keeps in its own cache between the steps of a formula.
CACHE_ELEMENTS = 128_000


def single_threaded_blas() -> AbstractContextManager[object]:
    limit: AbstractContextManager[object] = _controller().limit(limits=1, user_api="blas")
    return limit


def slices(span: slice, size: int) -> Iterator[slice]:
    size = max(size, 1)
    return (slice(start, min(start + size, span.stop)) for start in range(span.start, span.stop, size))


def map_pieces(work: Callable[[slice], T], rows: int, width: int) -> Iterator[T]:
    """`work` on consecutive pieces of `rows` rows that each touch `width` elements, in order."""
    pieces = list(slices(slice(0, rows), _PIECE_ELEMENTS // width))
    threads = min(usable_cores(), len(pieces) // 2)
    if threads < 2:
        yield from map(work, pieces)
        return
    context = contextvars.copy_context()  # holds NumPy's error settings
    with ThreadPoolExecutor(threads) as pool:
        yield from pool.map(lambda piece: context.copy().run(work, piece), pieces)


@functools.cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
