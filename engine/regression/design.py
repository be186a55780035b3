"""A regression's design: the label, the rows, the split, and the standardised matrices."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike, NDArray
from pydantic import Field

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.limits import Limits
from evi_service.engine.core.models import Array, Options
from evi_service.engine.regression.encoding import (
    Encoding,
    Feature,
    Indices,
    complete_rows,
    find_level,
    level_positions,
)
from evi_service.engine.regression.features import choose_features
from evi_service.engine.tables.table import Column, Table, level_key, level_text, quote_all, sorted_levels

_POSITIVE_WORDS = ("1", "true", "yes")
# Squares of numbers outside this range leave float64.
_LARGEST, _SMALLEST = 1e100, 1e-100


class DesignOptions(Options):
    label: str = Field(description="The yes/no column.")
    positive: bool | int | float | str | None = Field(
        None, description="The label value to model. By default 1, true or yes; else the later of two."
    )
    features: list[str] | None = Field(None, description="The columns to use. By default all that suit.")
    exclude: list[str] = Field([], description="Columns to leave out.")
    categorical: list[str] = Field(
        [], description="Columns whose values are levels, though they are numbers."
    )
    standardize: bool = Field(True, description="Put the prior on centred and scaled columns.")
    intercept: bool = Field(True, description="Without one, columns are scaled but not centred.")
    test_fraction: float | None = Field(
        None, gt=0, lt=1, description="Share of rows to hold out, by the seed."
    )


@dataclass(frozen=True)
class Selection:
    """Some rows of a table, and whether each is positive."""

    table: Table
    rows: Indices
    positive: NDArray[np.bool_]

    def take(self, positions: Indices) -> "Selection":
        return Selection(self.table, self.rows[positions], self.positive[positions])


@dataclass(frozen=True)
class Design:
    """Everything that can be known, and refused, without building a matrix."""

    encoding: Encoding
    train: Selection
    test: Selection | None
    rows_dropped: int
    warnings: list[str]

    def standardization(self) -> tuple[Array, Array]:
        """Each design column's shift and scale on the training rows. A constant column keeps its scale."""
        means, sds = [0.0] * self.encoding.intercept, [1.0] * self.encoding.intercept
        for feature in self.encoding.features:
            values = feature.read(self.train.table, self.train.rows, "target.dataset")
            if feature.levels is None:
                shifted = values - values[0]  # exactly zero if the column is constant
                means.append(float(values[0] + (mean := shifted.sum() / len(values))))
                shifted -= mean
                sds.append(float(np.sqrt(shifted @ shifted / len(values))))
            else:
                shares = np.bincount(values.astype(np.intp), minlength=len(feature.levels))[1:] / len(values)
                means.extend(shares)
                sds.extend(np.sqrt(shares * (1 - shares)))
        scale = np.array(sds)
        return np.array(means) * self.encoding.intercept, np.where(scale > _SMALLEST, scale, 1.0)

    def matrix(self, selection: Selection, shift: Array, scale: Array, dtype: DTypeLike) -> Array:
        return self.encoding.matrix(selection.table, selection.rows, "target.dataset", shift, scale, dtype)


def plan_design(
    options: DesignOptions, table: Table, test_table: Table | None, seed: int, limits: Limits
) -> Design:
    label = table.column(options.label, "target.label")
    if label.missing == table.info.rows:
        raise InputError(
            f"The label {label.name!r} is empty in every row. Choose another column.", "target.label"
        )
    categorical = {table.column(name, "target.categorical").name for name in options.categorical}
    columns, warnings = choose_features(table, label, options.features, options.exclude, categorical)

    rows = complete_rows(table, [label.name, *(c.name for c in columns)], "target.dataset")
    if len(rows) < table.info.rows:
        warnings.append(_describe_missing(table, [label, *columns], len(rows)))
    labels = _label_levels(table, label, rows)
    positive = _positive_level(label, labels, options.positive, warnings)

    features = []
    for column in columns:
        feature = _feature(table, column, rows, column.name in categorical)
        if not feature.names or (options.features is None and _constant_in(table, column, rows)):
            warnings.append(f"Column {column.name!r} was left out: it is constant on the complete rows.")
        else:
            features.append(feature)
    encoding = Encoding(
        label=label.name,
        positive=positive,
        features=features,
        intercept=options.intercept,
        missing=table.info.read_as.missing,
        keep=table.info.read_as.keep,
    )

    train = _select(table, rows, encoding, labels, "target.label")
    test = None if test_table is None else _test_selection(test_table, encoding, labels, warnings)
    _enforce_size(encoding, len(rows) + (len(test.rows) if test else 0), limits)
    if options.test_fraction is not None:
        train, test = _split(train, options.test_fraction, seed)
    return Design(encoding, train, test, table.info.rows - len(rows), table.info.warnings + warnings)


