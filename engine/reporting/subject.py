"""The result that a report is about."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from evi_service.engine.core.limits import Limits
from evi_service.engine.core.models import Array
from evi_service.engine.regression.answers.questions import training_rows
from evi_service.engine.regression.design.encoding import Encoding
from evi_service.engine.regression.design.planning import Selection
from evi_service.engine.reporting.numbers import round_step, short
from evi_service.engine.result import Diagnostics
from evi_service.engine.tables.table import Table


class Estimate(NamedTuple):
    name: str
    mean: float
    median: float
    sd: float
    low: float
    high: float
    positive: float  # the probability that it is above zero
    mcse: float | None

    @property
    def span(self) -> tuple[float, float, float]:
        return self.mean, self.low, self.high


@dataclass(frozen=True)
class Subject:
    diagnostics: Diagnostics
    particles: Array
    encoding: Encoding | None
    table: Table | None  # None also where a regression's table is no longer to be had
    request: dict[str, Any]
    name: str | None = None
    level: float = 0.95
    limits: Limits = field(default_factory=Limits)

    @property
    def regression(self) -> Encoding:
        assert self.encoding is not None
        return self.encoding

    @cached_property
    def training(self) -> Selection | None:
        if self.encoding is None or self.table is None:
            return None
        return training_rows(self.encoding, self.table, "table")

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        lows, highs = self.interval(self.particles).tolist()
        return {
            row.name: Estimate(
                row.name, row.mean, row.q50, row.sd, low, high, row.probability_positive, row.mcse
            )
            for row, low, high in zip(self.diagnostics.summary, lows, highs, strict=True)
        }

    def interval(self, draws: Array) -> Array:
        """Its two ends, over the first axis."""
        return np.quantile(draws, [(1 - self.level) / 2, (1 + self.level) / 2], axis=0)

    @property
    def percent(self) -> str:
        return f"{short(100 * self.level)}%"

    @property
    def ends(self) -> list[str]:
        """Headings for an interval's ends."""
        return [f"{short(50 + side * 50 * self.level, 5)}%" for side in (-1, 1)]

    def step(self, name: str, sd: float) -> float:
        """A round change in a column or term, for saying what it does."""
        found = [column for column in self.table.info.columns if column.name == name] if self.table else []
        whole = bool(self.table and found and self.table.values(found[0]).dtype.is_integer())
        return round_step(sd, whole)
