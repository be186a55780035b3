"""A result's particles, taken apart so that they can be applied to rows."""

import itertools
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.models import Array
from evi_service.engine.core.parallel import CACHE_ELEMENTS, map_pieces, product, slices
from evi_service.engine.regression.design.cells import UNKNOWN, Cells
from evi_service.engine.regression.design.encoding import Encoding, Group
from evi_service.engine.regression.design.matrices import Encoded, encode

T = TypeVar("T")

TYPICAL = UNKNOWN - 1  # in place of a row's level: no effect at all. UNKNOWN draws a new level's
# Design cells that are encoded at a time.
CHUNK_CELLS = 2_000_000


def require_regression(encoding: Encoding | None) -> Encoding:
    if encoding is None:
        raise InputError("Only the result of a regression can answer this. This one has another target.")
    return encoding


class Fitted:
    def __init__(self, encoding: Encoding, particles: Array) -> None:
        """`particles` are as they are reported."""
        self.encoding, self.family, self.count = encoding, encoding.family, len(particles)
        predictors, rest = len(self.family.predictors), particles.T

        def take(*shape: int) -> Array:
            nonlocal rest
            taken, rest = np.split(rest, [np.prod(shape)])
            return taken.reshape(*shape, self.count)

        self.coefficients = np.ascontiguousarray(take(predictors, len(encoding.names)))
        spreads = [take(predictors, group.width + len(group.pairs)) for group in encoding.groups]
        self.extras = take(len(self.family.extras)).T
        # For each group (predictors, width, levels + 2, count). The last two levels are TYPICAL and UNKNOWN.
        self._effects = []
        for seed, (group, spread) in enumerate(zip(encoding.groups, spreads, strict=True)):
            new = _new_level(group, spread, np.random.default_rng(seed))[:, :, None]
            known = take(predictors, group.width, group.size)
            self._effects.append(np.concatenate([known, np.zeros_like(new), new], axis=2))

    def eta(self, encoded: Encoded, rows: slice | np.ndarray = slice(None)) -> Array:
        """(predictors, rows, particles)"""
        whole = len(encoded.positions) == self.coefficients.shape[1]
        coefficients = self.coefficients if whole else self.coefficients[:, encoded.positions]
        matrix = encoded.matrix[rows]
        eta = product(matrix, coefficients[0])[None] if len(coefficients) == 1 else matrix @ coefficients
        if encoded.offset is not None:
            eta += encoded.offset[rows, None]
        for effects, membership in zip(self._effects, encoded.memberships, strict=True):
            for column, values in enumerate(membership.matrix[rows].T):
                eta += effects[:, column, membership.levels[rows]] * values[:, None]
        return eta

    def centre_effects(self, encoded: Encoded, weights: Array) -> None:
        """From now on, the known levels' effects average zero over these rows, in each particle."""
        for effects, membership in zip(self._effects, encoded.memberships, strict=True):
            known, own = membership.levels >= 0, effects[:, :, :TYPICAL]
            if known.any():
                shares = np.bincount(membership.levels[known], weights[known], own.shape[2])
                own -= (shares / shares.sum() @ own)[:, :, None]

    def map_blocks(
        self, work: Callable[[slice, Array], T], chunks: Iterator[tuple[slice, Encoded]]
    ) -> list[T]:
        """`work` on the rows and η of each block, in order. The blocks stay in the cache."""
        width = self.count * max(len(self.family.levels) - 1, 1)
        columns = self.coefficients.shape[1]
        # Each block reads all the coefficients, so a wide design needs taller ones.
        size = max(CACHE_ELEMENTS // 4 // width, 16, min(columns // 4, 256))
        done: list[T] = []
        for chunk, encoded in chunks:

            def on_piece(piece: slice, start: int = chunk.start, encoded: Encoded = encoded) -> list[T]:
                blocks = slices(piece, size)
                return [work(slice(start + b.start, start + b.stop), self.eta(encoded, b)) for b in blocks]

            with np.errstate(all="ignore"):
                done += itertools.chain(
                    *map_pieces(on_piece, len(encoded.matrix), (4 + columns // 32) * width)
                )
        return done


def encoded_chunks(encoding: Encoding, cells: Cells) -> Iterator[tuple[slice, Encoded]]:
    for chunk in slices(slice(0, len(cells)), max(CHUNK_CELLS // (len(encoding.names) + 1), 4096)):
        yield chunk, encode(encoding, cells if chunk.stop - chunk.start == len(cells) else cells.take(chunk))


def _new_level(group: Group, spreads: Array, rng: np.random.Generator) -> Array:
    """(predictors, width, count): for each particle, the effects of one more level of its population."""
    predictors, _, count = spreads.shape
    noise = rng.standard_normal((predictors, count, group.width, 1))
    noise[:, 1::2] = -noise[:, : count - 1 : 2]
    if group.pairs:
        correlations = np.tile(np.eye(group.width) * (1 + 1e-9), (predictors, count, 1, 1))
        above, below = np.transpose(group.pairs)
        correlations[..., below, above] = spreads[:, group.width :].mT
        noise = np.linalg.cholesky(correlations) @ noise
    return np.asarray(noise[..., 0].mT * spreads[:, : group.width])
