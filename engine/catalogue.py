"""The targets and methods on offer, described from their option models."""

import inspect
from typing import Any

from pydantic import Field

from evi_service.engine.core.models import Report
from evi_service.engine.core.registry import members
from evi_service.engine.language.target import Model
from evi_service.engine.methods import AnyMethod
from evi_service.engine.regression.options import AnyRegression
from evi_service.engine.targets import AnyBuiltIn

AnyTarget = AnyBuiltIn | AnyRegression | Model


class Entry(Report):
    name: str = Field(description="What a request calls it.")
    description: str = Field(description="What it is, and when to use it.")
    options: dict[str, Any] = Field(description="A JSON Schema of its options.")


def _entries(union: Any) -> list[Entry]:
    return [
        Entry(name=name, description=inspect.getdoc(model) or "", options=model.model_json_schema())
        for name, model in members(union).items()
    ]


def targets() -> list[Entry]:
    return _entries(AnyTarget)


def methods() -> list[Entry]:
    return _entries(AnyMethod)
