"""Where a density is written as a mixture, each part's own peak: a narrow one is all but hidden in the whole."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from evi_service.engine.core.errors import LimitError
from evi_service.engine.core.limits import Limits
from evi_service.engine.core.models import Array
from evi_service.engine.language import arrays
from evi_service.engine.language.density import GraphDensity
from evi_service.engine.language.graph import Graph, Node, ancestors
from evi_service.engine.language.translation import Translation
from evi_service.engine.targets.unknown.descent import descend

_MOST_PARTS, _STARTS, _TRIALS = 32, 2, 30
_MIXING = ("logaddexp", "logsumexp")


def peaks_of_parts(model: Translation, longest: Array, limits: Limits) -> Array:
    """(count, dim): where descents end on the model with one part in place of a whole mixture."""
    peaks: list[Array] = [np.zeros((0, model.point.size))]
    rng = np.random.default_rng(0)
    with suppress(LimitError):
        for mixture, part, position in islice(_parts(model), _MOST_PARTS):
            graph = Graph(limits)
            copies = {model.point: graph.input(model.point.size)}
            alone = graph.copy(part, copies)
            if position is not None:
                places = np.arange(part.size).reshape(part.shape)
                alone = arrays.take(alone, arrays.Positions(_along(places, mixture, position), part.size))
            copies[mixture] = arrays.broadcast(alone, mixture.shape)
            density = GraphDensity(copies[model.point], graph.copy(model.potential, copies))
            peaks.append(descend(density, rng.uniform(-1, 1, (_STARTS, density.dim)), _TRIALS, longest)[0])
    return np.vstack(peaks)


def _parts(model: Translation) -> Iterator[tuple[Node, Node, int | None]]:
    """A mixture, an argument, and for a logsumexp a position in that. Mixtures for each row of data are passed over."""
    nodes = ancestors([model.log_density])
    mixtures = [node for node in nodes if node.op in _MIXING and node.size <= model.point.size]
    mixtures = [node for node in mixtures if all(arg.value is None for arg in node.args)]
    inner = {arg for node in mixtures for arg in node.args}
    for mixture in (node for node in mixtures if node not in inner):
        if mixture.op == "logsumexp":
            yield from ((mixture, mixture.args[0], k) for k in range(mixture.args[0].size // mixture.size))
            continue
        waiting, seen = list(mixture.args), set()
        while waiting:
            if (part := waiting.pop()) not in seen and part.op == "logaddexp":
                waiting += part.args
            elif part not in seen:
                yield mixture, part, None
            seen.add(part)


def _along(places: np.ndarray, mixture: Node, position: int) -> np.ndarray:
    """The places of one term of each sum, in the mixture's shape."""
    terms = tuple(whole if kept == 1 else 1 for whole, kept in zip(places.shape, mixture.shape, strict=True))
    index = np.unravel_index(position, terms)
    return places[
        (*(slice(i, i + 1) if n > 1 else slice(None) for i, n in zip(index, terms, strict=True)), ...)
    ]
