"""A model as it is stored with its result, so that new rows are encoded as the training rows were."""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from pydantic import BaseModel, Field, model_validator

from evi_service.engine.regression.families import FAMILIES
from evi_service.engine.regression.families.base import Family
from evi_service.engine.regression.formula.terms import Variable
from evi_service.engine.tables.table import CellRules

INTERCEPT = "intercept"
_DESCRIBED_TERMS = 12


class Part(BaseModel):
    """One variable of a term."""

    variable: Variable
    full: bool = False  # whether a factor's baseline has a column too

    @property
    def width(self) -> int:
        variable = self.variable
        if variable.levels is not None:
            return len(variable.levels) - (not self.full)
        return variable.basis.size if variable.basis else 1

    @property
    def names(self) -> list[str]:
        variable = self.variable
        if variable.levels is not None:
            return [f"{variable.name}[{level}]" for level in variable.levels[not self.full :]]
        return [f"{variable.name}[{i + 1}]" for i in range(self.width)] if variable.basis else [variable.name]


class Term(BaseModel):
    """The products of its parts' columns, the first part's varying fastest. With no part it is the intercept."""

    parts: list[Part]

    @property
    def width(self) -> int:
        return math.prod(part.width for part in self.parts)

    @property
    def names(self) -> list[str]:
        products = itertools.product(*(part.names for part in reversed(self.parts)))
        names = [":".join(reversed(each)) for each in products]
        return [f"{name} (column)" if name == INTERCEPT else name or INTERCEPT for name in names]

    def columns(self) -> Iterator[str]:
        return (column for part in self.parts for column in part.variable.expression.columns())


