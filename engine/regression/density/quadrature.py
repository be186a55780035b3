"""The mean loss of a `Ridge` family's rows under a Gaussian. Each row needs only a one-dimensional integral."""

import functools

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.regression.density.lifted import LiftedRows
from evi_service.engine.regression.families.base import Ridge


@functools.cache
def hermite_rule(count: int) -> tuple[Array, Array]:
    """Nodes and weights for the mean of a function of one standard normal variable."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


class Quadrature:
    def __init__(self, family: Ridge, rows: LiftedRows, count: int) -> None:
        """With `count` nodes for each row."""
        self._family, self._rows, (nodes, self._masses) = family, rows, hermite_rule(count)
        self._nodes = np.array([np.ones(count), nodes], rows.dtype)

    def __call__(self, lifted: Array) -> tuple[Array, ...]:
        """The loss and its gradient in `lifted`, whose columns are the Gaussian's axes and then its mean."""
        rows, count = self._rows, len(self._masses)
        moments = (self._nodes * self._masses).astype(rows.dtype)

        def terms(_: slice, block: LiftedRows) -> tuple[Array, Array]:
            spread = block.cells @ lifted
            reach = np.sqrt(np.vecdot(spread[:, :-1], spread[:, :-1]))
            t = np.column_stack([spread[:, -1], reach]) @ self._nodes
            swept = self._family.sweep(t[None], block.y, block.weights, np.empty((count, 0)), with_loss=True)
            by_centre, by_reach = block.weighted(moments @ swept.slopes[0].T)
            spread *= (by_reach / (reach + 1e-30))[:, None]
            spread[:, -1] = by_centre
            return swept.loss @ self._masses, block.cells.T @ spread

        return rows.sum_blocks(terms, 5 * count + rows.dim * (1 + rows.cells_per_row / 16))
