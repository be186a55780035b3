"""A regression's answer in sentences, in the data's own units."""

import collections
import itertools
from collections.abc import Iterator

import numpy as np

from evi_service.engine.regression.answers.effects import Effect, EffectCurve
from evi_service.engine.reporting.document import Section, Statement
from evi_service.engine.reporting.numbers import (
    alike,
    counted,
    estimate,
    exponentials,
    listed,
    number,
    percent,
    short,
)
from evi_service.engine.reporting.sections.groups import spread_statements
from evi_service.engine.reporting.sections.methods import rows_in_words
from evi_service.engine.reporting.sections.parameters import parameter_statement
from evi_service.engine.reporting.study import Interaction, Study, is_clear, weight
from evi_service.engine.reporting.subject import Subject

_MOST_STATEMENTS, _MOST_UNCLEAR, _MOST_OF_A_COLUMN, _MOST_BENDING = 8, 3, 3, 12
# A probability that changes by this much for one sd of a column is far from a straight line.
_STEEP = 0.2
# A curve has turned if it goes back by this share of its whole height.
_TURN = 0.1


def answer_section(subject: Subject, study: Study | None, obstacle: str) -> Section:
    """Without a study, for the reason `obstacle`, only the coefficients can be told."""
    section, data = Section(name="answer", title="The answer"), subject.diagnostics.data
    assert data is not None
    if study is None:
        names = subject.regression.coefficients[:_MOST_STATEMENTS]
        section.statements = [parameter_statement(subject, name, "The coefficient ") for name in names]
        section.cautions = [obstacle] if obstacle else []
    else:
        section.paragraphs = [
            f"From {rows_in_words(data)}. Each effect is an average over the rows, with the model's "
            "other columns left as they are. It is an association, and need not be a cause."
        ]
        _tell_effects(section, study)
    section.statements += spread_statements(subject)
    return section


def _tell_effects(section: Section, study: Study) -> None:
    bending = [column for column in study.columns if study.bends(column)][:_MOST_BENDING]
    sloped = {effect.column for effect in study.overall.effects}
    shapes = {
        column: statement
        for column, curves in study.curves(bending).items()
        if curves and (statement := _shape(study, curves, column in sloped))
    }
    effects = [effect for effect in study.leading(study.overall.effects) if effect.column not in shapes]
    effects.sort(key=weight, reverse=True)
    told = _worth_telling(effects)
    rest = [effect for effect in effects if not any(effect is each for each in told)]
    study.curves([effect.column for effect in told if effect.kind == "contrast"])  # all in one pass
    statements = [*shapes.values(), *(_effect(study, effect) for effect in told)]
    section.statements = sorted(statements, key=lambda statement: statement.trend == "unclear")
    section.statements += [said for each in study.interactions if (said := _interaction(study, each))]
    if rest:
        clear = sum(map(is_clear, rest))
        section.statements.append(
            Statement(
                text=f"Of the {counted(len(rest), 'other effect')}, {clear or 'none'} "
                f"{'have' if clear > 1 else 'has'} an interval that excludes zero.",
                detail="The table of effects has them all."
                + " Among many, a few do so by chance." * bool(clear),
            )
        )
    section.cautions = study.overall.warnings


def _worth_telling(effects: list[Effect]) -> list[Effect]:
    """Of many effects, the weightiest; but one factor's levels must not crowd out the other columns."""
    count = min(_MOST_STATEMENTS, sum(map(is_clear, effects)) + _MOST_UNCLEAR)
    if len(effects) <= count + 1:  # one more is shorter than saying that there is one more
        return effects
    ranks: dict[str, Iterator[int]] = collections.defaultdict(itertools.count)
    spread = [effect for effect in effects if next(ranks[effect.column]) < _MOST_OF_A_COLUMN]
    return spread[: min(count, sum(map(is_clear, spread)) + _MOST_UNCLEAR)]


def _effect(study: Study, effect: Effect) -> Statement:
    where = f"For each {short(study.step(effect))} added to {effect.column}"
    if effect.kind == "contrast":
        where = f"Where {effect.column} is {effect.level} rather than {effect.against}"
    opening, interval = f"{where}, {study.outcome(effect.outcome_level)}", f"{study.subject.percent} interval"
    unit, detail = " percentage points" * study.is_probability, " ".join(_details(study, effect))
    mean, lower, upper = _scaled(study, effect)
    if not is_clear(effect):
        _, down, up = alike(mean, lower, upper)
        finding = "may be lower or higher"
        text = f"{opening} {finding} ({interval}: {down} to +{up}{unit})."
        return Statement(text=text, emphasis=finding, detail=detail, trend="unclear")
    size, least, most = alike(mean, lower, upper) if lower > 0 else alike(-mean, -upper, -lower)
    finding = f"{size}{unit} {'higher' if lower > 0 else 'lower'}"
    text = f"{opening} is {finding} ({interval}: {least} to {most})."
    return Statement(text=text, emphasis=finding, detail=detail, trend="higher" if lower > 0 else "lower")


def _scaled(study: Study, effect: Effect) -> tuple[float, float, float]:
    factor = study.step(effect) * (100 if study.is_probability else 1)
    return factor * effect.mean, factor * effect.lower, factor * effect.upper


