"""The target `model`: a user's own density, written as a few lines of text."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Discriminator, Field, StringConstraints, Tag

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.limits import Limits
from evi_service.engine.core.models import Array
from evi_service.engine.language.constraints import Parameter
from evi_service.engine.language.data import Data
from evi_service.engine.language.density import GraphDensity
from evi_service.engine.language.expressions import suggestion
from evi_service.engine.language.graph import Node
from evi_service.engine.language.mixtures import peaks_of_parts
from evi_service.engine.language.parsing import normalised, parse
from evi_service.engine.language.program import BATCH_VALUES, Program
from evi_service.engine.language.recentring import Recentring, recentre
from evi_service.engine.language.translation import Translation
from evi_service.engine.tables.table import quote_all
from evi_service.engine.targets.base import Account, Inputs, Target, TargetOptions
from evi_service.engine.targets.unknown.descent import longest_steps
from evi_service.engine.targets.unknown.target import UnknownTarget, finite_or

_Name = Annotated[str, StringConstraints(min_length=1, max_length=100)]
_MOST_NAMES = 2000
_Vector = Annotated[list[float], Field(fail_fast=True)]


def _form_of_values(values: Any) -> str:
    if _is_single(values):
        return "float"
    return "list[float]" if _is_single(next(iter(values), 0)) else "list[list]"


def _is_single(value: Any) -> bool:
    return isinstance(value, str) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0


# A value's own form picks one alternative, so that a mistake in it is reported once, at its place.
_Values = Annotated[
    Annotated[float, Tag("float")]
    | Annotated[_Vector, Tag("list[float]")]
    | Annotated[list[_Vector], Field(fail_fast=True), Tag("list[list]")],
    Discriminator(_form_of_values),
]
_Parameters = Annotated[
    Annotated[dict[_Name, Parameter], Field(min_length=1, max_length=_MOST_NAMES), Tag("dict[str]")]
    | Annotated[list[_Name], Field(min_length=1, max_length=_MOST_NAMES), Tag("list[str]")],
    Discriminator(lambda given: "list[str]" if isinstance(given, list | tuple) else "dict[str]"),
]
# The quantiles of each array of data at which the search for modes may start.
_LANDMARKS = np.linspace(0, 1, 9)
# A reported value beyond this would overflow its own sd.
_LARGEST = 1e150


class Model(TargetOptions):
    """Your own model: parameters, data, and a few lines such as `y ~ normal(a + b * x, sigma)`."""

    name: Literal["model"] = "model"
    parameters: _Parameters = Field(
        description="Each one's size and range, by its name; or just the names of plain numbers."
    )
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

    recentre: bool = Field(
        True,
        description="Sample x in `x ~ normal(mu, tau)` in coordinates that have no funnel. The posterior is the same.",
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

        self._declared = GraphDensity(model.point, model.potential)
        self._values = Program(model.point, list(self._reported.values()))
        self.cost, self._limits, self._may_recentre = self._declared.cost, limits, options.recentre

    @cached_property
    def _recentring(self) -> Recentring | None:
        return (
            recentre(self._model, longest_steps(self.logarithmic), self._limits)
            if self._may_recentre
            else None
        )

    @cached_property
    def _density(self) -> GraphDensity:
        return self._recentring.density if self._recentring else self._declared

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        return self._density.evaluate(points)

    def potential(self, points: Array) -> Array:
        return self._density.potential(points)

    def gradient(self, points: Array) -> Array:
        return self._density.gradient(points)

    def from_declared(self, points: Array) -> Array:
        return self._recentring.recentred(points) if self._recentring else points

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
        return [
            *self._model.warnings[:10],
            *(f"The code never uses the data {name!r}." for name in unused[:10]),
        ]

    @cached_property
    def logarithmic(self) -> np.ndarray:
        return np.concatenate([each.logarithmic() for each in self._model.parameters.values()])

    def numbers(self) -> Array:
        landmarks = [np.quantile(values, _LANDMARKS, method="nearest") for values in self._data.used.values()]
        numbers = np.concatenate([np.unique(self._model.expressions.numbers), *landmarks])
        return np.asarray(numbers[np.isfinite(numbers)])

    def likely_peaks(self) -> Array:
        return self.from_declared(peaks_of_parts(self._model, longest_steps(self.logarithmic), self._limits))

    def choices(self) -> list[str]:
        narrowed = [
            f"{name!r} was kept between {each.span[0]:g} and {each.span[1]:g}, as its density is zero elsewhere."
            for name, each in self._narrowed.items()
        ]
        levels = [
            f"The column {name!r} counts its {len(each):,} levels from 0: {quote_all(each)}."
            for name, each in self._data.levels.items()
        ]
        recentred = [
            f"{quote_all(each.names)} moved relative to the prior's location and scale, which removes a funnel "
            "and leaves the posterior as it is."
            for each in [self._recentring]
            if each
        ]
        return [*narrowed, *levels, *recentred, *super().choices()]

    def where_infinite(self) -> str:
        lines, terms = zip(*self._model.terms, strict=True)
        values = Program(self._model.point, terms)(np.random.default_rng(0).uniform(-2, 2, (16, self.dim)))
        line = lines[int(np.argmin([np.isfinite(each).sum() for each in values]))]
        return f"Line {line} is most often the cause. Give its parameters bounds that keep it finite."

    def memory_bytes(self, count: int) -> int:
        copies = 4 if self._model.hierarchies else 1
        return super().memory_bytes(count) + 8 * (
            copies * self._model.graph.values + min(BATCH_VALUES, count * self.cost)
        )

    def to_reported(self, points: Array) -> Array:
        """A value that is not a number is reported as 0, and `account` objects to it."""
        return np.nan_to_num(self._raw_values(points)).clip(-_LARGEST, _LARGEST)

    def admits(self, reported: Array) -> bool:
        return bool(np.isfinite(self._freed(reported)).all())

    def from_reported(self, points: Array) -> Array:
        return self.from_declared(self._freed(points))

    def reported_potential(self, points: Array) -> Array:
        free = self._freed(points)
        log_density = Program(self._model.point, [self._model.log_density])(free)[0][:, 0]
        return np.where(np.isfinite(free).all(axis=1), finite_or(-log_density, np.inf), np.inf)

    def account(self, particles: Array) -> Account:
        account = super().account(particles)
        sound = (np.abs(self._raw_values(particles)) < _LARGEST).all(axis=0)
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

    def _raw_values(self, points: Array) -> Array:
        return np.hstack(self._values(self._recentring.declared(points) if self._recentring else points))

    def _freed(self, reported: Array) -> Array:
        parameters = self._model.parameters.values()
        parts = np.split(reported, np.cumsum([math.prod(each.shape) for each in parameters]), axis=1)
        with np.errstate(all="ignore"):
            return np.hstack([each.free(part) for each, part in zip(parameters, parts, strict=False)])
