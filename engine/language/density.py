"""A graph's potential as a density that the methods can evaluate."""

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.language.gradients import MASKING, gradient
from evi_service.engine.language.graph import Node, ancestors
from evi_service.engine.language.program import Program
from evi_service.engine.targets.density import Density
from evi_service.engine.targets.unknown.target import finite_or, tidied


class GraphDensity(Density):
    def __init__(self, point: Node, potential: Node) -> None:
        self.dim, slope = point.size, gradient(potential, point)
        self._potential, self._gradient = Program(point, [potential]), Program(point, [slope])
        self._both = Program(point, [potential, slope])
        self.cost = self._both.values
        self._masked_gradient = None
        if any(node.op in MASKING for node in ancestors([potential])):
            self._masked_gradient = Program(point, [gradient(potential, point, masked=True)])

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        potential, slope = self._both(points)
        return tidied(potential[:, 0], self._mended(points, slope))

    def potential(self, points: Array) -> Array:
        return finite_or(self._potential(points)[0][:, 0], np.inf)

    def gradient(self, points: Array) -> Array:
        return finite_or(self._mended(points, self._gradient(points)[0]), 0)

    def _mended(self, points: Array, slope: Array) -> Array:
        """A branch that `where` passes over may be NaN. Only then is the slower gradient needed."""
        if self._masked_gradient and not np.isfinite(slope).all():
            rows = ~np.isfinite(slope).all(axis=1)
            slope[rows] = self._masked_gradient(points[rows])[0]
        return slope
