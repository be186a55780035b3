"""`sweep_rows` for rows that a `Ridge` family sweeps hundreds of times. Their blocks are cut once, beforehand."""

import numpy as np
from scipy import sparse

from evi_service.engine.core.models import Array
from evi_service.engine.core.parallel import CACHE_ELEMENTS, map_pieces, slices
from evi_service.engine.regression.density.lifted import LiftedRows
from evi_service.engine.regression.density.sweeps import MAX_BLOCK_ROWS, pair_cost
from evi_service.engine.regression.families.base import Ridge


class RepeatedSweep:
    def __init__(self, family: Ridge, rows: LiftedRows) -> None:
        self._family, self._rows, gathered = family, rows, rows.lift is not None
        # An even number of like blocks, for two cores; and whole multiples of 64 rows, for the logistic loss.
        count = 2 * -(-len(rows) // (2 * MAX_BLOCK_ROWS)) if len(rows) > 1.25 * MAX_BLOCK_ROWS else 1
        size = -(-len(rows) // (64 * count)) * 64
        self._cost = size * pair_cost(32 if gathered else rows.dim)
        self._at_once, self._blocks = max(CACHE_ELEMENTS // max(size, 1), 256), []
        for span in slices(slice(0, len(rows)), size):
            own = (block := rows.take(span)).cells
            back = own if block.weights is None else own * block.weights[:, None]
            self._blocks.append(
                (block.y, block.weights, own, (sparse.csr_array(back) if gathered else back).T)
            )

    def __call__(self, coefficients: Array, with_loss: bool, with_gradient: bool) -> tuple[Array, Array]:
        """`coefficients` and the gradient are (width, count). What is not asked for may be zero."""
        count = coefficients.shape[1]
        if count > self._at_once:
            parts = [
                self(coefficients[:, each], with_loss, with_gradient)
                for each in slices(slice(0, count), self._at_once)
            ]
            return np.concatenate([loss for loss, _ in parts]), np.hstack([gradient for _, gradient in parts])
        lifted, extras = self._rows.lifted(coefficients), np.empty((count, 0))

        def sweep(piece: slice) -> tuple[Array, Array]:
            loss, gradient = np.zeros(count), np.zeros(lifted.shape, lifted.dtype)
            for y, weights, cells, back in self._blocks[piece]:
                swept = self._family.sweep((cells @ lifted)[None], y, weights, extras, with_loss)
                loss += swept.loss
                if with_gradient:
                    gradient += back @ swept.slopes[0]
            return loss, gradient

        (loss, gradient), *others = (
            [sweep(slice(None))]
            if len(self._blocks) < 2
            else map_pieces(sweep, len(self._blocks), int(self._cost * count), eager=True)
        )
        for more_loss, more_gradient in others:
            loss += more_loss
            gradient += more_gradient
        return loss, self._rows.lowered(gradient) if with_gradient else np.zeros_like(coefficients)
