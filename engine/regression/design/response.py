"""The outcome: its family, its levels and event, and its values, each of which the family must be able to take."""

import numpy as np

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.models import Array
from evi_service.engine.regression.design.cells import LARGEST, Cells
from evi_service.engine.regression.design.encoding import Response
from evi_service.engine.regression.design.levels import asked_order, levels_of
from evi_service.engine.regression.design.options import DesignOptions, Level, Question
from evi_service.engine.regression.design.refusals import (
    FamilyError,
    FewRowsError,
    FractionalWeightsError,
    OrderError,
)
from evi_service.engine.regression.families import FAMILIES
from evi_service.engine.regression.families.base import Family, Outcome
from evi_service.engine.regression.formula.expressions import Expression
from evi_service.engine.regression.formula.terms import Variable
from evi_service.engine.tables.cells import OTHER_UNITS
from evi_service.engine.tables.numbers import looks_numeric
from evi_service.engine.tables.table import Table, level_finder, level_key, level_text, quote_all
from evi_service.engine.tables.yes_no import affirmative

_POSITIVE_WORDS = ("1", "true", "yes")
_MAX_LEVELS = 100
# More distinct numbers than this are hardly the codes of classes.
_MOST_CLASSES = 20
# Beyond this, float64 cannot add up a log likelihood to within a hundredth.
_MAX_COUNT = 1e12


def named_response(question: Question, options: DesignOptions, table: Table) -> Response:
    """The columns that make the outcome. `settle_response` finds the rest on the complete rows."""
    formula = question.formula
    trials, weights = (
        None if name is None else Variable.of_column(table.column(name, f"target.{option}").name)
        for option, name in (("trials", question.trials), ("weights", options.weights))
    )
    if formula.failures is not None:
        if trials is not None:
            raise InputError("Give either cbind(successes, failures) or `trials`, not both.", "target.trials")
        both = [formula.outcome.expression, formula.failures.expression]
        trials = Variable(name="trials", expression=Expression(operation="+", args=both))
    response = Response(variable=formula.outcome, trials=trials, weights=weights)
    for name in response.columns():
        if table.column(name).missing == table.info.rows:
            raise InputError(
                f"Column {name!r} is empty in every row. Choose another.", question.outcome_field
            )
    return response


def counted_rows(response: Response, cells: Cells) -> Cells:
    """Without the rows that stand for no observation, and with how many each of the others stands for."""
    if response.weights is None and response.trials is None:
        return cells
    counts = np.ones(len(cells))
    if response.weights is not None:
        cure = "Weights are frequencies: how often each row occurred. Sampling weights are not, and cannot be used."
        counts *= read_counts(cells, response.weights, cure, "target.weights", FractionalWeightsError)
    if response.trials is not None:
        counts *= _successes_and_trials(response, cells)[1]
    if not 0 < counts.sum() <= _MAX_COUNT:
        raise InputError(
            f"The weights and trials add up to {counts.sum():g} observations. There must be from 1 to {_MAX_COUNT:g}.",
            "target.trials" if response.weights is None else "target.weights",
        )
    return Cells(cells.table, cells.rows[counts > 0], cells.at_fault, counts[counts > 0])


def settle_response(
    response: Response, question: Question, options: DesignOptions, cells: Cells, warnings: list[str]
) -> Response:
    variable, field = response.variable, question.outcome_field
    if (
        variable.expression.column is not None
        and (column := cells.table.column(variable.name)).type == "mixed"
    ):
        cure = "Correct the cell; or, if that text marks a gap, upload the file with `?missing=` and it."
        if (column.problem or "").endswith(OTHER_UNITS):
            cure = "Convert the cells to one unit."
        raise InputError(f"The outcome {column.name!r} holds numbers, but {column.problem}. {cure}", field)
    family = FAMILIES[question.family or _default_family(response, options, cells)]
    link = question.link or family.links[0]
    if link not in family.links:
        raise InputError(f"{family.name} has no link {link}. Use {' or '.join(family.links)}.", "target.link")
    if family.takes_trials != (response.trials is not None):
        raise FamilyError(
            "binomial needs `trials`, the column with each row's number of tries. For one try each, use bernoulli."
            if family.takes_trials
            else f"{family.name} takes no trials. Use the family binomial, or remove them.",
            "target.trials",
        )
    positive = None
    if _is_yes_or_no(family):
        variable.levels = _levels(variable, options, cells, field)
        ordered = asked_order(options, cells.table, variable.name) is not None
        positive = _positive_level(variable.name, variable.levels, options.positive, ordered, field, warnings)
    elif options.positive is not None:
        raise InputError(
            f"`positive` is for a yes/no outcome, and not for {family.name}. Remove it.", "target.positive"
        )
    elif family.kind == "levels":
        variable.levels = _levels(variable, options, cells, field)
        _check_levels(variable, family, options, cells)
    settled = Response(**dict(response) | {"family_name": family.name, "link": link, "positive": positive})
    if variable.levels is None:
        _check_variation(settled, read_outcome(settled, cells, field), field)
    return settled


