"""A parameter's declaration, and the map onto its range from coordinates that are free."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from evi_service.engine.core.models import Array, Options
from evi_service.engine.language import arrays
from evi_service.engine.language.elementwise import add, call, multiply, negative, softplus, subtract
from evi_service.engine.language.graph import Node, Shape, Span

_Length = Annotated[int, Field(ge=1, le=1_000_000)]
_Bound = Annotated[float, Field(ge=-1e100, le=1e100)]


class Parameter(Options):
    size: _Length | Annotated[list[_Length], Field(min_length=1, max_length=2)] | None = Field(
        None, description="A vector's length, or a matrix's [rows, columns]. By default it is one number."
    )
    lower: _Bound | None = Field(None, description="Every element is above this.")
    upper: _Bound | None = Field(None, description="Every element is below this.")
    ordered: bool = Field(False, description="Whether a vector's elements increase.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.span[0] >= self.span[1]:
            raise ValueError("lower must be less than upper")
        if self.ordered and len(self.shape) != 1:
            raise ValueError("only a vector can be ordered: give its length as size")
        return self

    @property
    def shape(self) -> Shape:
        return () if self.size is None else (self.size,) if isinstance(self.size, int) else tuple(self.size)

    @property
    def span(self) -> Span:
        return -math.inf if self.lower is None else self.lower, math.inf if self.upper is None else self.upper

    def logarithmic(self) -> np.ndarray:
        """For each free coordinate, whether it is the logarithm of a distance or of odds."""
        mask = np.full(math.prod(self.shape), self.ordered or (self.lower, self.upper) != (None, None))
        mask[0] = (self.lower, self.upper) != (None, None)
        return mask

    def constrain(self, free: Node) -> tuple[Node, Node]:
        """The parameter's value, and the log determinant of the map's Jacobian."""

        def running(steps: Node, backwards: bool = False) -> Node:
            return arrays.cumsum(steps, 0, backwards) if self.ordered else steps

        logs = free
        if self.lower is not None and self.upper is not None:
            # Each element takes a share of the room that is left to it.
            width, log_room = self.upper - self.lower, negative(running(softplus(free)))
            share = negative(call("expm1", log_room)) if self.ordered else call("expit", free)
            value = add(self.lower, multiply(width, share))
            logs = add(math.log(width), subtract(log_room, softplus(negative(free))))
        elif self.lower is not None:
            value = add(self.lower, running(call("exp", free)))
        elif self.upper is not None:
            value = subtract(self.upper, running(call("exp", free), backwards=True))
        elif self.ordered:
            is_gap = free.graph.constant(self.logarithmic())
            logs = multiply(is_gap, free)
            value = running(call("where", is_gap, call("exp", logs), free))
        else:
            return free, free.graph.constant(0)
        value.span = self.span
        return value, arrays.total(logs)

    def free(self, values: Array) -> Array:
        """The inverse, for (count, elements). A value out of range gives NaN or an infinity."""
        low, high = self.span
        if self.upper is not None and self.lower is None:
            return np.log(np.diff(values, append=high) if self.ordered else high - values)
        floor = np.column_stack([np.full(len(values), low), values[:, :-1]]) if self.ordered else low
        if self.upper is not None:
            return np.asarray(special.logit((values - floor) / (high - floor)))
        return np.where(self.logarithmic(), np.log(values - floor), values)
