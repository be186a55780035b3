"""From declarations and statements to the graph of a model's log density."""

import ast
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.limits import Limits
from evi_service.engine.language import arrays
from evi_service.engine.language.constraints import Parameter
from evi_service.engine.language.data import Data
from evi_service.engine.language.distributions import Order
from evi_service.engine.language.elementwise import add, call, common_shape, log, negative, subtract
from evi_service.engine.language.expressions import Expressions, suggestion
from evi_service.engine.language.graph import Graph, Node
from evi_service.engine.language.parsing import Statement, on_line, shown

_BUILT_IN = {"pi": math.pi, "inf": math.inf}


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """A parameter whose prior has a location, and a scale that is itself uncertain."""

    name: str
    places: np.ndarray  # of its coordinates, in its own shape
    free: Node
    location: Node
    scale: Node
    offset: Node  # from the location
    term: Node  # its prior's share of the log density


class Translation:
    def __init__(
        self, parameters: Mapping[str, Parameter], data: Data, statements: Sequence[Statement], limits: Limits
    ) -> None:
        self.parameters, self._data, self.graph = dict(parameters), data, Graph(limits)
        self.point = self.graph.input(sum(math.prod(each.shape) for each in parameters.values()))
        self.names: dict[str, Node] = {}
        self.warnings: list[str] = []
        self.hierarchies: list[Hierarchy] = []
        self._free: dict[Node, tuple[str, np.ndarray]] = {}  # of parameters that have no hierarchy yet
        self.terms: list[tuple[int, Node]] = []  # what each line adds to the log density
        self._orders: list[Order] = []  # that the ~ statements need
        self.expressions = Expressions(self.graph, self._look_up)

        jacobians, first = [], 0
        for name, parameter in parameters.items():
            places = np.arange(first, first := first + math.prod(parameter.shape)).reshape(parameter.shape)
            free = arrays.take(self.point, arrays.Positions(places, self.point.size))
            self.names[name], jacobian = parameter.constrain(free)
            self._free[free] = name, places
            jacobians.append(jacobian)
        for statement in statements:
            with on_line(statement.line):
                self._run(statement)
        if not self.terms:
            raise InputError(
                "The code gives no density. Add a line such as `x ~ normal(0, 1)` or `target += -x**2 / 2`.",
                "target.code",
            )
        self.log_density = add(*(term for _, term in self.terms))  # of the parameters themselves
        self.potential = negative(add(self.log_density, *jacobians))  # in the free coordinates

    def narrowed(self) -> Iterator[tuple[str, Parameter]]:
        """Parameters that the code allows less room than they declare, with bounds to match.

        The posterior is the same either way, but a sampler moves far better without a wall in its way.
        """
        for name, parameter in self.parameters.items():
            node, (low, high) = self.names[name], parameter.span
            for order in self._orders:
                # One bound serves all elements, so for a vector it is the loosest.
                if order.above is node and order.below.value is not None:
                    low = max(low, order.below.span[not node.shape])
                if order.below is node and order.above.value is not None:
                    high = min(high, order.above.span[bool(node.shape)])
            if low >= high:
                raise InputError(
                    f"No value of {name!r} is allowed: its bounds and its distributions need it to be at least "
                    f"{low:g} and at most {high:g}. Correct one of them.",
                    "target.parameters",
                )
            if (low, high) != parameter.span:
                ends = {key: end for key, end in (("lower", low), ("upper", high)) if math.isfinite(end)}
                yield name, parameter.model_copy(update=ends)

    def _run(self, statement: Statement) -> None:
        name = statement.left.id if isinstance(statement.left, ast.Name) else None
        if statement.sign == "~":
            family, args, density, orders = self.expressions.statement(statement.left, statement.right)
            walls = [arrays.total(call("where", order.holds(), 0, -math.inf)) for order in orders]
            self.terms.append((statement.line, add(arrays.total(density), *walls)))
            self._orders += orders
            if density.size > args["x"].size:
                self.warnings.append(
                    f"Line {statement.line}: {shown(statement.left)} has shape {args['x'].shape} and is broadcast to "
                    f"{density.shape}, so each of its values counts {density.size // args['x'].size:,} times. "
                    "Check the arguments' shapes."
                )
            self._note_hierarchy(family, args, self.terms[-1][1])
        elif statement.sign != "=":
            if name != "target":
                raise InputError(
                    f"Only `target` takes {statement.sign}. Assign to {shown(statement.left)} with =."
                )
            term = arrays.total(self.expressions.sound(statement.right))
            self.terms.append((statement.line, term if statement.sign == "+=" else negative(term)))
        elif name is None:
            raise InputError(
                f"{shown(statement.left)} cannot be assigned to. Assign a whole array to a plain name, and "
                "declare parameters beside the code."
            )
        elif name == "target":
            raise InputError("`target` can only be added to. Write target += expression.")
        elif name in self.parameters:
            raise InputError(f"{name!r} is a parameter, so it cannot be assigned to. Use a new name.")
        else:
            self.names[name] = self.expressions.node(statement.right)

    def _note_hierarchy(self, family: str, args: dict[str, Node], term: Node) -> None:
        if "mu" not in args or "sigma" not in args or args["sigma"].value is not None:
            return
        x, location, scale = args["x"], args["mu"], args["sigma"]
        if family == "lognormal" and x.op != "exp":
            return
        free = log(x) if family == "lognormal" else x
        if free in self._free and common_shape(free, location, scale) == free.shape:
            name, places = self._free.pop(free)
            self.hierarchies.append(
                Hierarchy(name, places, free, location, scale, subtract(free, location), term)
            )

    def _look_up(self, name: str) -> Node:
        if name not in self.names:
            values = self._data.get(name)
            if values is None and name not in _BUILT_IN:
                cure = "Declare it in `parameters`, give it in `data`, or assign it on an earlier line."
                hint = suggestion(name, [*self.names, *self._data.names], "")
                raise InputError(f"{name[:60]!r} is not defined. {hint} {cure}".replace("  ", " "))
            self.names[name] = self.graph.constant(_BUILT_IN[name] if values is None else values)
        return self.names[name]
