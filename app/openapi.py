"""The OpenAPI document: FastAPI's own, plus the bodies that the routes parse themselves."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from evi_service.app.problems import Problem
from evi_service.app.routes.answers import RankingRequest
from evi_service.engine.regression.answers.effects import EffectRequest
from evi_service.engine.regression.answers.prediction import PredictionRequest
from evi_service.engine.regression.answers.questions import RowsOptions
from evi_service.worker.records import ComparisonJobsRequest, JobRequest

BODY_MODELS: list[type[BaseModel]] = [
    JobRequest,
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
    if keyed:
        document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        document["security"] = [{"key": []}]
    return document
