"""The target `model`: a user's own density, written as a few lines of text."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, StringConstraints

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.limits import Limits
from evi_service.engine.core.models import Array
from evi_service.engine.language.constraints import Parameter
from evi_service.engine.language.data import Data
from evi_service.engine.language.expressions import suggestion
from evi_service.engine.language.gradients import MASKING, gradient
from evi_service.engine.language.graph import Node, ancestors
from evi_service.engine.language.parsing import normalised, parse
from evi_service.engine.language.program import BATCH_VALUES, Program
from evi_service.engine.language.translation import Translation
from evi_service.engine.tables.table import quote_all
from evi_service.engine.targets.base import Account, Inputs, Target, TargetOptions
from evi_service.engine.targets.unknown.target import UnknownTarget, finite_or, tidied

_Name = Annotated[str, StringConstraints(min_length=1, max_length=100)]
_Vector = Annotated[list[float], Field(fail_fast=True)]
_Values = Annotated[
    float | _Vector | Annotated[list[_Vector], Field(fail_fast=True)], Field(union_mode="left_to_right")
]
_MOST_NAMES = 2000
# The quantiles of each array of data at which the search for modes may start.
_LANDMARKS = np.linspace(0, 1, 9)
# A reported value beyond this would overflow its own sd.
_LARGEST = 1e150


class Model(TargetOptions):
    """Your own model: parameters, data, and a few lines such as `y ~ normal(a + b * x, sigma)`."""

    name: Literal["model"] = "model"
    parameters: (
        Annotated[dict[_Name, Parameter], Field(min_length=1, max_length=_MOST_NAMES)]
        | Annotated[list[_Name], Field(min_length=1, max_length=_MOST_NAMES)]
    ) = Field(description="Each one's size and range, by its name; or just the names of plain numbers.")
    code: str = Field(
        description="Lines of `name = expression`, `expression ~ distribution(…)` or `target += expression`."
    )
    data: dict[_Name, _Values] = Field(
        {}, max_length=_MOST_NAMES, description="Numbers, vectors and matrices, by name."
    )
    dataset: str | None = Field(
        None,
        max_length=4096,
        description="A table whose columns are names too. Text becomes its levels' positions.",
    )
    report: list[_Name] = Field(
        [], max_length=_MOST_NAMES, description="Names assigned in the code, to report after the parameters."
    )

    def datasets(self) -> dict[str, str]:
        return {} if self.dataset is None else {"dataset": self.dataset}

    def build(self, inputs: Inputs) -> Target:
        if self.dataset is not None and self.dataset not in inputs.tables:
            raise InputError(f"There is no table {self.dataset!r}. Pass it in `tables`.", "target.dataset")
        data = Data(self.data, None if self.dataset is None else inputs.tables[self.dataset])
        try:
            with np.errstate(all="ignore"):
                return _ModelTarget(self, data, inputs)
        except InputError as error:
            error.field = error.field or "target.code"
            raise

    def declared(self, data: Data, limits: Limits) -> dict[str, Parameter]:
        given = self.parameters
        declared: dict[str, Parameter] = {}
        for name in given:
            problem = None
            if (key := normalised(name)) in declared or key in data.given:
                problem = "is declared twice, or is in `data` too. Keep one of them."
            elif not key.isidentifier() or key == "target" or key.startswith("__"):
                problem = "cannot name a parameter. Use letters, digits and _, and give a vector a `size`."
            if problem:
                raise InputError(f"{name!r} {problem}", "target.parameters")
            declared[key] = given[name] if isinstance(given, dict) else Parameter()
        dim = sum(math.prod(each.shape) for each in declared.values())
        limits.enforce(
            "max_model_parameters", dim, "The number of parameters", "Use fewer.", "target.parameters"
        )
        return declared


class _ModelTarget(UnknownTarget):
    def __init__(self, options: Model, data: Data, inputs: Inputs) -> None:
        limits, self._data, self.seed = inputs.limits, data, inputs.seed
        declared, statements = options.declared(data, limits), parse(options.code, limits)
        model = Translation(declared, data, statements, limits)
        self._narrowed = dict(model.narrowed())
        if self._narrowed:
            model = Translation(declared | self._narrowed, data, statements, limits)
        self._model, self.dim = model, model.point.size
        self._reported = {
            name: self._to_report(name) for name in map(normalised, [*declared, *options.report])
        }
        width = sum(node.size for node in self._reported.values())
        limits.enforce(
            "max_model_reported", width, "The number of reported values", "Report fewer.", "target.report"
        )

        point, slope = model.point, gradient(model.potential, model.point)
        self._potential, self._gradient = Program(point, [model.potential]), Program(point, [slope])
        self._both = Program(point, [model.potential, slope])
        self._values = Program(point, list(self._reported.values()))
        self._masked_gradient = None
        if any(node.op in MASKING for node in ancestors([model.potential])):
            self._masked_gradient = Program(point, [gradient(model.potential, point, masked=True)])
        self.cost = self._gradient.values

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        potential, slope = self._both(points)
        return tidied(potential[:, 0], self._mended(points, slope))

    def potential(self, points: Array) -> Array:
        return finite_or(self._potential(points)[0][:, 0], np.inf)

    def gradient(self, points: Array) -> Array:
        return finite_or(self._mended(points, self._gradient(points)[0]), 0)

    @cached_property
    def parameters(self) -> list[str]:
        return [
            f"{name}[{','.join(map(str, place))}]" if place else name
            for name, node in self._reported.items()
            for place in np.ndindex(node.shape)
        ]

    @property
    def warnings(self) -> list[str]:
        unused = [name for name in self._data.given if name not in self._data.used]
        return [f"The code never uses the data {name!r}." for name in unused[:10]]

    @cached_property
    def logarithmic(self) -> np.ndarray:
        return np.concatenate([each.logarithmic() for each in self._model.parameters.values()])

    def numbers(self) -> Array:
        landmarks = [np.quantile(values, _LANDMARKS, method="nearest") for values in self._data.used.values()]
        numbers = np.concatenate([np.unique(self._model.expressions.numbers), *landmarks])
        return np.asarray(numbers[np.isfinite(numbers)])

    def choices(self) -> list[str]:
        narrowed = [
            f"{name!r} was kept between {each.span[0]:g} and {each.span[1]:g}, as its density is zero elsewhere."
            for name, each in self._narrowed.items()
        ]
        levels = [
            f"The column {name!r} counts its {len(each):,} levels from 0: {quote_all(each)}."
            for name, each in self._data.levels.items()
        ]
        return [*narrowed, *levels, *super().choices()]

    def where_infinite(self) -> str:
        lines, terms = zip(*self._model.terms, strict=True)
        values = Program(self._model.point, terms)(np.random.default_rng(0).uniform(-2, 2, (16, self.dim)))
        line = lines[int(np.argmin([np.isfinite(each).sum() for each in values]))]
        return f"Line {line} is most often the cause. Give its parameters bounds that keep it finite."

    def memory_bytes(self, count: int) -> int:
        arrays = self._model.graph.values + min(BATCH_VALUES, count * self._both.values)
        return super().memory_bytes(count) + 8 * arrays

    def to_reported(self, points: Array) -> Array:
        """A value that is not a number is reported as 0, and `account` objects to it."""
        return np.nan_to_num(np.hstack(self._values(points))).clip(-_LARGEST, _LARGEST)

    def from_reported(self, points: Array) -> Array:
        columns, first = [], 0
        for name, parameter in self._model.parameters.items():
            with np.errstate(all="ignore"):
                columns.append(
                    parameter.free(points[:, first : (first := first + math.prod(parameter.shape))])
                )
            if not np.isfinite(columns[-1]).all():
                raise InputError(
                    f"A value of {name!r} is outside its bounds, or out of order. Correct it.", "start.values"
                )
        return np.hstack(columns)

    def reported_potential(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            values = np.split(
                points, np.cumsum([math.prod(p.shape) for p in self._model.parameters.values()])[:-1], axis=1
            )
            free = np.hstack(
                [p.free(v) for p, v in zip(self._model.parameters.values(), values, strict=True)]
            )
        log_density = Program(self._model.point, [self._model.log_density])(free)[0][:, 0]
        return np.where(np.isfinite(free).all(axis=1), finite_or(-log_density, np.inf), np.inf)

    def account(self, particles: Array) -> Account:
        account = super().account(particles)
        sound = (np.abs(np.hstack(self._values(particles))) < _LARGEST).all(axis=0)
        if sound.all():
            return account
        reason = (
            f"{self.parameters[int(sound.argmin())]!r} is infinite or not a number for some particles, so its "
            "values and summary mean nothing. Correct its expression or its prior."
        )
        return replace(account, objections=[*account.objections, ("unreliable", reason)])

    def _to_report(self, name: str) -> Node:
        if name not in self._model.names:
            hint = suggestion(name, self._model.names, "Assign it in the code, or remove it.")
            raise InputError(f"{name!r} cannot be reported, as it is not defined. {hint}", "target.report")
        self._model.expressions.refuse_faulty(self._model.names[name])
        return self._model.names[name]

    def _mended(self, points: Array, slope: Array) -> Array:
        """A branch that `where` passes over may be NaN. Only then is the slower gradient needed."""
        if self._masked_gradient and not np.isfinite(slope).all():
            rows = ~np.isfinite(slope).all(axis=1)
            slope[rows] = self._masked_gradient(points[rows])[0]
        return slope
