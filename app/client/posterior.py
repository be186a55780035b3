import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray


class Posterior:
    """A finished job. `particles` has a row for each particle, and a column for each of `parameters`."""

    def __init__(
        self,
        job_id: str,
        particles: NDArray[np.float64],
        diagnostics: dict[str, Any],
        predict: Callable[[Any, float, dict[str, Any]], dict[str, Any]],
    ) -> None:
        self.job_id, self.particles, self.diagnostics, self._predict = job_id, particles, diagnostics, predict
        self.parameters: list[str] = [row["name"] for row in diagnostics["summary"]]
        self.verdict: str = diagnostics["verdict"]
        self.reasons: list[str] = diagnostics["reasons"]
        self.warnings: list[str] = diagnostics["warnings"]

    def __repr__(self) -> str:
        lines = [f"Posterior of job {self.job_id}: {self.verdict}", *self.reasons, *self.warnings]
        if data := self.diagnostics["data"]:
            lines.append(f"Models P({data['label']} = {data['positive']}) on {data['rows_used']:,} rows.")
        return "\n".join(
            [*lines, str(self.summary().select("name", "mean", "sd", "q025", "q975", "probability_positive"))]
        )

    def __getitem__(self, parameter: str) -> NDArray[np.float64]:
        if parameter not in self.parameters:
            raise KeyError(f"There is no parameter {parameter!r}. There are {self.parameters}.")
        return self.particles[:, self.parameters.index(parameter)]

    def summary(self) -> pl.DataFrame:
        """A row for each parameter: mean, sd, quantiles, the chance of each sign and, for regression, odds ratios."""
        rows = [dict(row) for row in self.diagnostics["summary"]]
        for row in rows:
            row |= {f"odds_ratio_{key}": value for key, value in (row.pop("odds_ratio") or {}).items()}
        return pl.DataFrame(rows, infer_schema_length=None)

    def predict(self, data: Any, level: float = 0.9, read: dict[str, Any] | None = None) -> pl.DataFrame:
        """`probability`, `lower` and `upper` for each row of a path, a DataFrame or a list of dicts."""
        trained = self.diagnostics["data"] or {}
        answer = self._predict(
            data, level, {name: trained.get(name, []) for name in ("missing", "keep")} | (read or {})
        )
        for warning in answer["warnings"]:
            warnings.warn(warning, stacklevel=2)
        return pl.DataFrame(
            answer["predictions"], schema=dict.fromkeys(("probability", "lower", "upper"), pl.Float64)
        )

    def to_arviz(self) -> Any:
        """The particles as one chain. They are no time series, so R-hat and effective sizes do not apply."""
        try:
            import arviz
        except ImportError as error:
            raise ImportError(
                "ArviZ is not installed. Install evi-service with its `arviz` extra."
            ) from error
        draws = {name: self[name][None] for name in self.parameters}
        convert: Any = arviz.from_dict
        return (
            convert(posterior=draws) if arviz.__version__.startswith("0.") else convert({"posterior": draws})
        )
