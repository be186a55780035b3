"""The public `sample` and `compare`. Their requests are the service's, and may also hold Python code."""

import functools
import operator
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

from pydantic import Field, create_model

from evi_service.engine import sampling
from evi_service.engine.catalogue import AnyTarget
from evi_service.engine.comparison import MOST_METHODS, ComparisonRequest, Curve, MethodRow, curve, table_row
from evi_service.engine.core.errors import InputError
from evi_service.engine.core.limits import Limits
from evi_service.engine.core.registry import ByName
from evi_service.engine.local.function import Function
from evi_service.engine.local.methods import REGISTERED
from evi_service.engine.methods import AnyMethod
from evi_service.engine.methods.auto import Auto
from evi_service.engine.methods.base import Method
from evi_service.engine.request import Experiment, SampleRequest
from evi_service.engine.result import Progress, Result
from evi_service.engine.tables.table import Table
from evi_service.engine.validation import validate

Request = TypeVar("Request", bound=Experiment)
LogDensity = Callable[[Any], Any]


@dataclass(frozen=True)
class Comparison:
    table: list[MethodRow]
    curves: list[Curve]
    results: dict[str, list[Result]]  # by the table's name for a method, one for each seed


def sample(
    request: SampleRequest | Mapping[str, Any] | LogDensity,
    tables: Mapping[str, Table] | None = None,
    progress: Callable[[Progress], None] | None = None,
    limits: Limits | None = None,
    **fields: Any,
) -> Result:
    """Run a request, which has the form of a job's. `tables` holds each table that it names as a dataset.

    In place of a request, give a log density, with `gradient`, `parameters` and the request's fields by name.
    `progress` is called up to twenty times a second, and may raise to stop the run.
    """
    return sampling.sample(_checked(SampleRequest, request, tables, fields), tables, progress, limits)


def compare(
    request: Mapping[str, Any] | LogDensity,
    tables: Mapping[str, Table] | None = None,
    limits: Limits | None = None,
    **fields: Any,
) -> Comparison:
    """Run each method with each seed, one after another. The arguments are as in `sample`."""
    runs = _checked(ComparisonRequest, request, tables, fields).runs(tables or {}, limits or Limits())
    results: dict[str, list[Result]] = defaultdict(list)
    for label, run in runs:
        results[label].append(sampling.sample(run, tables, None, limits))
    documents = [(label, [result.diagnostics for result in each]) for label, each in results.items()]
    return Comparison(
        [table_row(*each) for each in documents], [curve(*each) for each in documents], dict(results)
    )


def _checked(form: type[Request], request: Any, tables: Any, fields: dict[str, Any]) -> Request:
    if isinstance(request, form) and not fields:
        return request
    if callable(tables):
        raise InputError("Give the gradient by name: sample(log_density, gradient=…, parameters=…).")
    if callable(request):
        options = {name: fields.pop(name) for name in Function.model_fields if name in fields}
        request = {"target": {"log_density": request} | options}
    document = dict(request) | fields
    if isinstance(target := document.get("target"), Mapping) and "log_density" in target:
        document["target"] = {"name": "function", **target}
    elif not REGISTERED:
        return validate(form, document)
    widened: type[Request] = _widened(form, *REGISTERED.values())
    return validate(widened, document)


@functools.lru_cache(maxsize=4)
def _widened(form: type[Experiment], *registered: type[Method]) -> Any:
    targets, methods = AnyTarget | Function, functools.reduce(operator.or_, registered, AnyMethod)
    method: Any = Annotated[methods, ByName(methods)]
    fields: dict[str, Any] = {"target": (Annotated[targets, ByName(targets)], ...)}
    if form is ComparisonRequest:
        fields["methods"] = (list[method], Field(min_length=1, max_length=MOST_METHODS))
    else:
        fields["method"] = (method, Auto())
    return create_model(form.__name__, __base__=form, **fields)
