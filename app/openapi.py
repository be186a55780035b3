"""The OpenAPI document: FastAPI's own, plus the bodies that the routes parse themselves."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from evi_service.app.problems import Problem
from evi_service.app.routes.answers import RankingRequest
from evi_service.app.routes.jobs import JobChange
from evi_service.engine.regression.answers.effects import EffectRequest
from evi_service.engine.regression.answers.prediction import PredictionRequest
from evi_service.engine.regression.answers.questions import RowsOptions
from evi_service.worker.records import ComparisonJobsRequest, JobRequest

BODY_MODELS: list[type[BaseModel]] = [
    JobRequest,
    JobChange,
    ComparisonJobsRequest,
    PredictionRequest,
    EffectRequest,
    RowsOptions,
    RankingRequest,
    Problem,
]


def describe(app: FastAPI, keyed: bool) -> dict[str, Any]:
    document = get_openapi(
        title=app.title, version=app.version, description=app.description, routes=app.routes
    )
    _, bodies = models_json_schema(
        [(model, "validation") for model in BODY_MODELS], ref_template="#/components/schemas/{model}"
    )
    document["components"]["schemas"] |= bodies["$defs"]
    _describe_the_uniform(document)
    if keyed:
        document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        document["security"] = [{"key": []}]
    return document


def _describe_the_uniform(document: dict[str, Any]) -> None:
    """What means the same everywhere: the `name` that selects a target, method or start, and the id in a path."""
    for schema in document["components"]["schemas"].values():
        if "const" in (name := schema.get("properties", {}).get("name", {})):
            name.setdefault("description", f"Selects {name['const']}. The other fields are its options.")
    for path, operations in document["paths"].items():
        for parameter in (
            each for operation in operations.values() for each in operation.get("parameters", [])
        ):
            if parameter["in"] == "path":
                parameter.setdefault("description", f"The id that POST {path.partition('/{')[0]} gave.")
