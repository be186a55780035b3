"""Effects on the outcome's own scale: the mean prediction over some rows, with one column changed in all of them."""

import itertools
from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import Field

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.limits import Limits
from evi_service.engine.core.models import Array, Report
from evi_service.engine.core.parallel import CACHE_ELEMENTS, slices
from evi_service.engine.regression.answers.fitted import Fitted
from evi_service.engine.regression.answers.questions import IntervalOptions, RowsOptions, training_rows
from evi_service.engine.regression.design.cells import Cells, complete_rows
from evi_service.engine.regression.design.encoding import Encoding
from evi_service.engine.regression.design.matrices import encode
from evi_service.engine.regression.formula.expressions import Expression
from evi_service.engine.tables.alike import require_read_alike
from evi_service.engine.tables.table import Table, quote_all

# Row-particle pairs: of one pass, which is held in memory; and of all passes, which is some seconds' work.
_PASS_PAIRS, _ALL_PAIRS = 10_000_000, 500_000_000
_MIN_ROWS, _MAX_CONTRASTS, _CURVE_POINTS = 100, 5000, 21
# Of a central difference, relative to the column's sd.
_STEP = 1e-5


class EffectOptions(IntervalOptions):
    columns: list[str] | None = Field(
        None, min_length=1, description="By default all that have a coefficient."
    )
    contrasts: Literal["baseline", "pairwise"] = Field(
        "baseline", description="Whether a factor's levels are set against its first, or against each other."
    )
    curves: bool = Field(False, description="Also give the mean prediction along each column.")
    groups: Literal["known", "population"] = Field(
        "known",
        description="With group effects. known is about the rows' own levels. population sets their average effect "
        "to zero, as it is among all levels, so that the intervals allow for which levels were observed.",
    )


class EffectRequest(EffectOptions, RowsOptions):
    """With neither `dataset` nor `rows`, effects are averaged over the training rows."""


class Effect(Report):
    column: str = Field(description="The column that is changed.")
    kind: Literal["slope", "contrast"] = Field(description="A change per unit, or from one level to another.")
    level: str | None = Field(description="A contrast is this level less `against`.")
    against: str | None = Field(description="The level that it starts from.")
    column_sd: float | None = Field(description="For a slope: the column's sd, a typical change in it.")
    outcome_level: str | None = Field(description="For ordinal and categorical: whose probability changes.")
    mean: float = Field(
        description="The change in the outcome's mean or probability, averaged over the rows."
    )
    sd: float = Field(description="Its posterior sd.")
    lower: float = Field(description="The lower end of its credible interval.")
    upper: float = Field(description="The upper end.")
    probability_positive: float = Field(description="The posterior probability that it is above zero.")


class EffectCurve(Report):
    column: str = Field(description="The column that is set to each of `values`, in every row.")
    outcome_level: str | None = Field(description="For ordinal and categorical: whose probability it is.")
    values: list[float] | list[str] = Field(
        description="From the column's least to its greatest; or its levels."
    )
    mean: list[float] = Field(description="The outcome's mean or probability, averaged over the rows.")
    lower: list[float] = Field(description="The lower ends of its credible intervals.")
    upper: list[float] = Field(description="The upper ends.")


class Effects(Report):
    outcome: str = Field(description="What changes, in words.")
    scale: Literal["probability", "mean"] = Field(
        description="Whether effects are differences of probabilities."
    )
    level: float = Field(description="The intervals' probability.")
    rows: int = Field(description="How many rows were averaged over.")
    effects: list[Effect] = Field(description="In the formula's order.")
    curves: list[EffectCurve] = Field(description="If they were asked for.")
    warnings: list[str] = Field(description="What was left out, and why.")


