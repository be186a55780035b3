"""A regression's effects on the outcome's scale, with what it takes to put each in words."""

import itertools
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from evi_service.engine.core.errors import InputError, LimitError
from evi_service.engine.core.models import Array
from evi_service.engine.regression.answers.effects import (
    Effect,
    EffectCurve,
    EffectOptions,
    Effects,
    average_effects,
)
from evi_service.engine.regression.design.encoding import Term
from evi_service.engine.reporting.numbers import short
from evi_service.engine.reporting.subject import Subject
from evi_service.engine.tables.table import Table, level_finder, level_text

_CURVES, _INTERACTIONS, _SETTINGS = 12, 4, 6
# Where a column of numbers is held, to show how another's effect depends on it.
_QUANTILES = (0.1, 0.5, 0.9)
# Row-particle pairs to spend: on the columns' curves, and on each value that a column is held at.
_CURVE_PAIRS, _HELD_PAIRS = 150_000_000, 20_000_000
_CURVE_PARTICLES, _TALL_PAIRS = 250, 600_000


@dataclass(frozen=True)
class Interaction:
    column: str
    by: str
    terms: list[Term]
    tables: dict[str, Table]  # with `by` held at each of a few values


class Study:
    def __init__(self, subject: Subject, table: Table, curves: list[str]) -> None:
        self.subject, self.encoding, self._table = subject, subject.regression, table
        self._asked = [table.column(name, "curves").name for name in curves]
        self.columns = self.encoding.term_columns()
        if strangers := [name for name in self._asked if name not in self.columns]:
            raise InputError(
                f"The model has no coefficient for {strangers[0]!r}, so it has no curve.", "curves"
            )
        self.overall = self._ask(subject.particles, table, EffectOptions(level=subject.level))
        self.fewest_rows = self.overall.rows  # that any curve was averaged over
        self.refusals: set[str] = set()
        self._within: dict[tuple[str, str], dict[str, list[Effect]]] = {}
        self._curves: dict[str, list[EffectCurve]] = {}

    @property
    def is_probability(self) -> bool:
        return self.overall.scale == "probability"

    def outcome(self, level: str | None) -> str:
        name = self.encoding.response.variable.name
        return self.overall.outcome if level is None else f"the probability that {name} is {level}"

    def step(self, effect: Effect) -> float:
        return 1.0 if effect.column_sd is None else self.subject.step(effect.column, effect.column_sd)

    def bends(self, column: str) -> bool:
        """Whether the column enters through anything but itself."""
        return any(
            column in each.expression.columns() and (each.basis or each.expression.column is None)
            for each in self.encoding.variables()
        )

    def partners(self, column: str) -> list[str]:
        terms = [term for term in self.encoding.terms if column in term.columns()]
        return list(dict.fromkeys(other for term in terms for other in term.columns() if other != column))

    def leading(self, effects: list[Effect]) -> list[Effect]:
        """One for each slope or contrast: on the highest of ordered levels, or else on the one that moves most."""
        groups = (list(each) for _, each in itertools.groupby(effects, lambda e: (e.column, e.level)))
        ordered = self.encoding.family.ordered
        return [each[-1] if ordered else max(each, key=weight) for each in groups]

    @cached_property
    def drawn(self) -> list[str]:
        """The columns that get a curve. One that bends comes first, as its average slope can hide it."""
        ranked = [effect.column for effect in sorted(self.overall.effects, key=weight, reverse=True)]
        order = dict.fromkeys([*filter(self.bends, self.columns), *ranked, *self.columns])
        chosen = set(self._asked or list(order)[:_CURVES])
        return [column for column in self.columns if column in chosen]

    def curves(self, columns: list[str]) -> dict[str, list[EffectCurve]]:
        missing = [column for column in dict.fromkeys(columns) if column not in self._curves]
        found = self._traced(self._table, missing, _CURVE_PAIRS)
        self._curves |= {column: [c for c in found if c.column == column] for column in missing}
        return {column: self._curves[column] for column in columns}

    @cached_property
    def interactions(self) -> list[Interaction]:
        pairs: dict[frozenset[str], list[Term]] = {}
        for term in self.encoding.terms:
            if len(columns := frozenset(term.columns())) == 2 and len(term.parts) == 2:
                pairs.setdefault(columns, []).append(term)
        found = []
        for terms in list(pairs.values())[:_INTERACTIONS]:
            # A factor is the easier one to hold still.
            column, by = sorted(dict.fromkeys(terms[0].columns()), key=lambda c: self._levels(c) is not None)
            if len(settings := self._settings(by)) > _SETTINGS and self._levels(column):
                column, by, settings = by, column, self._settings(column)
            if 1 < len(settings) <= _SETTINGS:
                tables = {words: self._held(by, row) for words, row in settings.items()}
                found.append(Interaction(column, by, terms, tables))
        return found

    def effects_within(self, interaction: Interaction) -> dict[str, list[Effect]]:
        """For each value that the other column is held at."""
        if (key := (interaction.column, interaction.by)) not in self._within:
            options = EffectOptions(level=self.subject.level, columns=[interaction.column])
            self._within[key] = {}
            with suppress(LimitError):  # the rest of the report stands without it
                for at, table in interaction.tables.items():
                    self._within[key][at] = self._ask(
                        self.subject.particles, table, options, pairs=_HELD_PAIRS
                    ).effects
        return self._within[key]

    def curves_within(self, interaction: Interaction) -> dict[str, list[EffectCurve]]:
        return {
            at: self._traced(t, [interaction.column], _HELD_PAIRS) for at, t in interaction.tables.items()
        }

    def _traced(self, table: Table, columns: list[str], pairs: int) -> list[EffectCurve]:
        """A curve takes ten times the work of a slope, so on a tall table it gets fewer particles."""
        particles, stepped = self.subject.particles, {e.column for e in self.overall.effects if e.level}
        stride = len(particles) // _CURVE_PARTICLES if table.info.rows * len(particles) > _TALL_PAIRS else 1
        some = particles[np.random.default_rng(0).permutation(len(particles))[:: max(stride, 1)]]
        found = []
        for draws, wanted in ((particles, True), (some, False)):
            if chosen := [column for column in columns if (column in stepped) == wanted]:
                options = EffectOptions(level=self.subject.level, columns=chosen, curves=True)
                try:
                    answer = self._ask(draws, table, options, pairs=pairs)
                except LimitError as error:
                    self.refusals.add(f"Some curves are not drawn. {error}")
                    continue
                self.fewest_rows = min(self.fewest_rows, answer.rows)
                found += answer.curves
        return found

    def _ask(self, particles: Array, table: Table, options: EffectOptions, **budget: int) -> Effects:
        options = options.model_copy(update={"groups": "population"})
        return average_effects(
            self.encoding, particles, table, options, self.subject.limits, "rows", **budget
        )

    def _levels(self, column: str) -> list[str] | None:
        variables = (part.variable for term in self.encoding.terms for part in term.parts)
        return next((each.levels for each in variables if each.name == column and each.levels), None)

    def _settings(self, column: str) -> dict[str, int]:
        """Values to hold the column at, each with a training row that has it."""
        values, training = self._table.values(self._table.column(column)), self.subject.training
        rows = values.is_not_null().arg_true().to_numpy() if training is None else training.cells.rows
        values = values.gather(rows)
        if (levels := self._levels(column)) is not None:
            find = level_finder(levels)
            firsts = {find(level_text(values[i])): int(rows[i]) for i in values.arg_unique()}
            return {level: firsts[i] for i, level in enumerate(levels) if i in firsts}
        order = values.arg_sort().to_numpy()
        places = order[(np.array(_QUANTILES) * (len(order) - 1)).astype(int)].tolist()
        if values[places[0]] == values[places[-1]]:
            places = [int(order[0]), int(order[-1])]
        return {short(float(values[i]), 6): int(rows[i]) for i in places}

    def _held(self, column: str, row: int) -> Table:
        """The table with that row's value throughout the column. Gaps stay, so that the same rows are used."""
        values = self._table.values(self._table.column(column))
        held = values.gather(pl.Series(np.full(len(values), row))).zip_with(values.is_not_null(), values)
        return replace(self._table, frame=self._table.frame.with_columns(held))


def is_clear(effect: Effect) -> bool:
    return effect.lower > 0 or effect.upper < 0


def weight(effect: Effect) -> tuple[bool, float]:
    """Effects whose sign is known come first; then those that a typical change makes larger."""
    return is_clear(effect), abs(effect.mean) * (effect.column_sd or 1)