class Group(BaseModel):
    """Terms whose coefficients differ between the levels of one factor, or of several taken together."""

    by: list[Variable]
    cells: list[list[int]]  # for each of `by`, its level's position in each of the group's levels
    terms: list[Term]
    correlated: bool

    @property
    def name(self) -> str:
        return ":".join(variable.name for variable in self.by)

    @property
    def size(self) -> int:
        return len(self.cells[0])

    @property
    def width(self) -> int:
        return sum(term.width for term in self.terms)

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The columns that have a correlation."""
        return list(itertools.combinations(range(self.width), 2)) if self.correlated else []

    def spread_names(self, predictor: str) -> list[str]:
        names = self._names(predictor)
        correlations = [f"cor({names[a]},{names[b]}|{self.name})" for a, b in self.pairs]
        return [*(f"sd({name}|{self.name})" for name in names), *correlations]

    def effect_names(self, predictor: str) -> list[str]:
        each = [[(v.levels or [])[i] for i in cells] for v, cells in zip(self.by, self.cells, strict=True)]
        levels, group = [":".join(level) for level in zip(*each, strict=True)], self.name
        return [f"{name}|{group}[{level}]" for name in self._names(predictor) for level in levels]

    def _names(self, predictor: str) -> list[str]:
        return [name + predictor for term in self.terms for name in term.names]


class Response(BaseModel):
    """The outcome, and how it is distributed."""

    variable: Variable  # with its levels, for a family that has them
    family_name: str = "bernoulli"
    link: str = "logit"
    positive: str | None = None  # of a yes/no outcome
    trials: Variable | None = None
    weights: Variable | None = None

    @cached_property
    def family(self) -> Family:
        return FAMILIES[self.family_name](self.link, self.variable.levels or [])

    def mean_in_words(self) -> str:
        """What a prediction, or an effect, is of."""
        name = self.variable.name
        if self.positive is not None:
            return f"the probability that {name} is {self.positive}"
        of = {"binary": "the probability of a success in", "levels": "the probability of each level of"}
        return f"{of.get(self.family.kind, 'the mean of')} {name}"

    def columns(self) -> list[str]:
        variables = [each for each in (self.variable, self.trials, self.weights) if each is not None]
        return list(dict.fromkeys(column for each in variables for column in each.expression.columns()))


class Training(BaseModel):
    """Which rows a model was fitted to, and what it takes to compare it with another."""

    held_out: tuple[float, int] | None = None  # the fraction and the seed of a split
    rows_digest: str
    outcome_digest: str
    observations: float = 0
    ranges: dict[str, tuple[float, float]] = {}  # of each column of numbers that a term uses
    # Base64 of float32: each row's elpd, for at most a few thousand evenly spaced rows; and their weights.
    elpd: str | None = None
    weights: str | None = None


class Encoding(CellRules):
    response: Response
    terms: list[Term]
    offsets: list[Variable] = Field([])
    groups: list[Group] = Field([])
    training: Training | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_format_1(cls, stored: Any) -> Any:
        """Store format 1 knew one model: a logistic regression on a list of columns."""
        if not isinstance(stored, dict) or "features" not in stored:
            return stored
        variables = [
            Variable.of_column(each["column"]).model_copy(update={"levels": each["levels"]})
            for each in stored["features"]
        ]
        terms = [Term(parts=[])] * stored["intercept"] + [
            Term(parts=[Part(variable=each)]) for each in variables
        ]
        response = Response(variable=Variable.of_column(stored["label"]), positive=stored["positive"])
        return stored | {"response": response, "terms": terms}

    @property
    def family(self) -> Family:
        return self.response.family

    @property
    def intercept(self) -> bool:
        return bool(self.terms) and not self.terms[0].parts

    @cached_property
    def names(self) -> list[str]:
        """Of the design's columns."""
        return [name for term in self.terms for name in term.names]

    @cached_property
    def coefficients(self) -> list[str]:
        return [name + predictor for predictor in self.family.predictors for name in self.names]

    @cached_property
    def parameters(self) -> list[str]:
        """The coefficients, each group's sds and correlations, the family's extras, and each level's effects."""
        blocks = list(itertools.product(self.groups, self.family.predictors))
        spreads = [name for group, predictor in blocks for name in group.spread_names(predictor)]
        effects = [name for group, predictor in blocks for name in group.effect_names(predictor)]
        return [*self.coefficients, *spreads, *self.family.extras, *effects]

    def describe(self) -> str:
        """The family and the formula, with every term written out."""

        def written(terms: list[Term], intercept: bool) -> list[str]:
            names = [":".join(part.variable.name for part in term.parts) or "1" for term in terms]
            return names if names[:1] == ["1"] or not intercept else ["0", *names]

        parts = written(self.terms, self.family.has_intercept) + [offset.name for offset in self.offsets]
        for group in self.groups:
            parts.append(
                f"({' + '.join(written(group.terms, True))} {'|' if group.correlated else '||'} {group.name})"
            )
        parts = parts[1:] if len(parts) > 1 and parts[0] == "1" else parts or ["1"]
        if len(parts) > _DESCRIBED_TERMS:
            parts[_DESCRIBED_TERMS - 1 :] = [f"{len(parts) - _DESCRIBED_TERMS + 1:,} more"]
        link = "" if self.family.link == self.family.links[0] else f", {self.family.link}"
        return f"{self.response.variable.name} ~ {' + '.join(parts)} ({self.family.name}{link})"

    def all_terms(self) -> list[Term]:
        return [*self.terms, *(term for group in self.groups for term in group.terms)]

    def variables(self) -> list[Variable]:
        """Of every term, the groups' included. One that is in several terms comes as often."""
        return [part.variable for term in self.all_terms() for part in term.parts]

    def factors(self) -> dict[str, list[str]]:
        """The levels of each factor that has a baseline, which is the first."""
        parts = (part for term in self.all_terms() for part in term.parts)
        return {p.variable.name: p.variable.levels for p in parts if p.variable.levels and not p.full}

    def baselines(self) -> dict[str, str]:
        return {name: levels[0] for name, levels in self.factors().items()}

    def term_columns(self) -> list[str]:
        """The columns that have a coefficient."""
        return list(dict.fromkeys(column for term in self.all_terms() for column in term.columns()))

    def features(self) -> list[str]:
        """The columns that a row needs for a prediction."""
        offsets = (column for offset in self.offsets for column in offset.expression.columns())
        return list(dict.fromkeys([*self.term_columns(), *offsets]))

    def grouping_columns(self) -> list[str]:
        return list(dict.fromkeys(variable.name for group in self.groups for variable in group.by))
