"""What a regression makes of its table, as far as that is known before it runs."""

from typing import Literal

import numpy as np
from pydantic import Field

from evi_service.engine.core.models import Report
from evi_service.engine.regression.design.planning import Design
from evi_service.engine.regression.design.writing import Writer
from evi_service.engine.regression.formula.syntax import MAX_LENGTH
from evi_service.engine.regression.formula.terms import Variable
from evi_service.engine.regression.report import DataUsed
from evi_service.engine.tables.table import Column

Role = Literal["outcome", "number", "factor", "group", "weights", "trials", "offset", "unused"]

_LISTED_LEVELS = 100


class ColumnUse(Report):
    name: str = Field(description="As the table has it.")
    role: Role = Field(description="Its part in the model. Of several, the first in this list.")
    reason: str | None = Field(description="Why it is unused.")
    levels: list[str] | None = Field(description="In the model's order, where it has levels; at most 100.")
    baseline: str | None = Field(description="Of a factor: the level that the others are set against.")
    missing: int = Field(description="Rows that lack a value in it.")
    rows_lost: int = Field(
        description="Rows that are left out for its gaps alone, and would come back without it."
    )


def data_used(design: Design, scales: dict[str, float] | None = None) -> DataUsed:
    encoding, response, expanded = design.encoding, design.encoding.response, design.train.outcome.expanded
    return DataUsed(
        label=response.variable.name,
        positive=response.positive,
        rows_used=len(design.train),
        rows_dropped=design.rows_dropped,
        test_rows=len(design.test) if design.test else 0,
        features=list(dict.fromkeys(encoding.features() + encoding.grouping_columns())),
        family=response.family_name,
        link=response.link,
        observations=None if expanded is None else expanded.sum(),
        outcome_levels=response.variable.levels if response.positive is None else None,
        baselines=encoding.baselines(),
        scales=scales or {},
        groups={group.name: group.size for group in encoding.groups},
        **encoding.rules().model_dump(),
    )


def written_formula(design: Design) -> str:
    """With every term in full, unless that is more than a formula may hold."""
    writer, encoding = Writer(design.question, design.train.cells.table), design.encoding
    constant = set(design.question.formula.predictor_columns()) - {
        *encoding.features(),
        *encoding.grouping_columns(),
    }
    full = f"{writer.left} ~ {writer.written_out(constant)}"
    return full if len(full) <= MAX_LENGTH else f"{writer.left} ~ {writer.right()}"


def column_uses(design: Design) -> list[ColumnUse]:
    table, encoding, response = design.train.cells.table, design.encoding, design.encoding.response
    terms = encoding.variables()
    variables: dict[Role, list[Variable | None]] = {
        "outcome": [response.variable],
        "number": [each for each in terms if each.levels is None],
        "factor": [each for each in terms if each.levels is not None],
        "group": [each for group in encoding.groups for each in group.by],
        "weights": [response.weights],
        "trials": [response.trials],
        "offset": [*encoding.offsets],
    }
    roles: dict[str, tuple[Role, list[str] | None]] = {}
    for role, some in variables.items():
        for variable in filter(None, some):
            for name in variable.expression.columns():
                roles.setdefault(name, (role, variable.levels if variable.name == name else None))

    needed = {*response.columns(), *design.question.formula.predictor_columns()}
    gappy = [column for column in table.info.columns if column.missing and column.name in needed]
    gaps = np.zeros(table.info.rows if gappy else 0, np.int32)
    for column in gappy:
        gaps += table.values(column).is_null().to_numpy()
    lost = {c.name: int(table.values(c).is_null().to_numpy()[gaps == 1].sum()) for c in gappy}
    excluded = {table.column(name).name for name in design.options.exclude}
    baselines = encoding.baselines()

    def reason(column: Column) -> str:
        if column.name in needed:
            return "it is constant on the complete rows"
        if column.name in excluded:
            return "it is in `exclude`"
        return design.question.skipped.get(column.name, "the model does not name it")

    uses = []
    for column in table.info.columns:
        role, levels = roles.get(column.name, ("unused", None))
        uses.append(
            ColumnUse(
                name=column.name,
                role=role,
                reason=reason(column) if role == "unused" else None,
                levels=levels and levels[:_LISTED_LEVELS],
                baseline=baselines.get(column.name),
                missing=column.missing,
                rows_lost=lost.get(column.name, 0),
            )
        )
    return uses
