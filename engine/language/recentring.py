"""Takes the funnel out of `x ~ normal(mu, tau)`, by an exact change of variables.

Suppose that the rest of the model holds an element of x near a with precision I. Then, with s = 1 / (1 + I·tau²),

    x = mu + (1 − s)·(a − mu) + √s·tau·z

leaves z close to N(0, 1) whatever tau is. With little data that is the usual non-centred form, and with much the
centred one. Any a and I give the same posterior: good ones only make it easier to sample.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from evi_service.engine.core.errors import LimitError
from evi_service.engine.core.limits import Limits
from evi_service.engine.core.models import Array
from evi_service.engine.language import arrays
from evi_service.engine.language.density import GraphDensity
from evi_service.engine.language.elementwise import (
    add,
    call,
    divide,
    log,
    multiply,
    negative,
    power,
    subtract,
)
from evi_service.engine.language.graph import Graph, Node, ancestors
from evi_service.engine.language.program import Program
from evi_service.engine.language.translation import Hierarchy, Translation
from evi_service.engine.targets.unknown.descent import descend

_ROUNDS, _STARTS, _TRIALS = 3, 4, 50
_DIFFERENCE = 1e-3  # of z
# Newton's step to a is cut to this many sds, as it goes anywhere if there is next to no curvature.
_LONGEST_STEP = 4.0


class Recentring:
    """`centres` and `precisions` are a and I for each coordinate of the model as it was declared."""

    def __init__(
        self,
        model: Translation,
        levels: Sequence[Hierarchy],
        centres: Array,
        precisions: Array,
        limits: Limits,
    ) -> None:
        self.names, self._levels = [level.name for level in levels], levels
        self._centres, self._precisions = centres, precisions
        graph = Graph(limits)
        point = graph.input(model.point.size)
        copies, log_sds = {model.point: point}, []
        for level in levels:
            mu, tau = (graph.copy(node, copies) for node in (level.location, level.scale))
            a, precision = (graph.constant(each[level.places]) for each in (centres, precisions))
            odds = multiply(precision, power(tau, 2))
            share = divide(1, add(1, odds))
            sd = multiply(tau, call("sqrt", share))
            z = arrays.take(point, arrays.Positions(level.places, point.size))
            # Kept apart from mu, which would round it away where tau is tiny.
            offset = copies[level.offset] = add(
                multiply(multiply(odds, share), subtract(a, mu)), multiply(sd, z)
            )
            copies[level.free] = add(mu, offset)
            log_sds.append(arrays.total(log(sd)))
        self.density = GraphDensity(point, subtract(graph.copy(model.potential, copies), add(*log_sds)))
        self._values = Program(point, [copies[level.free] for level in levels])
        self._priors = Program(
            model.point, [node for level in levels for node in (level.location, level.scale)]
        )

    def declared(self, points: Array) -> Array:
        """From the new coordinates to those in which the model was declared."""
        points = points.copy()
        for level, values in zip(self._levels, self._values(points), strict=True):
            points[:, level.places.ravel()] = values
        return points

    def recentred(self, points: Array) -> Array:
        priors, result = iter(self._priors(points)), points.copy()
        for level in self._levels:
            mu, tau = (_spread(next(priors), node, level) for node in (level.location, level.scale))
            places = level.places.ravel()
            share = 1 / (1 + self._precisions[places] * tau**2)
            offset = points[:, places] - mu - (1 - share) * (self._centres[places] - mu)
            result[:, places] = offset / (np.sqrt(share) * tau)
        return result


def recentre(model: Translation, longest: Array, limits: Limits) -> Recentring | None:
    """In turn, find the mode in the new coordinates, and measure a and I there. None if there is nothing to do."""
    if levels := _in_order(model.hierarchies):
        with suppress(LimitError), np.errstate(all="ignore"):
            return _fitted(model, levels, longest, limits)
    return None


def _fitted(model: Translation, levels: list[Hierarchy], longest: Array, limits: Limits) -> Recentring:
    graph, dim = Graph(limits), model.point.size
    copies = {model.point: graph.input(dim)} | {level.term: graph.constant(0) for level in levels}
    rest = GraphDensity(copies[model.point], negative(graph.copy(model.log_density, copies)))
    places = np.concatenate([level.places.ravel() for level in levels])
    centres, precisions = np.zeros((2, dim))
    recentring = Recentring(model, levels, centres, precisions, limits)
    starts: Array = np.random.default_rng(0).uniform(-1, 1, (_STARTS, dim))
    for _ in range(_ROUNDS):
        ends, heights = descend(recentring.density, starts, _TRIALS, longest)
        if not np.isfinite(heights.min()):
            break
        best = ends[[heights.argmin()]]
        point = recentring.declared(best)[0]
        steps = (recentring.declared(best + _DIFFERENCE * np.isin(np.arange(dim), places))[0] - point)[places]
        probes = np.tile(point, (len(places) + 1, 1))
        probes[np.arange(len(places)), places] += steps
        slopes = rest.gradient(probes)[:, places]
        curvatures = np.nan_to_num((slopes.diagonal() - slopes[-1]) / steps, posinf=0).clip(0, 1e30)
        newton = np.nan_to_num((slopes[-1] / curvatures**0.5).clip(-_LONGEST_STEP, _LONGEST_STEP))
        centres, precisions = point.copy(), np.zeros(dim)
        centres[places] -= np.where(curvatures > 0, newton / curvatures**0.5, 0)
        precisions[places] = curvatures
        declared, recentring = (
            recentring.declared(ends),
            Recentring(model, levels, centres, precisions, limits),
        )
        starts = recentring.recentred(declared)
    return recentring


def _in_order(hierarchies: Sequence[Hierarchy]) -> list[Hierarchy]:
    """Each after those that its mu and tau depend on. One that depends on itself, as in a random walk, is left out."""
    waiting = {level: set(ancestors([level.location, level.scale])) for level in hierarchies}
    waiting = {level: above for level, above in waiting.items() if level.free not in above}
    ordered: list[Hierarchy] = []
    while True:
        pending = {level.free for level in waiting}
        if not (ready := [level for level, above in waiting.items() if pending.isdisjoint(above)]):
            return ordered
        ordered += ready
        waiting = {level: above for level, above in waiting.items() if level not in ready}


def _spread(values: Array, node: Node, level: Hierarchy) -> Array:
    """A node's values (count, its size), as one for each element of the level's parameter."""
    shape = level.free.shape
    aligned = values.reshape(len(values), *(1,) * (len(shape) - len(node.shape)), *node.shape)
    return np.broadcast_to(aligned, (len(values), *shape)).reshape(len(values), level.free.size)
