"""Draws in ArviZ's form."""

from collections.abc import Mapping
from typing import Any

import numpy as np


def as_inference_data(
    parameters: list[str], particles: np.ndarray, outcome: str, draws: Mapping[str, np.ndarray] | None
) -> Any:
    """One chain. The particles are no time series, so ArviZ's R-hat and effective sizes do not apply."""
    try:
        import arviz
    except ImportError as error:
        raise ImportError("ArviZ is not installed. Install evi-service with its `arviz` extra.") from error
    groups = {"posterior": dict(zip(parameters, particles.T[:, None], strict=True))}
    labels = {}
    if draws is not None:
        groups |= {
            "log_likelihood": {outcome: draws["log_likelihood"][None]},
            "posterior_predictive": {outcome: draws["predictive"][None]},
            "observed_data": {outcome: draws["observed"]},
        }
        if outcome not in parameters and "row" not in (outcome, *parameters):
            labels = {"dims": {outcome: ["row"]}, "coords": {"row": draws["row"]}}
    convert: Any = arviz.from_dict
    return convert(**groups, **labels) if arviz.__version__.startswith("0.") else convert(groups, **labels)
