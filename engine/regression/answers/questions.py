"""What every question to a finished regression shares: the rows that it is about, and an interval's level."""

from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.models import Array, Options
from evi_service.engine.diagnostics.summary import sorted_quantile
from evi_service.engine.regression.design.encoding import Encoding
from evi_service.engine.regression.design.planning import Selection, observed_rows, split, training_of
from evi_service.engine.tables.table import Table


class IntervalOptions(Options):
    level: float = Field(0.9, gt=0, lt=1, description="The credible interval's probability.")

    def interval(self, draws: Array) -> tuple[Array, Array]:
        """Its ends, over the last axis."""
        ordered = np.sort(draws).reshape(-1, draws.shape[-1])
        lower, upper = (sorted_quantile(ordered, (1 + side * self.level) / 2) for side in (-1, 1))
        return lower.reshape(draws.shape[:-1]), upper.reshape(draws.shape[:-1])


class RowsOptions(Options):
    dataset: str | None = Field(None, description="The id of an uploaded table.")
    rows: list[dict[str, Any]] | None = Field(
        None, min_length=1, description="Or rows, each as {column: value}."
    )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.dataset is not None and self.rows is not None:
            raise ValueError("give either `dataset` or `rows`")
        return self


def training_rows(encoding: Encoding, table: Table, field: str) -> Selection | None:
    """The rows that the model was fitted to, if `table` is the one that it was fitted on."""
    if encoding.training is None:
        return None
    try:
        selection, held_out = observed_rows(encoding, table, field), encoding.training.held_out
        selection = selection if held_out is None else split(selection, *held_out)[0]
    except InputError:
        return None
    found, known = training_of(encoding.response, selection, held_out), encoding.training
    return (
        selection
        if (found.rows_digest, found.outcome_digest) == (known.rows_digest, known.outcome_digest)
        else None
    )
