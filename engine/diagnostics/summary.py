"""Each parameter's moments and quantiles."""

import math
from typing import Literal

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.diagnostics.report import OddsRatio, ParameterSummary

_QUANTILES = {"q025": 0.025, "q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95, "q975": 0.975}


def summarise(names: list[str], particles: Array) -> list[ParameterSummary]:
    ordered = np.sort(particles.T, axis=1)
    columns = {
        "mean": ordered.mean(axis=1),
        "sd": ordered.std(axis=1, ddof=1),
        "probability_positive": (ordered > 0).mean(axis=1),
        "probability_negative": (ordered < 0).mean(axis=1),
    } | {key: sorted_quantile(ordered, level) for key, level in _QUANTILES.items()}
    rows = zip(names, np.column_stack(list(columns.values())).tolist(), strict=True)
    return [ParameterSummary(name=name, **dict(zip(columns, values, strict=True))) for name, values in rows]


def add_ratios(summary: list[ParameterSummary], field: Literal["odds_ratio", "rate_ratio"]) -> None:
    for row in summary:
        setattr(row, field, OddsRatio(q025=_ratio(row.q025), q50=_ratio(row.q50), q975=_ratio(row.q975)))


def add_monte_carlo_errors(summary: list[ParameterSummary], effective_sizes: Array | float | None) -> None:
    if effective_sizes is not None:
        for row, size in zip(summary, np.broadcast_to(effective_sizes, len(summary)).tolist(), strict=True):
            row.mcse = row.sd / math.sqrt(size) if size > 0 else None


def sorted_quantile(ordered: Array, level: float) -> Array:
    """NumPy's default quantile of each row, for rows that are sorted already."""
    position = level * (ordered.shape[1] - 1)
    below, above = ordered[:, math.floor(position)], ordered[:, math.ceil(position)]
    return np.asarray(below + position % 1 * (above - below))


def _ratio(coefficient: float) -> float | None:
    return math.exp(coefficient) if coefficient < 700 else None
