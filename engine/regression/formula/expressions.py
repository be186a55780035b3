"""Arithmetic on columns, from a short list of operations. It is stored with a result, as a tree."""

import difflib
import re
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np
from pydantic import BaseModel

from evi_service.engine.core.models import Array
from evi_service.engine.regression.formula.syntax import FIELD, Node, mistake
from evi_service.engine.tables.table import Table

_FUNCTIONS: dict[str, Callable[[Array], Array]] = {
    "I": np.positive,
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "abs": np.abs,
    "round": np.round,
    "sin": np.sin,
    "cos": np.cos,
}
_OPERATORS: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}
FACTOR_CALLS = ("factor", "as.factor", "C")
# These make a whole term, and cannot stand inside arithmetic.
_TERM_CALLS = (*FACTOR_CALLS, "offset", "ns", "poly", "cbind")
_MODULE = re.compile(r"\b(np|numpy)\.(?=\w+\()")


class Source(Protocol):
    """The rows that an expression is evaluated on."""

    def numbers(self, column: str) -> Array: ...

    def moments(self, values: Array) -> tuple[float, float, float]:
        """The mean and population sd of a value for each row, and how many observations the rows stand for."""


class Expression(BaseModel):
    operation: str = "column"  # or `number`, `scale`, a function or an operator
    column: str | None = None
    constants: list[float] = []  # a number's value; or the centre and sd that `scale` found in training
    args: list["Expression"] = []

    def columns(self) -> Iterator[str]:
        if self.column is not None:
            yield self.column
        for arg in self.args:
            yield from arg.columns()

    def evaluate(self, source: Source) -> Array:
        """The caller checks that the values are finite."""
        if self.column is not None:
            return source.numbers(self.column)
        if self.operation == "number":
            return np.array(self.constants)
        args = [arg.evaluate(source) for arg in self.args]
        with np.errstate(all="ignore"):
            if self.operation == "scale":
                if not self.constants:
                    mean, sd, count = source.moments(args[0])
                    self.constants = [mean, sd * (count / max(count - 1, 1)) ** 0.5 or 1.0]
                return (args[0] - self.constants[0]) / self.constants[1]
            if self.operation in _FUNCTIONS:
                return _FUNCTIONS[self.operation](args[0])
            result = _OPERATORS[self.operation](*([0.0, *args][-2:])).astype(np.float64, copy=False)
            # A comparison would turn the logarithm of a negative number into a quiet zero.
            return np.where(np.isnan(sum(args)), np.nan, result)


def expression_of(node: Node, table: Table) -> Expression:
    if node.kind == "name":
        return Expression(column=table.column(node.text, FIELD).name)
    if node.kind == "number":
        if not np.isfinite(float(node.text)):
            raise mistake(node.place, "this number is too large.")
        return Expression(operation="number", constants=[float(node.text)])
    if node.kind == "call":
        return Expression(operation=_function(node), args=[expression_of(only_argument(node), table)])
    if node.text not in _OPERATORS:
        raise mistake(node.place, f"{node.text!r} cannot be used in arithmetic. Remove it.")
    return Expression(operation=node.text, args=[expression_of(arg, table) for arg in node.args])


def only_argument(call: Node) -> Node:
    if len(call.args) != 1:
        cure = " To order its levels, use the option `levels`." if call.text in FACTOR_CALLS else ""
        raise mistake(call.place, f"{call.text}() takes one argument.{cure}")
    return call.args[0]


def spelling(call: Node) -> str:
    """A call as its coefficient is named: as it was typed, but in R's words."""
    return " ".join(_MODULE.sub("", call.source).replace("**", "^").replace("`", "").split())


def _function(call: Node) -> str:
    name, known = _MODULE.sub("", f"{call.text}(")[:-1], [*_FUNCTIONS, "scale"]
    if name in known:
        return name
    if name in _TERM_CALLS:
        raise mistake(call.place, f"{name}() cannot stand here: it makes a whole term.")
    close = difflib.get_close_matches(name[:60], [*known, *_TERM_CALLS], n=1)
    hint = f"Did you mean {close[0]}()?" if close else f"Use {', '.join([*known, *_TERM_CALLS])}."
    if name in ("s", "bs", "cr", "rcs"):
        hint = "For a smooth curve use ns(x, 4)."
    raise mistake(call.place, f"there is no function {name[:60]!r}. {hint}")