def read_outcome(response: Response, cells: Cells, field: str) -> Outcome:
    variable, kind = response.variable, response.family.kind
    weights = None if response.weights is None else cells.values(response.weights)
    if response.trials is not None:
        return Outcome(*_successes_and_trials(response, cells), weights)
    if variable.levels is not None:
        y = _positions(variable, cells)
        if response.positive is not None:
            y = y == variable.levels.index(response.positive)
        return Outcome(y.astype(np.float64), None, weights)
    if kind == "counts":
        cure = "For a rate, model the count with offset(log(exposure)); for other numbers, use the family gaussian."
        return Outcome(read_counts(cells, variable, cure, field), None, weights)
    return Outcome(cells.values(variable), None, weights)


def _is_yes_or_no(family: type[Family]) -> bool:
    return family.kind == "binary" and not family.takes_trials


def _default_family(response: Response, options: DesignOptions, cells: Cells) -> str:
    variable = response.variable
    if response.trials is not None:
        return "binomial"
    numeric = variable.expression.column is None or cells.table.column(variable.name).type == "number"
    numeric &= not variable.factor and variable.name not in options.as_levels(cells.table)
    values = np.unique(cells.values(variable)) if numeric else None
    distinct = cells.series(variable.name).n_unique() if values is None else len(values)
    if distinct <= 2 or options.positive is not None:
        return "bernoulli"
    if values is None:
        suits = "has levels. Set `family` to ordinal, with their order in `levels`, or to categorical"
    elif (values % 1).any():
        return "gaussian"
    elif values[0] < 0:
        suits = "has whole numbers. Set `family` to gaussian or student_t for a measurement, or to ordinal for a rating"
    else:
        suits = (
            "has whole numbers. Set `family` to poisson or negative_binomial for counts, to gaussian or student_t "
            "for a measurement, to ordinal for a rating or to categorical for codes; or give `trials` for successes"
        )
    raise FamilyError(f"The outcome {variable.name!r}, with {distinct:,} values, {suits}.", "target.family")


def read_counts(
    cells: Cells, variable: Variable, cure: str, field: str, refusal: type[InputError] = InputError
) -> Array:
    values = cells.values(variable)
    if (wrong := (values < 0) | (values % 1 != 0) | (values > _MAX_COUNT)).any():
        first = int(wrong.argmax())
        raise refusal(
            f"{variable.name!r} must hold whole numbers from 0 to {_MAX_COUNT:g}, but row "
            f"{cells.rows[first] + 1:,} has {values[first]:.12g}. {cure}",
            field,
        )
    return values


def _successes_and_trials(response: Response, cells: Cells) -> tuple[Array, Array]:
    assert response.trials is not None
    cure = "The outcome is the number of successes, not their share, and `trials` the number of tries."
    y, trials = (
        read_counts(cells, each, cure, "target.trials") for each in (response.variable, response.trials)
    )
    if (y > trials).any():
        first = int((y > trials).argmax())
        raise InputError(
            f"Row {cells.rows[first] + 1:,} has {y[first]:g} successes in {response.variable.name!r}, but only "
            f"{trials[first]:g} trials in {response.trials.name!r}. Trials count successes and failures together.",
            "target.trials",
        )
    return y, trials


def _positions(variable: Variable, cells: Cells) -> np.ndarray:
    assert variable.levels is not None
    if variable.expression.column is not None:
        return cells.positions(variable.name, variable.levels)
    known, values = np.array(variable.levels, np.float64), cells.values(variable)
    if not np.isin(values, known).all():
        raise InputError(
            f"{variable.name} must be one of {quote_all(variable.levels)} in every row.", cells.at_fault
        )
    return np.searchsorted(known, values)


