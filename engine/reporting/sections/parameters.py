"""Parameters as they are, for a target that is no regression."""

from collections.abc import Iterator

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.reporting.document import Figure, ReportTable, Section, Statement
from evi_service.engine.reporting.drawing.intervals import Forest, Row
from evi_service.engine.reporting.drawing.lines import Lines, Series
from evi_service.engine.reporting.numbers import alike, counted, estimate, number, probability
from evi_service.engine.reporting.subject import Subject
from evi_service.engine.reporting.tables import Shown, chance_cell, interval_cells, make_table

_MOST_STATEMENTS, _MOST_PANELS, _MOST_VECTORS, _MOST_ROWS, _MOST_POINTS = 8, 12, 6, 150, 1000


def parameter_statement(subject: Subject, name: str, opening: str = "") -> Statement:
    found = subject.estimates[name]
    median, low, high = alike(found.median, found.low, found.high)
    finding = f"has a median of {median}"
    chance = probability(found.positive)
    detail = f"The probability that it is above zero is {chance}." * (0.001 <= found.positive <= 0.999)
    return Statement(
        text=f"{opening}{name} {finding} ({subject.percent} interval: {low} to {high}).",
        emphasis=finding,
        detail=detail,
    )


def parameter_table(
    subject: Subject, title: str, names: list[str], note: str = "", signs: bool = True
) -> ReportTable:
    found = [subject.estimates[name] for name in names]
    errors = any(each.mcse is not None for each in found)
    rows = []
    for each in found:
        mean, low, high = interval_cells(*each.span)
        error = None if each.mcse is None else Shown(each.mcse, number(each.mcse, 1))
        spread = Shown(each.sd, number(each.sd, 2))
        rows.append(
            [each.name, mean, spread, low, high, *[chance_cell(each.positive)] * signs, *[error] * errors]
        )
    headings = ["Parameter", "Mean", "SD", *subject.ends, *["P(> 0)"] * signs, *["MC error"] * errors]
    return make_table(title, headings, rows, note)


def summary_section(subject: Subject) -> Section:
    scalars, _ = _kinds(subject)
    names = (scalars or list(subject.estimates))[:_MOST_STATEMENTS]
    statements = [parameter_statement(subject, name) for name in names]
    if rest := len(subject.estimates) - len(names):
        statements.append(Statement(text=f"The table of parameters has {counted(rest, 'more value')}."))
    return Section(name="answer", title="The answer", statements=statements)


def parameters_section(subject: Subject) -> Section:
    table = parameter_table(subject, "Parameters", list(subject.estimates))
    return Section(name="estimates", title="Parameters", figures=list(_figures(subject)), tables=[table])


def _kinds(subject: Subject) -> tuple[list[str], dict[str, list[str]]]:
    """Single parameters, and the elements of each vector."""
    by_stem: dict[str, list[str]] = {}
    for name in subject.estimates:
        by_stem.setdefault(name.partition("[")[0], []).append(name)
    scalars = [name for names in by_stem.values() if len(names) <= 2 for name in names]
    return scalars, {stem: names for stem, names in by_stem.items() if len(names) > 2}


def _figures(subject: Subject) -> Iterator[Figure]:
    (scalars, vectors), names = _kinds(subject), list(subject.estimates)
    for name in scalars[:_MOST_PANELS]:
        yield _histogram(name, subject.particles[:, names.index(name)])
    if len(names) == 2:
        x, y = subject.particles[:_MOST_POINTS].T.tolist()
        yield Lines([Series(x, y, dots=1.8)], names[0], names[1]).panel("The two together")
    for stem, elements in list(vectors.items())[:_MOST_VECTORS]:
        found = [subject.estimates[name] for name in elements[:_MOST_ROWS]]
        rows = [Row(each.name, *each.span, estimate(*each.span)) for each in found]
        cut = f" The first {_MOST_ROWS} are drawn." * (len(elements) > _MOST_ROWS)
        yield Forest(rows, stem).figure(
            f"The elements of {stem}", f"Means and {subject.percent} intervals.{cut}"
        )


def _histogram(name: str, draws: Array) -> Figure:
    low, high = np.quantile(draws, [0.002, 0.998])  # one stray particle must not squeeze the rest
    margin = 0 if high - low > 1e-12 * abs(high) else abs(high) / 10 or 1
    bins = int(np.clip(np.sqrt(len(draws)), 5, 30))
    counts, edges = np.histogram(draws, bins, (low - margin, high + margin))
    x, y = np.repeat(edges, 2).tolist(), [0, *np.repeat(counts, 2).tolist(), 0]
    return Lines([Series(x, y, ([0] * len(y), y))], name, "", y_ticks=False).panel(f"The posterior of {name}")
