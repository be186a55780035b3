"""Computes some nodes of a graph at many points."""

from collections.abc import Sequence

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.core.parallel import CACHE_ELEMENTS
from evi_service.engine.language.graph import Node, ancestors

# Points are taken in batches that keep an array in the cache. But with fewer than this many, NumPy's inner
# loops are too short to be fast, and only the need for memory makes a batch smaller.
_FEWEST_POINTS = 32
BATCH_VALUES = 32_000_000


class Program:
    def __init__(self, point: Node, outputs: Sequence[Node]) -> None:
        nodes = ancestors([point, *outputs])
        slots = {node: slot for slot, node in enumerate(nodes)}
        last_use = {arg: node for node in nodes for arg in node.args if arg not in outputs}
        self._constants = [node.value for node in nodes]
        self._steps = [
            (
                node.function,
                [slots[arg] for arg in node.args],
                slots[node],
                [slots[arg] for arg in node.args if last_use.get(arg) is node],
            )
            for node in nodes
            if node.function is not None
        ]
        self._input, self._outputs = slots[point], [(slots[node], node.size) for node in outputs]
        sizes = [node.size for node in nodes if node.value is None]
        self.values = sum(sizes)  # that one point costs
        cached = max(CACHE_ELEMENTS // 2 // max(sizes), _FEWEST_POINTS)
        self._batch = max(min(cached, BATCH_VALUES // self.values), 1)

    def __call__(self, points: Array) -> list[Array]:
        """For points (count, dim), each output as (count, its size)."""
        results: list[Array] = [np.empty((len(points), size)) for _, size in self._outputs]
        with np.errstate(all="ignore"):
            for first in range(0, len(points), self._batch):
                batch = slice(first, first + self._batch)
                values = self._constants.copy()
                values[self._input] = np.ascontiguousarray(points[batch].T, float)
                for function, args, slot, finished in self._steps:
                    values[slot] = function(*[values[arg] for arg in args])
                    for arg in finished:
                        values[arg] = None
                for result, (slot, size) in zip(results, self._outputs, strict=True):
                    result[batch] = np.asarray(values[slot]).reshape(size, -1).T
        return results
