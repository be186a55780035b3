"""The outcome along each column, with its band, and the table of effects."""

from collections.abc import Iterator

from evi_service.engine.regression.answers.effects import Effect, EffectCurve
from evi_service.engine.reporting.document import Figure, ReportTable, Section
from evi_service.engine.reporting.drawing.canvas import SERIES, Axis
from evi_service.engine.reporting.drawing.intervals import Forest, Row
from evi_service.engine.reporting.drawing.lines import Lines, Series
from evi_service.engine.reporting.numbers import estimate, percent, short
from evi_service.engine.reporting.study import Study
from evi_service.engine.reporting.tables import Cell, chance_cell, interval_cells, make_table

# More rows than the first need the page's width; more than the second are left to the table.
_PANEL_ROWS, _MOST_ROWS = 6, 60


def effects_section(study: Study) -> Section:
    curves = study.curves(study.drawn)
    heights = [y for each in curves.values() for curve in each for y in (*curve.lower, *curve.upper)]
    axis, outcome = Axis.around(heights, percent=study.is_probability), study.overall.outcome
    figures = [
        _figure(study, f"Along {column}", outcome, {_label(study, curve): curve for curve in each}, axis)
        for column, each in curves.items()
        if each
    ]
    figures += _interaction_figures(study)
    figures.sort(key=lambda figure: bool(figure and figure.title.startswith("By")))  # like beside like
    lead = (
        f"What the model expects if every row had each value of one column, with {study.subject.percent} "
        "intervals. The figures share one scale."
    )
    if len(curves) < len(study.columns):
        lead += f" {len(curves)} of the {len(study.columns):,} columns are drawn."
    if study.overall.rows > study.fewest_rows:
        lead += f" Some are averaged over as few as {study.fewest_rows:,} random rows."
    return Section(
        name="effects",
        title="Effects",
        paragraphs=[lead],
        cautions=sorted(study.refusals)[:1],
        figures=[figure for figure in figures if figure],
        tables=[_table(study)] if study.overall.effects else [],
    )


def _label(study: Study, curve: EffectCurve) -> str:
    level = curve.outcome_level
    return "" if level is None else f"{study.encoding.response.variable.name} = {level}"


def _interaction_figures(study: Study) -> Iterator[Figure | None]:
    for each in study.interactions:
        curves = {f"{each.by} = {at}": found[-1] for at, found in study.curves_within(each).items() if found}
        if curves:
            outcome = study.outcome(next(iter(curves.values())).outcome_level)
            heights = [y for curve in curves.values() for y in (*curve.lower, *curve.upper)]
            axis = Axis.around(heights, percent=study.is_probability)
            yield _figure(
                study, f"Along {each.column}, by {each.by}", outcome, curves, axis, "On its own scale."
            )


def _figure(
    study: Study, title: str, outcome: str, curves: dict[str, EffectCurve], axis: Axis, note: str = ""
) -> Figure | None:
    first, outcome = next(iter(curves.values())), outcome[0].upper() + outcome[1:]
    coloured = list(zip(curves.items(), SERIES, strict=False))
    if len(coloured) < len(curves):
        note = f"The first {len(coloured)} of {len(curves)} levels."
    if not isinstance(first.values[0], str):
        series = [
            Series([float(x) for x in curve.values], curve.mean, (curve.lower, curve.upper), name, colour)
            for (name, curve), colour in coloured
        ]
        return Lines(series, first.column, outcome, axis).panel(title, note)
    rows = [
        Row(str(level), *span, _in_words(study, *span), name, colour)
        for i, level in enumerate(first.values)
        for (name, curve), colour in coloured
        for span in [(curve.mean[i], curve.lower[i], curve.upper[i])]
    ]
    if len(rows) > _MOST_ROWS:
        return None
    forest = Forest(rows, outcome, axis=axis)
    return (forest.panel if len(rows) <= _PANEL_ROWS else forest.figure)(
        title.replace("Along", "By", 1), note
    )


def _in_words(study: Study, mean: float, low: float, high: float) -> str:
    return (
        f"{percent(mean)} ({percent(low)} to {percent(high)})"
        if study.is_probability
        else estimate(mean, low, high)
    )


def _table(study: Study) -> ReportTable:
    by_level = study.encoding.family.kind == "levels"

    def row(effect: Effect, where: str = "") -> list[Cell]:
        factor = study.step(effect) * (100 if study.is_probability else 1)
        change = (
            f"{effect.level} against {effect.against}" if effect.level else f"per {short(study.step(effect))}"
        )
        return [
            effect.column,
            change + where,
            *[effect.outcome_level] * by_level,
            *interval_cells(factor * effect.mean, factor * effect.lower, factor * effect.upper),
            chance_cell(effect.probability_positive),
        ]

    rows = [row(effect) for effect in study.overall.effects]
    for each in study.interactions:
        rows += [
            row(e, f", where {each.by} is {at}")
            for at, found in study.effects_within(each).items()
            for e in found
        ]
    headings = ["Column", "Change", *["Level of the outcome"] * by_level]
    note = f"The change in {study.overall.outcome}{', in percentage points' * study.is_probability}."
    return make_table(
        "Average effects", [*headings, "Effect", *study.subject.ends, "P(> 0)"], rows, note, len(headings)
    )