def _describe_missing(table: Table, columns: list[Column], kept: int) -> str:
    gaps = sorted((c for c in columns if c.missing), key=lambda c: -c.missing)
    counts = ", ".join(f"{c.name!r} lacks {c.missing:,}" for c in gaps[:5])
    if kept == 0:
        raise InputError(f"No row is complete ({counts}). Put such columns in `exclude`.", "target.exclude")
    return f"{table.info.rows - kept:,} of {table.info.rows:,} rows were left out for a missing value ({counts})."


def _label_levels(table: Table, label: Column, rows: Indices) -> list[str]:
    if label.type == "mixed":
        raise InputError(
            f"The label {label.name!r} holds numbers, but {label.problem}. "
            "Correct the cell, or upload the file with `?missing=` and that text.",
            "target.label",
        )
    levels = sorted_levels(table.values(label).gather(rows), label.merged_spellings)
    if len(levels) < 2:
        raise InputError(
            f"The label {label.name!r} has only one class, {levels[0]!r}, on the {len(rows):,} complete rows. "
            "It needs two.",
            "target.label",
        )
    return levels


def _positive_level(
    label: Column, levels: list[str], wanted: bool | float | str | None, warnings: list[str]
) -> str:
    if wanted is not None:
        position = find_level(level_text(wanted), levels)
        if position is None:
            raise InputError(
                f"The label {label.name!r} is never {wanted!r}. Its values are {quote_all(levels)}.",
                "target.positive",
            )
        if len(levels) > 2:
            rest = levels[:position] + levels[position + 1 :]
            warnings.append(
                f"{levels[position]!r} is modelled against the rest of {label.name!r}: {quote_all(rest)}."
            )
        return levels[position]
    if len(levels) > 2:
        raise InputError(
            f"The label {label.name!r} has {len(levels):,} values: {quote_all(levels)}. "
            "Name one in `positive` to model it against the rest, or choose a yes/no column.",
            "target.label",
        )
    positive = next((level for level in levels if level_key(level) in _POSITIVE_WORDS), None)
    if positive is None or levels == ["1", "2"]:
        positive = positive or levels[1]
        warnings.append(
            f"Of the values {quote_all(levels)} of {label.name!r}, {positive!r} counts as positive. "
            "Set `positive` to model the other."
        )
    return positive


def _feature(table: Table, column: Column, rows: Indices, categorical: bool) -> Feature:
    values = table.values(column)
    if categorical or column.type == "text":
        return Feature(column=column.name, levels=sorted_levels(values.gather(rows), column.merged_spellings))
    if values.dtype.is_float() and np.nanmax(np.abs(values.to_numpy())) > _LARGEST:
        raise InputError(
            f"Column {column.name!r} has values beyond {_LARGEST:g}. Rescale it.", "target.features"
        )
    return Feature(column=column.name)


def _constant_in(table: Table, column: Column, rows: Indices) -> bool:
    if len(rows) == table.info.rows:
        return False  # `choose_features` has seen to it
    values = table.values(column).gather(rows)
    return values.min() == values.max()


def _select(table: Table, rows: Indices, encoding: Encoding, labels: list[str], field: str) -> Selection:
    values = table.values(table.column(encoding.label, field)).gather(rows)
    positions = level_positions(values, labels, encoding.label, rows, field)
    return Selection(table, rows, positions == labels.index(encoding.positive))


def _test_selection(table: Table, encoding: Encoding, labels: list[str], warnings: list[str]) -> Selection:
    field = "target.test_dataset"
    rows = complete_rows(table, [encoding.label, *(f.column for f in encoding.features)], field)
    if len(rows) == 0:
        raise InputError("No row of the test table is complete. Fill in its missing values.", field)
    if len(rows) < table.info.rows:
        warnings.append(f"{table.info.rows - len(rows):,} test rows were left out for a missing value.")
    for feature in encoding.features:
        feature.read(table, rows, field)  # refuses an unseen level or a word now, not in the worker
    return _select(table, rows, encoding, labels, field)


def _split(selection: Selection, fraction: float, seed: int) -> tuple[Selection, Selection]:
    total = len(selection.rows)
    held = round(fraction * total)
    if not 0 < held < total:
        raise InputError(
            f"test_fraction {fraction:g} of {total:,} rows leaves one side empty. Move it towards 0.5.",
            "target.test_fraction",
        )
    order = np.random.default_rng([seed, total]).permutation(total)
    return selection.take(np.sort(order[held:])), selection.take(np.sort(order[:held]))


def _enforce_size(encoding: Encoding, rows: int, limits: Limits) -> None:
    width = len(encoding.parameters)
    if width == 0:
        raise InputError(
            "The model has no coefficient. Name `features`, or keep `intercept`.", "target.features"
        )
    widest = max(encoding.features, key=lambda f: len(f.names), default=None)
    cure = "Use fewer columns."
    if widest is not None and widest.levels is not None:
        cure = f"Use fewer columns: {widest.column!r} alone has {len(widest.levels):,} levels."
    limits.enforce("max_design_columns", width, "The number of design columns", cure, "target.features")
    limits.enforce("max_design_cells", rows * width, "The number of design cells", cure, "target.features")
