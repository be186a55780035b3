"""A model as the text of a formula, whichever way it was spelled."""

import re
from collections.abc import Collection
from functools import cached_property

from evi_service.engine.regression.design.options import Question
from evi_service.engine.regression.formula.expressions import spelling
from evi_service.engine.regression.formula.syntax import Node, parse
from evi_service.engine.regression.formula.terms import Sum, Variable
from evi_service.engine.tables.table import Table

_PLAIN_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_.]*")
_LEFT_SIDE = re.compile(r"(?:`[^`]*`|[^~])*")


def quoted(column: str) -> str:
    return column if _PLAIN_NAME.fullmatch(column) else f"`{column}`"


class Writer:
    def __init__(self, question: Question, table: Table) -> None:
        self._question, self._formula, self._table = question, question.formula, table

    @cached_property
    def named(self) -> set[str]:
        """The columns that a typed formula has by name."""
        return {self._table.column(node.text).name for node in self._nodes if node.kind == "name"}

    @property
    def left(self) -> str:
        if self._question.text is None:
            return quoted(self._formula.outcome.name)
        return self._question.text[: self._tilde].strip()

    def right(self, without: Collection[str] = ()) -> str:
        """As it was typed where that can be. Columns that `.` stands for are for `exclude` to leave out."""
        text = self._question.text
        if text is not None and self.named.isdisjoint(without):
            return text[self._tilde + 1 :].strip()
        if text is None and self._question.listed is None:
            return "." if self._formula.terms.intercept else "0 + ."
        return self.written_out(without)

    def written_out(self, without: Collection[str] = ()) -> str:
        """The right side with every term in full, but those that use a column in `without`."""
        formula = self._formula
        parts = self._terms(formula.terms, without)
        parts += [self._variable(each) for each in formula.offsets if self._spared(each, without)]
        for group in formula.groups:
            terms = self._terms(group.terms, without)
            if terms != ["0"] and not any(column in without for column in group.by):
                terms = terms if group.terms.intercept is False else ["1", *terms]
                bar = "|" if group.correlated else "||"
                parts.append(f"({' + '.join(terms)} {bar} {':'.join(map(quoted, group.by))})")
        return " + ".join(parts) or "1"

    def _terms(self, terms: Sum, without: Collection[str]) -> list[str]:
        products = [[self._formula.variables[i] for i in sorted(product)] for product in terms.products]
        kept = [each for each in products if all(self._spared(variable, without) for variable in each)]
        return ["0"] * (terms.intercept is False) + [":".join(map(self._variable, each)) for each in kept]

    def _spared(self, variable: Variable, without: Collection[str]) -> bool:
        return not any(column in without for column in variable.expression.columns())

    def _variable(self, variable: Variable) -> str:
        if variable.expression.column != variable.name:
            return self._calls[variable.name]
        as_levels = variable.factor and self._table.column(variable.name).type != "text"
        return f"factor({quoted(variable.name)})" if as_levels else quoted(variable.name)

    @cached_property
    def _calls(self) -> dict[str, str]:
        return {spelling(node): node.source for node in self._nodes if node.kind == "call"}

    @cached_property
    def _nodes(self) -> list[Node]:
        return [] if self._question.text is None else list(parse(self._question.text).descendants())

    @cached_property
    def _tilde(self) -> int:
        left = _LEFT_SIDE.match(self._question.text or "")
        assert left is not None
        return left.end()
