"""What a formula asks for: its outcome, terms, offsets and groups, by R's and lme4's rules."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from pydantic import BaseModel

from evi_service.engine.core.errors import InputError, LimitError
from evi_service.engine.core.limits import Limits
from evi_service.engine.regression.formula.bases import MAX_SIZE, Basis
from evi_service.engine.regression.formula.expressions import (
    FACTOR_CALLS,
    Expression,
    expression_of,
    only_argument,
    spelling,
)
from evi_service.engine.regression.formula.syntax import FIELD, Node, mistake, parse
from evi_service.engine.tables.table import Table

Product = frozenset[int]  # the positions of the variables that a term multiplies
# Given the columns that the formula has other uses for, the columns that `.` stands for.
Dot = Callable[[set[str]], list[str]]

_MAX_POWER, _MAX_GROUPS = 10, 20
# Products that may be formed on the way, for each design column allowed.
_WORK_PER_COLUMN = 100


class Variable(BaseModel):
    name: str
    expression: Expression
    factor: bool = False  # whether its values are levels, though they may be numbers
    levels: list[str] | None = None  # found on the training rows; the first is the baseline
    basis: Basis | None = None

    @classmethod
    def of_column(cls, name: str, factor: bool = False) -> "Variable":
        return cls(name=name, expression=Expression(column=name), factor=factor)


@dataclass
class Sum:
    products: dict[Product, None] = field(default_factory=dict)  # a set that keeps its order
    intercept: bool | None = None  # None where the formula does not say

    def in_order(self) -> list[Product]:
        return sorted(self.products, key=len)


@dataclass(frozen=True)
class Grouping:
    """(terms | by)"""

    terms: Sum
    by: tuple[str, ...]
    correlated: bool


@dataclass
class Formula:
    outcome: Variable
    failures: Variable | None = None  # from cbind(successes, failures)
    variables: list[Variable] = field(default_factory=list)
    terms: Sum = field(default_factory=Sum)
    offsets: list[Variable] = field(default_factory=list)
    groups: list[Grouping] = field(default_factory=list)

    @classmethod
    def of_columns(cls, outcome: str, columns: list[str], intercept: bool) -> "Formula":
        terms = Sum(dict.fromkeys(frozenset([i]) for i in range(len(columns))), intercept)
        return cls(Variable.of_column(outcome), None, [Variable.of_column(name) for name in columns], terms)

    def used(self) -> list[int]:
        """The positions of the variables that some term has."""
        sums = [self.terms, *(grouping.terms for grouping in self.groups)]
        return sorted({i for each in sums for product in each.products for i in product})

    def predictor_columns(self) -> list[str]:
        """The columns that a row needs besides its outcome."""
        variables = [*(self.variables[i] for i in self.used()), *self.offsets]
        columns = [column for each in variables for column in each.expression.columns()]
        return list(dict.fromkeys([*columns, *(column for group in self.groups for column in group.by)]))


def read_formula(text: str, table: Table, dot: Dot, limits: Limits) -> Formula:
    if "~" not in text:
        raise InputError("The formula has no ~. Write it as outcome ~ x + z.", FIELD)
    if text.lstrip().startswith("~"):
        raise mistake(text.index("~"), "the outcome must come before the ~.")
    tree = parse(text)
    if not tree.is_operator("~") or tree.args[0].is_operator("~"):
        raise InputError(
            "The formula needs exactly one ~, outside any bracket. Write it as outcome ~ x + z.", FIELD
        )
    return _Reader(table, dot, limits, *tree.args).formula


class _Reader:
    def __init__(self, table: Table, dot: Dot, limits: Limits, left: Node, right: Node) -> None:
        self._table, self._limits = table, limits
        self._positions: dict[str, int] = {}
        self._work = 0
        self.formula = Formula(*self._outcome(left))
        outcome = set(self._columns_in([left]))
        self._dot = []
        if any(node.kind == "dot" for node in right.descendants()):
            self._dot = dot(outcome | set(self._columns_in(_spoken_for(right))))
        self.formula.terms = self._sum(right, outermost=True)
        for variable in (self.formula.variables[i] for i in self.formula.used()):
            if variable.name == self.formula.outcome.name:
                raise InputError(
                    f"{variable.name!r} is the outcome. Remove it from the right of the ~.", FIELD
                )

    def _columns_in(self, nodes: Iterable[Node]) -> Iterator[str]:
        for inner in (inner for node in nodes for inner in node.descendants()):
            if inner.kind == "name":
                yield self._table.column(inner.text, FIELD).name

    def _outcome(self, node: Node) -> tuple[Variable, Variable | None]:
        if node.kind == "call" and node.text == "cbind" and len(node.args) == 2:
            first, second = (expression_of(arg, self._table) for arg in node.args)
            return (
                Variable(name=first.column or "successes", expression=first),
                Variable(name=second.column or "failures", expression=second),
            )
        if node.is_operator("|"):
            raise mistake(node.place, "name trials and weights in the options `trials` and `weights`.")
        if node.kind not in ("name", "call") or (variable := self._variable(node)).basis:
            raise mistake(node.place, "the outcome must be one column, or a function of it such as log(y).")
        return variable, None

    def _variable(self, node: Node) -> Variable:
        if node.kind == "name":
            return Variable.of_column(self._table.column(node.text, FIELD).name)
        if node.text in FACTOR_CALLS:
            if (inner := only_argument(node)).kind != "name":
                raise mistake(node.place, f"{node.text}() takes a column's name.")
            return Variable.of_column(self._table.column(inner.text, FIELD).name, factor=True)
        basis, inner = None, node
        if node.text in MAX_SIZE:
            size = node.args[-1]
            if size.is_operator("=") and size.args[0].text in ("df", "degree"):
                size = size.args[1]
            if len(node.args) != 2 or not 1 <= (count := _whole(size)) <= MAX_SIZE[node.text]:
                raise mistake(
                    node.place,
                    f"write it as {node.text}(x, 3), with a number from 1 to {MAX_SIZE[node.text]}.",
                )
            basis, inner = Basis(kind="ns" if node.text == "ns" else "poly", size=count), node.args[0]
        expression = expression_of(inner, self._table)
        if not any(expression.columns()):
            raise mistake(node.place, f"{spelling(node)[:60]} uses no column. Remove it.")
        return Variable(name=spelling(node), expression=expression, basis=basis)

    def _single(self, variable: Variable) -> Product:
        key = variable.model_dump_json(exclude={"name"})
        if key not in self._positions:
            self._positions[key] = len(self.formula.variables)
            self.formula.variables.append(variable)
        return frozenset([self._positions[key]])

    def _sum(self, node: Node, outermost: bool = False) -> Sum:
        """Offsets and groups may stand only in the outermost sum, and are moved to the formula."""
        spine = []
        while node.is_operator("+", "-", "*", "/", ":", "^") and len(node.args) == 2:
            spine.append(node)
            node = node.args[0]
        # What stands to the left of the last operator that is no + or - is a part of a product.
        added = next((i for i, each in enumerate(spine) if each.text not in "+-"), None)
        total = self._atom(node, outermost and added is None)
        for position, each in reversed(list(enumerate(spine))):
            right = each.args[1]
            if each.text == "^":
                total = self._power(total, right)
            else:
                free = outermost and each.text == "+" and (added is None or position < added)
                total = self._combine(total, each, self._sum(right, free))
        return total

    def _atom(self, node: Node, outermost: bool) -> Sum:
        if node.kind == "number":
            if _whole(node) not in (0, 1):
                raise mistake(
                    node.place,
                    f"{node.text[:60]} is no term. Put arithmetic in I(), or backticks round a name.",
                )
            return Sum(intercept=_whole(node) == 1)
        if node.kind == "dot":
            self._spend(len(self._dot))
            return Sum(dict.fromkeys(self._single(Variable.of_column(name)) for name in self._dot))
        if node.is_operator("+", "-"):
            return self._combine(Sum(), node, self._sum(node.args[0], outermost and node.text == "+"))
        if node.is_operator("~"):
            raise mistake(node.place, "a formula has only one ~.")
        if node.kind != "operator" and (node.kind, node.text) != ("call", "offset"):
            return Sum({self._single(self._variable(node)): None})
        if not outermost:
            raise mistake(node.place, "an offset or a group can only be added, with +, to the other terms.")
        if node.kind == "call":
            self.formula.offsets.append(
                Variable(name=spelling(node), expression=expression_of(only_argument(node), self._table))
            )
        else:
            terms = self._sum(node.args[0])
            if terms.intercept is False and not terms.products:
                raise mistake(node.place, "this group has no effect. Write it as (1 | group).")
            self.formula.groups += [
                Grouping(terms, by, node.text == "|") for by in self._groupings(node.args[1])
            ]
        if len(self.formula.groups) + len(self.formula.offsets) > _MAX_GROUPS:
            raise mistake(node.place, f"there are over {_MAX_GROUPS} groups and offsets. Use fewer.")
        return Sum()

    def _groupings(self, node: Node) -> Iterator[tuple[str, ...]]:
        """a/b stands for a, and a:b."""
        columns: list[str] = []
        for part in (part for nested in node.chain("/") for part in (*nested.chain(":"), None)):
            if part is None:
                yield tuple(dict.fromkeys(columns))
            elif (part.kind == "name" or part.text in FACTOR_CALLS) and len(columns) < _MAX_GROUPS:
                columns.append(self._variable(part).name)
            else:
                raise mistake(part.place, "after the | must come a column's name, a:b or a/b.")

    def _combine(self, left: Sum, node: Node, right: Sum) -> Sum:
        if node.text in "+-":
            self._spend(len(right.products))
            if right.intercept is not None:
                left.intercept = right.intercept == (node.text == "+")
            for product in right.products:
                if node.text == "+":
                    left.products[product] = None
                else:
                    left.products.pop(product, None)
            return left
        if not left.products or not right.products:
            raise mistake(node.place, f"{node.text} needs a column on each side. Put arithmetic in I().")
        factors = [frozenset().union(*left.products)] if node.text == "/" else list(left.products)
        self._spend(len(factors) * len(right.products))
        crossed = dict.fromkeys(a | b for a in factors for b in right.products)
        kept = {":": {}, "/": left.products, "*": left.products | right.products}[node.text]
        return Sum(kept | crossed, left.intercept)

    def _power(self, base: Sum, exponent: Node) -> Sum:
        if len(base.products) == 1:
            raise mistake(
                exponent.place, "outside I(), ^ crosses terms, and here does nothing. Write I(x^2)."
            )
        if not 1 <= _whole(exponent) <= _MAX_POWER:
            raise mistake(exponent.place, f"after ^ must come a whole number from 1 to {_MAX_POWER}.")
        total = base
        for _ in range(_whole(exponent) - 1):
            total = self._combine(total, Node("operator", "*", exponent.place), base)
        return total

    def _spend(self, products: int) -> None:
        self._work += products
        if self._work > _WORK_PER_COLUMN * (most := self._limits.max_design_columns):
            raise LimitError(
                f"The formula expands to far more terms than EVI_MAX_DESIGN_COLUMNS = {most:,}. Cross fewer columns.",
                FIELD,
            )


def _whole(node: Node) -> int:
    """A small whole number's value, or else -1."""
    value = float(node.text) if node.kind == "number" else -1
    return int(value) if value < 1e6 and value % 1 == 0 else -1


def _spoken_for(right: Node) -> Iterator[Node]:
    """The parts whose columns `.` must not add again."""
    for node in right.descendants():
        if node.is_operator("|", "||"):
            yield node.args[1]
        elif node.kind == "call" and node.text in (*FACTOR_CALLS, *MAX_SIZE, "offset"):
            yield node
    while right.is_operator("+", "-") and len(right.args) == 2:
        if right.text == "-":
            yield from (part for part in right.args[1].chain("+") if part.kind == "name")
        right = right.args[0]