def average_effects(
    encoding: Encoding,
    particles: Array,
    table: Table,
    options: EffectOptions,
    limits: Limits,
    field: str = "rows",
    pairs: int = _ALL_PAIRS,
) -> Effects:
    fitted, family = Fitted(encoding, particles), encoding.family
    cells, columns = _rows(encoding, table, field), _columns(encoding, table, options)
    values = {column: _levels_of(encoding, cells, column) for column in columns}
    passes = sum(len(levels) if levels else 2 + options.curves * _CURVE_POINTS for levels in values.values())
    width = fitted.count * len(family.levels if family.kind == "levels" else [None])
    most = max(
        min(_PASS_PAIRS // max(width, len(encoding.names)), pairs // max(passes * width, 1)), _MIN_ROWS
    )
    limits.enforce(
        "max_prediction_pairs",
        min(most, len(cells)) * passes * width,
        "Rows times particles times effects",
        "Name fewer `columns`.",
        "columns",
    )
    averager = _Averager(fitted, cells, most, options)
    with np.errstate(all="ignore"):
        for column, levels in values.items():
            averager.add(column, levels)
    return Effects(
        outcome=encoding.response.mean_in_words(),
        scale="probability" if family.kind in ("binary", "levels") else "mean",
        level=options.level,
        rows=len(averager.cells),
        effects=averager.effects,
        curves=averager.curves,
        warnings=averager.warnings,
    )


def _rows(encoding: Encoding, table: Table, field: str) -> Cells:
    if (training := training_rows(encoding, table, field)) is not None:
        return training.cells
    require_read_alike(table, encoding, encoding.features(), field)
    if not len(cells := complete_rows(table, encoding.features(), field)):
        raise InputError("No row of this table is complete. Fill in its missing values.", field)
    return cells


def _columns(encoding: Encoding, table: Table, options: EffectOptions) -> list[str]:
    known = encoding.term_columns()
    if options.columns is None:
        return known
    by_name = {table.column(name).name: name for name in known}
    for name in options.columns:
        if table.column(name, "columns").name not in by_name:
            raise InputError(
                f"The model has no coefficient for {name!r}. Use some of {quote_all(known)}.", "columns"
            )
    return list(dict.fromkeys(by_name[table.column(name).name] for name in options.columns))


def _levels_of(encoding: Encoding, cells: Cells, column: str) -> list[str] | None:
    for variable in encoding.variables():
        if variable.levels is not None and variable.name == column:
            return variable.levels
    numbers = cells.numbers(column)
    return ["0", "1"] if 0 < numbers.sum() < len(numbers) and np.isin(numbers, (0, 1)).all() else None


class _Averager:
    def __init__(self, fitted: Fitted, cells: Cells, most_rows: int, options: EffectOptions) -> None:
        self._fitted, self._all, self._options = fitted, cells, options
        self.effects: list[Effect] = []
        self.curves: list[EffectCurve] = []
        self.warnings: list[str] = []
        if len(cells) > most_rows:
            self.warnings.append(f"The averages are over a random {most_rows:,} of the {len(cells):,} rows.")
            cells = cells.take(np.sort(np.random.default_rng(0).choice(len(cells), most_rows, replace=False)))
        self.cells, family = cells, fitted.family
        self._outcomes: list[str] | list[None] = family.levels if family.kind == "levels" else [None]
        weights = np.ones(len(cells)) if cells.weights is None else cells.weights
        self._shares, encoded = weights / weights.sum(), encode(fitted.encoding, cells)
        if options.groups == "population":
            fitted.centre_effects(encoded, weights)
        elif varying := [
            each.name for each in fitted.encoding.groups if any(term.parts for term in each.terms)
        ]:
            self.warnings.append(
                f"These effects are about the observed levels of {quote_all(varying)}. For such levels in general, "
                "with wider intervals, set `groups` to population."
            )
        self._eta = fitted.eta(encoded)

    def add(self, column: str, levels: list[str] | None) -> None:
        without = self._eta - self._fitted.eta(encode(self._fitted.encoding, self.cells, column))
        if levels is not None:
            means = np.array([self._mean(without, column, level) for level in levels])
            for first, second in self._pairs(len(levels)):
                self._note(column, means[second] - means[first], levels[second], levels[first])
            self._draw(column, levels, means)
            return
        every = self._all.numbers(column)
        try:
            if self._options.curves:
                grid = np.linspace(every.min(), every.max(), _CURVE_POINTS)
                self._draw(
                    column,
                    grid.tolist(),
                    np.array([self._mean(without, column, np.full(len(self.cells), x)) for x in grid]),
                )
            self._slope(without, column, self._all.moments(every)[1])
        except InputError:
            self.warnings.append(
                f"{column!r} has no slope or curve here: a term is not defined on both sides of its values."
            )

    def _slope(self, without: Array, column: str, sd: float) -> None:
        if any(_steps_in(variable.expression, column) for variable in self._fitted.encoding.variables()):
            self.warnings.append(
                f"{column!r} has no slope, as the model makes a step in it. Ask for `curves`."
            )
            return
        values = self.cells.numbers(column)
        # Smaller near zero, where a logarithm bends; and never so small that it is lost to rounding.
        step = np.maximum(
            _STEP * np.where(values, np.minimum(np.abs(values), sd or np.inf), sd or 1),
            1e-10 * np.abs(values),
        )
        step = np.maximum(step, 1e-9 * sd * (values.min() <= 0))
        above, below = values + step, values - step
        shares = self._shares / (above - below)
        self._note(column, self._mean(without, column, above, shares, below), sd=sd)

    def _mean(
        self,
        without: Array,
        column: str,
        value: Array | str,
        shares: Array | None = None,
        less: Array | None = None,
    ) -> Array:
        """(outcomes, particles): the rows' mean with `value` in `column`; or, row by row, less that with `less`."""
        fitted, shares = self._fitted, self._shares if shares is None else shares
        sides = [
            encode(fitted.encoding, self.cells.changed(column, each), column)
            for each in (value, less)
            if each is not None
        ]
        total = np.zeros((len(self._outcomes), fitted.count))
        for block in slices(slice(0, len(self.cells)), max(CACHE_ELEMENTS // 4 // total.size, 16)):
            first, *others = (
                fitted.family.mean(without[:, block] + fitted.eta(side, block), fitted.extras)
                for side in sides
            )
            total += shares[block] @ (first - others[0] if others else first)
        return total

    def _pairs(self, count: int) -> Iterator[tuple[int, int]]:
        if self._options.contrasts == "baseline":
            return ((0, level) for level in range(1, count))
        if count * (count - 1) // 2 > _MAX_CONTRASTS:
            raise InputError(
                f"{count:,} levels make over {_MAX_CONTRASTS:,} pairs. Use the baseline.", "contrasts"
            )
        return itertools.combinations(range(count), 2)

    def _note(
        self,
        column: str,
        draws: Array,
        level: str | None = None,
        against: str | None = None,
        sd: float | None = None,
    ) -> None:
        if not np.isfinite(draws.std(axis=1)).all():
            self.warnings.append(f"An effect of {column!r} is too large for a number.")
            return
        for outcome, each, lower, upper in zip(
            self._outcomes, draws, *self._options.interval(draws), strict=True
        ):
            self.effects.append(
                Effect(
                    column=column,
                    kind="slope" if level is None else "contrast",
                    level=level,
                    against=against,
                    column_sd=sd,
                    outcome_level=outcome,
                    mean=each.mean(),
                    sd=each.std(ddof=1),
                    lower=lower,
                    upper=upper,
                    probability_positive=(each > 0).mean(),
                )
            )

    def _draw(self, column: str, values: list[float] | list[str], means: Array) -> None:
        """`means` are (values, outcomes, particles)."""
        if self._options.curves and np.isfinite(means).all():
            bands = np.array([means.mean(axis=2), *self._options.interval(means)]).transpose(2, 0, 1).tolist()
            self.curves += [
                EffectCurve(
                    column=column, outcome_level=outcome, values=values, mean=mean, lower=lower, upper=upper
                )
                for outcome, (mean, lower, upper) in zip(self._outcomes, bands, strict=True)
            ]


def _steps_in(expression: Expression, column: str) -> bool:
    if expression.operation in ("==", "!=", "<", "<=", ">", ">="):
        return column in expression.columns()
    return any(_steps_in(arg, column) for arg in expression.args)
