"""What every check looks at: a table, and the use that a request makes of each column."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from evi_service.engine.regression.concerns.fixes import Fixes
from evi_service.engine.regression.design.options import DesignOptions, Question
from evi_service.engine.regression.design.response import named_response
from evi_service.engine.regression.report import Concern, Fix
from evi_service.engine.tables.table import Column, Table, loose_name

Mask = NDArray[np.bool_]


class Case:
    """It needs no design, so that it also serves a request that was refused."""

    def __init__(self, options: DesignOptions, question: Question, table: Table) -> None:
        self.options, self.question, self.table = options, question, table
        self.fixes = Fixes(options, question, table)
        self.response = named_response(question, options, table)
        self.outcome_columns = self.response.columns()
        self.predictors = [
            table.column(name)
            for name in question.formula.predictor_columns()
            if name not in self.outcome_columns
        ]
        self.excluded = {table.column(name, "target.exclude").name for name in options.exclude}
        self._accepted = {loose_name(entry) for entry in options.accept}

    @cached_property
    def outcome(self) -> Column | None:
        """Unless it is a function of columns."""
        column = self.response.variable.expression.column
        return None if column is None else self.table.column(column)

    @cached_property
    def numbers(self) -> list[Column]:
        """The predictors whose values count as amounts, alone or in a function."""
        formula, as_levels = self.question.formula, self.options.as_levels(self.table)
        variables = [*(formula.variables[i] for i in formula.used()), *formula.offsets]
        amounts = {
            column
            for each in variables
            if not each.factor and each.name not in as_levels
            for column in each.expression.columns()
        }
        return [column for column in self.predictors if column.type == "number" and column.name in amounts]

    @cached_property
    def slopes(self) -> list[Column]:
        """Those of `numbers` that are in a term as they stand. Whoever takes a logarithm has thought about it."""
        formula = self.question.formula
        plain = {formula.variables[i].name for i in formula.used()}
        return [column for column in self.numbers if column.name in plain]

    @cached_property
    def unused(self) -> list[Column]:
        """The columns that have no part, though the user has not excluded them."""
        spoken_for = {*self.outcome_columns, *(column.name for column in self.predictors), *self.excluded}
        return [column for column in self.table.info.columns if column.name not in spoken_for]

    @cached_property
    def answered(self) -> Mask:
        """The rows that have an outcome."""
        return self.complete([self.table.column(name) for name in self.outcome_columns])

    def gaps(self, column: Column) -> Mask:
        return self.table.values(column).is_null().to_numpy()

    def complete(self, columns: list[Column]) -> Mask:
        rows = np.ones(self.table.info.rows, dtype=bool)
        for column in columns:
            if column.missing:
                rows &= ~self.gaps(column)
        return rows

    def is_chosen(self, column: Column) -> bool:
        """Whether `features` overrides the guess for it. A formula names every column, and so overrides nothing."""
        return column.name in (self.question.listed or ())

    def is_open(self, code: str, column: Column) -> bool:
        return not self._accepted or loose_name(f"{code}:{column.name}") not in self._accepted

    def concern(
        self,
        code: str,
        columns: list[Column],
        message: str,
        fix: Fix,
        otherwise: str | Fix,
        serious: bool = True,
    ) -> Concern:
        """`otherwise` is the change that says that the table is right; or the words for accepting the concern."""
        names = [column.name for column in columns]
        dismiss = self.fixes.accept(otherwise, code, names) if isinstance(otherwise, str) else otherwise
        return Concern(code=code, column=names[0], message=message, serious=serious, fix=fix, dismiss=dismiss)
