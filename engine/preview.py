"""What a request would do, without running it."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field

from evi_service.engine.core.limits import Limits
from evi_service.engine.core.models import Report
from evi_service.engine.regression.concerns.levels import beside_concerns
from evi_service.engine.regression.concerns.review import review
from evi_service.engine.regression.outline import ColumnUse, column_uses, data_used, written_formula
from evi_service.engine.regression.report import Concern, DataUsed
from evi_service.engine.regression.target import Regression
from evi_service.engine.request import SampleRequest, settle
from evi_service.engine.tables.table import Table
from evi_service.engine.validation import validate


class Plan(Report):
    parameters: list[str] = Field(description="The names that the result will have, in order.")
    method: str = Field(description="The method that would run.")
    particles: int = Field(description="How many it would give.")
    formula: str | None = Field(None, description="Regression: the model, with every term written out.")
    data: DataUsed | None = Field(
        None, description="Regression: as in the diagnostics, but without `scales`."
    )
    columns: list[ColumnUse] = Field([], description="Regression: every column of the table, in its order.")
    concerns: list[Concern] = Field([], description="Regression: those that the result will have.")
    warnings: list[str] = Field(
        description="Those that are known before the run, and that no concern repeats."
    )


def plan(
    request: SampleRequest | Mapping[str, Any],
    tables: Mapping[str, Table] | None = None,
    limits: Limits | None = None,
) -> Plan:
    """Takes what `sample` takes, and refuses what it refuses."""
    if not isinstance(request, SampleRequest):
        request = validate(SampleRequest, dict(request))
    settled = settle(request, tables or {}, limits or Limits())
    target = settled.target
    answer = Plan(
        parameters=target.parameters,
        method=settled.method.name,
        particles=settled.particles,
        warnings=target.warnings,
    )
    if isinstance(target, Regression):
        design = target.design
        answer.formula, answer.data = written_formula(design), data_used(design)
        answer.columns, answer.concerns = column_uses(design), review(design)
        answer.warnings = beside_concerns(answer.warnings, answer.concerns, design.encoding.response)
    return answer
