"""For each particle and observed row, the log likelihood and a replicated outcome: what ArviZ works from."""

import numpy as np

from evi_service.engine.core.limits import Limits
from evi_service.engine.core.models import Array
from evi_service.engine.regression.answers.fitted import Fitted, encoded_chunks
from evi_service.engine.regression.answers.questions import training_rows
from evi_service.engine.regression.design.encoding import Encoding
from evi_service.engine.regression.design.planning import observed_rows
from evi_service.engine.tables.table import Table

# A pair takes this many design cells' memory, on its way out.
_CELLS_PER_PAIR = 5


def pointwise_draws(
    encoding: Encoding, particles: Array, table: Table, limits: Limits, field: str = "rows"
) -> dict[str, np.ndarray]:
    """`log_likelihood` and `predictive` (particles, rows); `observed` and `row` (rows,). A weight repeats its row."""
    selection = training_rows(encoding, table, field) or observed_rows(encoding, table, field)
    repeats, fitted = selection.outcome.repeats, Fitted(encoding, particles)
    cure, size = "Send some of the rows.", _CELLS_PER_PAIR * int(repeats.sum()) * len(particles)
    limits.enforce("max_design_cells", size, f"{_CELLS_PER_PAIR} times rows times particles", cure, field)
    source = np.repeat(np.arange(len(selection)), repeats.astype(np.intp))
    (logs, predictive), starts = (
        np.empty((2, len(source), len(particles))),
        np.append(0, np.cumsum(repeats)).astype(np.intp),
    )

    def draw(block: slice, eta: Array) -> None:
        span = slice(starts[block.start], starts[block.stop])
        outcome, eta = selection.outcome.take(source[span]), eta[:, source[span] - block.start]
        logs[span] = fitted.family.log_density(eta, outcome, fitted.extras)
        predictive[span] = fitted.family.simulate(
            eta, outcome.trials, fitted.extras, np.random.default_rng(block.start)
        )

    fitted.map_blocks(draw, encoded_chunks(encoding, selection.cells))
    return {
        "log_likelihood": logs.T,
        "predictive": predictive.T,
        "observed": selection.outcome.y[source],
        "row": selection.cells.rows[source] + 1,
    }
