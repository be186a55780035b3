"""How much the levels of each grouping differ, and each level's own effect."""

from collections.abc import Iterator

import numpy as np

from evi_service.engine.regression.design.encoding import Group
from evi_service.engine.reporting.document import Figure, Section, Statement
from evi_service.engine.reporting.drawing.intervals import Forest, Row
from evi_service.engine.reporting.drawing.lines import Lines, Series
from evi_service.engine.reporting.numbers import alike, estimate, number
from evi_service.engine.reporting.sections.parameters import parameter_table
from evi_service.engine.reporting.subject import Estimate, Subject
from evi_service.engine.reporting.tables import interval_cells, make_table

_MOST_STATEMENTS, _MOST_FIGURES, _NAMED_LEVELS, _RANKED_POINTS, _SHOWN_ROWS = 6, 8, 30, 200, 60


def spread_statements(subject: Subject) -> list[Statement]:
    encoding, statements = subject.regression, []
    family = encoding.family
    for group, term, spread, _ in list(_effects(subject))[:_MOST_STATEMENTS]:
        median, low, high = alike(spread.median, spread.low, spread.high)
        what = encoding.response.variable.name if term == "intercept" else f"the effect of {term}"
        scale, finding = (
            "" if family.link == "identity" else f" on the {family.link} scale",
            f"an sd of {median}",
        )
        usual = f"within {number(2 * spread.median, 2)} of the typical one"
        if family.ratio and spread.median < 100:
            kind = (
                family.ratio.removesuffix("_ratio") if term == "intercept" else family.ratio.replace("_", " ")
            )
            usual = f"within a factor of {number(np.exp(2 * spread.median), 2)} of the typical {kind}"
        statements.append(
            Statement(
                text=f"Between the {group.size:,} levels of {group.name}, {what} varies with {finding}{scale} "
                f"({subject.percent} interval: {low} to {high}).",
                emphasis=finding,
                detail=f"At that sd, 19 levels in 20 lie {usual}.",
            )
        )
    return statements


def groups_section(subject: Subject) -> Section:
    encoding, effects = subject.regression, list(_effects(subject))
    ends = encoding.family.predictors
    spreads = [name for group in encoding.groups for end in ends for name in group.spread_names(end)]
    rows = [
        [group.name, _level(group, term, each), term, *interval_cells(*each.span)]
        for group, term, _, levels in effects
        for each in levels
    ]
    headings = ["Grouping", "Level", "Term", "Mean", *subject.ends]
    note = "On the coefficients' scale. Add the term's coefficient to get the level's own."
    return Section(
        name="groups",
        title="Group effects",
        paragraphs=[
            "How far each level lies from the typical one. Levels with few rows are drawn towards zero."
        ],
        figures=[_figure(subject, group, term, levels) for group, term, _, levels in effects[:_MOST_FIGURES]],
        tables=[
            parameter_table(subject, "Spread between levels", spreads, signs=False),
            make_table("Each level's effect", headings, rows, note, 3, _SHOWN_ROWS),
        ],
    )


def _effects(subject: Subject) -> Iterator[tuple[Group, str, Estimate, list[Estimate]]]:
    """For each term that varies in each group: its name, its sd, and its effect in each level."""
    for group in subject.regression.groups:
        terms = [name for term in group.terms for name in term.names]
        for end in subject.regression.family.predictors:
            names = group.effect_names(end)
            for i, (term, spread) in enumerate(zip(terms, group.spread_names(end), strict=False)):
                levels = [subject.estimates[name] for name in names[i * group.size : (i + 1) * group.size]]
                yield group, term + end, subject.estimates[spread], levels


def _level(group: Group, term: str, effect: Estimate) -> str:
    return effect.name.removeprefix(f"{term}|{group.name}[").removesuffix("]")


def _figure(subject: Subject, group: Group, term: str, levels: list[Estimate]) -> Figure:
    levels, title = sorted(levels, key=lambda each: each.mean), f"{term}, by {group.name}"
    note, axis = f"Means and {subject.percent} intervals.", f"Difference from the typical {term}"
    if len(levels) <= _NAMED_LEVELS:
        rows = [Row(_level(group, term, each), *each.span, estimate(*each.span)) for each in reversed(levels)]
        return Forest(rows, axis, reference=0).figure(title, note)
    ranks = np.unique(np.linspace(0, len(levels) - 1, _RANKED_POINTS).round().astype(int))
    mean, low, high = zip(*(levels[rank].span for rank in ranks), strict=True)
    series = Series((ranks + 1).tolist(), mean, (low, high), dots=2)
    lowest, highest = (_level(group, term, levels[end]) for end in (0, -1))
    note += f" The lowest is {lowest}, and the highest {highest}."
    return Lines([series], f"The {len(levels):,} levels of {group.name}, in order", axis).figure(title, note)
