"""Bases of the engine's pydantic models, and its array type."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

Array = NDArray[np.floating[Any]]


class Options(BaseModel):
    """What a user sends: an unknown field, NaN and infinity are errors."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)


class Report(BaseModel):
    """What the engine answers: every field is always present in the JSON form."""

    model_config = ConfigDict(json_schema_serialization_defaults_required=True)