def _details(study: Study, effect: Effect) -> Iterator[str]:
    column, family = effect.column, study.encoding.family
    if effect.kind == "contrast":
        for curve in study.curves([column])[column]:
            if curve.outcome_level == effect.outcome_level:
                means = dict(zip(map(str, curve.values), curve.mean, strict=True))
                pair = [means[str(level)] for level in (effect.level, effect.against)]
                width = effect.upper - effect.lower
                this, that = (percent(y) if study.is_probability else alike(y, y, y + width)[0] for y in pair)
                yield f"That is {this} against {that}."
    elif study.is_probability and abs(effect.mean) * (effect.column_sd or 0) > _STEEP:
        for curve in study.curves([column])[column]:
            if curve.outcome_level == effect.outcome_level:
                first, last = (
                    f"{percent(curve.mean[i])} at {short(float(curve.values[i]))}" for i in (0, -1)
                )
                yield f"It goes from {first} to {last}, though not at an even pace."
    if partners := study.partners(column):
        yield f"This is an average: the model lets it depend on {listed(partners)}."
    elif study.bends(column):
        yield f"This is an average: the slope changes along {column}, as its curve shows."
    elif family.ratio and study.encoding.intercept == family.has_intercept:
        coefficients = study.encoding.coefficients
        name = next((each for each in (f"{column}[{effect.level}]", column) if each in coefficients), None)
        if name is not None:
            found = study.subject.estimates[name]
            step = study.step(effect)
            ratios = exponentials(step * found.median, step * found.low, step * found.high)
            yield f"The {family.ratio.replace('_', ' ')} is {estimate(*ratios, ratio=True)}."


def _height(study: Study, value: float) -> str:
    return percent(value) if study.is_probability else number(value)


def _shape(study: Study, curves: list[EffectCurve], has_slope: bool) -> Statement | None:
    """For a curve that turns, whose average slope would mislead, or that has no slope."""
    curve = curves[-1] if study.encoding.family.ordered else max(curves, key=lambda each: np.ptp(each.mean))
    if isinstance(curve.values[0], str):
        return None
    mean, last = np.array(curve.mean), len(curve.mean) - 1
    margin, (low_end, high_end) = _TURN * np.ptp(mean), sorted(mean[[0, last]])
    peak, trough = mean.max() - high_end > margin, low_end - mean.min() > margin
    travel = np.abs(np.diff(mean)).sum()
    if has_slope and travel - abs(mean[last] - mean[0]) <= 2 * margin:
        return None
    places = sorted({0, last, *[int(mean.argmax())] * int(peak), *[int(mean.argmin())] * int(trough)})
    points = [
        f"{_height(study, mean[i])} at {'about ' * (0 < i < last)}{short(float(curve.values[i]), 4)}"
        for i in places
    ]
    finding = "follows a curve"
    if peak != trough:
        finding = "rises and then falls" if peak else "falls and then rises"
    flat = max(curve.lower) <= min(curve.upper)
    bands = [f"{_height(study, curve.lower[i])} to {_height(study, curve.upper[i])}" for i in places]
    return Statement(
        text=f"Along {curve.column}, {'the fit for ' * flat}{study.outcome(curve.outcome_level)} {finding}: "
        f"it is {listed(points)}.{' A flat line would lie within its band too.' * flat}",
        emphasis=finding,
        detail=f"The {study.subject.percent} intervals there are {listed(bands)}.",
        trend="unclear" if flat else "curved",
    )


def _interaction(study: Study, interaction: Interaction) -> Statement | None:
    encoding, subject, column, by = study.encoding, study.subject, interaction.column, interaction.by
    names = [
        name + end for term in interaction.terms for name in term.names for end in encoding.family.predictors
    ]
    clear = sum(subject.estimates[name].low > 0 or subject.estimates[name].high < 0 for name in names)
    scale = "" if encoding.family.link == "identity" else f", on the {encoding.family.link} scale,"
    if len(names) == 1:
        detail = f"The interaction's coefficient{scale} is {estimate(*subject.estimates[names[0]].span)}."
    else:
        detail = f"Of the interaction's {len(names)} coefficients{scale} {clear or 'none'} "
        detail += f"{'have intervals that exclude' if clear > 1 else 'has an interval that excludes'} zero."
    # One of many coefficients may exclude zero by chance, so then the evidence must be that much stronger.
    tail = (1 - subject.level) / 2 / len(names)
    depends = any(not tail <= subject.estimates[name].positive <= 1 - tail for name in names)
    finding = f"depends on {by}" if depends else f"may or may not depend on {by}"
    text, overall = f"The effect of {column} {finding}.", study.leading(study.overall.effects)
    main = max((effect for effect in overall if effect.column == column), key=weight, default=None)
    if main is not None and not study.bends(column):
        parts = [
            f"{estimate(*_scaled(study, effect))} where {by} is {setting}"
            for setting, effects in study.effects_within(interaction).items()
            for effect in effects
            if (effect.level, effect.outcome_level) == (main.level, main.outcome_level)
        ]
        change = f"Adding {short(study.step(main))}"
        change = change if main.kind == "slope" else f"Going from {main.against} to {main.level}"
        unit = ", in percentage points," * study.is_probability
        text += (
            bool(parts) * f" {change} changes {study.outcome(main.outcome_level)}{unit} by {listed(parts)}."
        )
    return Statement(text=text, emphasis=finding, detail=detail, trend="curved" if depends else "unclear")
