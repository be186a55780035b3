"""Columns whose file says what they are: categories in an order, or codes with labels."""

from collections import Counter

import polars as pl

from evi_service.engine.tables.cells import Typed, trimmed
from evi_service.engine.tables.raw import Declaration
from evi_service.engine.tables.table import level_text


def as_declared(values: pl.Series, declaration: Declaration, missing: list[str]) -> Typed | None:
    """The levels of a categorical column. None if labels stand on only some numbers of a scale."""
    present = values.drop_nulls().unique().sort()
    codes = [level_text(code) for code in present]
    labels = declaration.labels
    if not codes or not (declaration.categorical or set(codes) <= set(labels)):
        return None
    if not set(codes) <= set(labels):
        known = {code: code for code in codes} | labels
        labels = known if values.dtype == pl.String else {c: known[c] for c in codes}
    names = trimmed(pl.Series(list(labels.values()), dtype=pl.String))
    repeats, gaps = Counter(names), {word.strip().lower() for word in missing}
    levels = {
        code: name if repeats[name] == 1 or values.dtype == pl.String else f"{name} ({code})"
        for code, name in zip(
            labels, names.zip_with(names.is_not_null(), trimmed(pl.Series(list(labels)))), strict=True
        )
        if name is not None and not {name.lower(), code.lower()} & gaps
    }
    named = pl.Series([levels.get(code) for code in codes], dtype=pl.String)
    return Typed(
        values.replace_strict(present, named, default=None, return_dtype=pl.String),
        "text",
        declared_levels=list(dict.fromkeys(levels.values())),
    )