def _levels(variable: Variable, options: DesignOptions, cells: Cells, field: str) -> list[str]:
    if variable.expression.column is None:
        levels = [level_text(value) for value in np.unique(cells.values(variable)).tolist()]
    else:
        levels = levels_of(options, cells, variable.name)
    if len(levels) < 2:
        raise FewRowsError(
            f"The outcome {variable.name!r} has only one class, {levels[0]!r}, on the {len(cells):,} complete rows. "
            "It needs two.",
            field,
        )
    return levels


def _check_levels(variable: Variable, family: type[Family], options: DesignOptions, cells: Cells) -> None:
    levels = variable.levels or []
    if len(levels) > _MAX_LEVELS:
        raise InputError(
            f"The outcome {variable.name!r} has {len(levels):,} values, and {family.name} takes {_MAX_LEVELS} at most. "
            "Merge some, or use a family for numbers.",
            "target.family",
        )
    if not family.ordered or variable.expression.column is None:
        return
    column, asked = cells.table.column(variable.name), asked_order(options, cells.table, variable.name)
    find = level_finder(levels)
    placed = {find(level) for level in asked or []} - {None}
    if column.type == "text" and len(placed) < len(levels) - 1 and (asked or not column.declared_levels):
        raise OrderError(
            f"The levels of {variable.name!r} need an order. List {quote_all(levels)} from the lowest to the highest "
            "in `levels`; or, if they have none, use the family categorical.",
            "target.levels",
        )


def _check_variation(response: Response, outcome: Outcome, field: str) -> None:
    y, name, kind = outcome.y, response.variable.name, response.family.kind
    if np.abs(y).max() > LARGEST or (kind == "numbers" and 0 < np.ptp(y) < 1 / LARGEST):
        raise InputError(f"The outcome {name!r} is too large or too small to square. Rescale it.", field)
    if (kind == "numbers" and not np.ptp(y)) or (kind == "counts" and not y.any()):
        raise FewRowsError(
            f"The outcome {name!r} is {y[0]:g} on all {len(y):,} complete rows. It must vary.", field
        )


def _positive_level(
    name: str, levels: list[str], wanted: Level | None, ordered: bool, field: str, warnings: list[str]
) -> str:
    if wanted is not None:
        position = level_finder(levels)(level_text(wanted))
        if position is None:
            raise FewRowsError(
                f"The outcome {name!r} is never {wanted!r} on the complete rows. It is {quote_all(levels)}.",
                "target.positive",
            )
        if len(levels) > 2:
            rest = levels[:position] + levels[position + 1 :]
            warnings.append(
                f"{levels[position]!r} is modelled against the rest of {name!r}: {quote_all(rest)}."
            )
        return levels[position]
    if len(levels) > 2:
        raise FamilyError(
            f"The outcome {name!r} has {len(levels):,} values: {quote_all(levels)}. {_cure(levels)}", field
        )
    if ordered:
        return levels[1]
    if (positive := stated_event(levels)) is None or levels == ["1", "2"]:
        positive = positive or levels[1]
        warnings.append(event_warning(name, levels, positive))
    return positive


def event_warning(name: str, levels: list[str], positive: str) -> str:
    return (
        f"Of the values {quote_all(levels)} of {name!r}, {positive!r} counts as positive. "
        "Set `positive` to model the other."
    )


def stated_event(levels: list[str]) -> str | None:
    """Of two levels, the one whose word says that it is the event."""
    return next((level for level in levels if level_key(level) in _POSITIVE_WORDS), None) or affirmative(
        levels
    )


def _cure(levels: list[str]) -> str:
    """For a yes/no model of an outcome with more than two values."""
    classes = "Name one in `positive` to model it against the rest, or use the family ordinal or categorical."
    if not all(map(looks_numeric, levels[:_MAX_LEVELS])):
        return classes
    numbers = (
        "Use the family binomial, with `trials`, for successes out of several tries; poisson or negative_binomial "
        "for counts; and gaussian for a measurement."
    )
    return numbers if len(levels) > _MOST_CLASSES else f"{numbers} Are they classes? {classes}"
