"""A regression's parameters. Each table holds one scale, and the figure only what can be compared."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from evi_service.engine.regression.design.encoding import Term
from evi_service.engine.reporting.document import Figure, ReportTable, Section
from evi_service.engine.reporting.drawing.intervals import Forest, Row
from evi_service.engine.reporting.numbers import estimate, exponentials, listed, short
from evi_service.engine.reporting.sections.parameters import parameter_table
from evi_service.engine.reporting.subject import Estimate, Subject
from evi_service.engine.reporting.tables import interval_cells, make_table

_MOST_DRAWN = 200
_SCALES = {"logit": "log-odds", "probit": "probit", "log": "log"}


@dataclass(frozen=True)
class _Slope:
    """A coefficient that means something by itself, as an intercept's or a spline's does not."""

    estimate: Estimate
    sd: float | None  # of its column, unless that is all 0 and 1
    against: str | None
    where: str  # the values of its partners in interactions, at which it holds

    def times(self, change: float) -> tuple[float, float, float]:
        return change * self.estimate.median, change * self.estimate.low, change * self.estimate.high


def coefficients_section(subject: Subject) -> Section:
    encoding, family = subject.regression, subject.regression.family
    slopes = list(_slopes(subject))
    scale = f"On the {_SCALES[family.link]} scale" if family.link in _SCALES else None
    scale = scale or f"In units of {encoding.response.variable.name}"
    tables = [
        parameter_table(subject, "Coefficients", encoding.coefficients, f"{scale}, per unit of each column.")
    ]
    if family.ratio and slopes:
        tables.append(_ratios(subject, slopes, family.ratio.replace("_", " ")))
    if family.extras:
        tables.append(parameter_table(subject, "Other parameters", family.extras, signs=False))
    return Section(
        name="estimates",
        title="Coefficients",
        paragraphs=list(_reading(subject)),
        figures=list(_forest(subject, slopes)),
        tables=[table for table in tables if table.rows],
    )


def _reading(subject: Subject) -> Iterator[str]:
    encoding = subject.regression
    if found := encoding.baselines():
        each = [f"{name} = {level}" for name, level in found.items()]
        yield f"Baseline{'s' * (len(each) > 1)}: {listed(each, len(each))}."
    if len(encoding.family.predictors) > 1:
        yield f"Each level of the outcome is set against {encoding.family.levels[0]}."
    if any(part.variable.basis for term in encoding.terms for part in term.parts):
        yield "The coefficients of a smooth curve mean little one by one. Read its curve."
    if any(len(term.parts) > 1 for term in encoding.terms):
        yield (
            "In an interaction, a column's own coefficient holds where its partner is 0 or at its baseline. "
            "The effects are easier to read."
        )


def _slopes(subject: Subject) -> Iterator[_Slope]:
    encoding, data = subject.regression, subject.diagnostics.data
    assert data is not None
    for end in encoding.family.predictors:
        for term in encoding.terms:
            if not term.parts or any(part.variable.basis or part.full for part in term.parts):
                continue
            levels = term.parts[0].variable.levels if len(term.parts) == 1 else None
            for name in term.names:
                sd = data.scales.get(name + end)
                if sd and len(term.parts) > 1:  # a product's own sd is no change that a row could make
                    numbers = [part.variable.name + end for part in term.parts if not part.variable.levels]
                    sd = math.prod(data.scales.get(each, math.nan) for each in numbers)
                    sd = data.scales[name + end] if math.isnan(sd) else sd
                if encoding.training is None and levels is None:
                    sd = _unrecorded_sd(subject, name)
                yield _Slope(
                    subject.estimates[name + end],
                    sd,
                    levels[0] if levels else None,
                    _where(term, encoding.terms),
                )


def _where(term: Term, terms: list[Term]) -> str:
    own = {part.variable.name for part in term.parts}
    wider = [other for other in terms if own < {part.variable.name for part in other.parts}]
    partners = {p.variable.name: p.variable.levels for other in wider for p in other.parts}
    held = [f"{name} = {levels[0] if levels else 0}" for name, levels in partners.items() if name not in own]
    return f", at {listed(held, 3)}" if held else ""


def _unrecorded_sd(subject: Subject, column: str) -> float | None:
    """A result of store format 1 has no `scales`. NaN if its table is gone too."""
    if subject.table is None:
        return math.nan
    values = subject.table.values(subject.table.column(column)).drop_nulls().cast(float).to_numpy()
    return None if set(values[:1000].tolist()) <= {0, 1} else float(values.std())


def _ratios(subject: Subject, slopes: list[_Slope], kind: str) -> ReportTable:
    rows = []
    for slope in slopes:
        step = 1.0 if slope.sd is None else subject.step(slope.estimate.name, slope.sd)
        while abs(step * slope.estimate.median) > 10 and slope.sd and math.isnan(slope.sd):
            step /= 10
        change = f"per {short(step)}" if slope.against is None else f"against {slope.against}"
        rows.append(
            [
                slope.estimate.name,
                change + slope.where,
                *interval_cells(*exponentials(*slope.times(step)), ratio=True),
            ]
        )
    note = "Medians. Each is for the change beside it, so they are not to be compared with each other."
    return make_table(
        f"{kind.capitalize()}s", ["Term", "Change", kind.capitalize(), *subject.ends], rows, note, 2
    )


def _forest(subject: Subject, slopes: list[_Slope]) -> Iterator[Figure]:
    family = subject.regression.family
    slopes = [slope for slope in slopes if slope.sd is None or not math.isnan(slope.sd)]
    note = f"Medians and {subject.percent} intervals."
    if any(slope.sd for slope in slopes):
        note += " Numbers are per standard deviation of their column, so that their sizes can be compared."
    if len(slopes) > _MOST_DRAWN:
        largest = set(sorted(slopes, key=lambda slope: -abs(slope.times(slope.sd or 1)[0]))[:_MOST_DRAWN])
        slopes, note = (
            [slope for slope in slopes if slope in largest],
            f"{note} The {_MOST_DRAWN} largest are drawn.",
        )
    rows = []
    for slope in slopes:
        span = slope.times(slope.sd or 1)
        change = (
            f"per sd ({short(slope.sd, 3)})" if slope.sd else f"vs {slope.against}" if slope.against else ""
        )
        value = estimate(*exponentials(*span), ratio=True) if family.ratio else estimate(*span)
        rows.append(Row(slope.estimate.name, *span, value, (change + slope.where).removeprefix(", ")))
    if family.ratio:
        title = axis = family.ratio.replace("_", " ").capitalize()
    else:
        title = "Coefficient"
        axis = f"Change in {_SCALES.get(family.link, subject.regression.response.variable.name)}"
    if rows:
        yield Forest(rows, axis, reference=0, ratio=bool(family.ratio)).figure(f"{title}s side by side", note)
