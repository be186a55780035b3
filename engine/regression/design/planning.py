"""A regression's design: everything that can be known, and refused, without building a matrix."""

import hashlib
from collections import Counter
from dataclasses import dataclass

import numpy as np

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.limits import Limits
from evi_service.engine.regression.design.cells import LARGEST, Cells, complete_rows
from evi_service.engine.regression.design.coding import code_group, code_terms
from evi_service.engine.regression.design.encoding import Encoding, Response, Term, Training
from evi_service.engine.regression.design.features import require_usable
from evi_service.engine.regression.design.levels import levels_of
from evi_service.engine.regression.design.options import DesignOptions, Question
from evi_service.engine.regression.design.refusals import FewRowsError
from evi_service.engine.regression.design.response import (
    counted_rows,
    named_response,
    read_outcome,
    settle_response,
)
from evi_service.engine.regression.families.base import Indices, Outcome
from evi_service.engine.regression.formula.terms import Sum, Variable
from evi_service.engine.tables.alike import require_read_alike
from evi_service.engine.tables.table import Table


@dataclass(frozen=True)
class Selection:
    """Some rows of a table, and their outcome."""

    cells: Cells
    outcome: Outcome

    def __len__(self) -> int:
        return len(self.cells)

    def take(self, part: Indices | slice) -> "Selection":
        return Selection(self.cells.take(part), self.outcome.take(part))


@dataclass(frozen=True)
class Design:
    encoding: Encoding
    train: Selection
    test: Selection | None
    rows_dropped: int
    warnings: list[str]
    options: DesignOptions
    question: Question


def plan_design(
    options: DesignOptions, table: Table, test_table: Table | None, seed: int, limits: Limits
) -> Design:
    question = options.question(table, limits)
    formula = question.formula
    warnings = [f"Column {name!r} was left out: {reason}." for name, reason in question.skipped.items()]
    response = named_response(question, options, table)
    used = formula.used()
    _mark_factors([formula.variables[i] for i in used], options, table, question.columns_field)

    needed = list(dict.fromkeys([*response.columns(), *formula.predictor_columns()]))
    complete = complete_rows(table, needed, question.columns_field)
    if len(complete) < table.info.rows:
        warnings.append(_describe_missing(table, needed, len(complete)))
    cells = counted_rows(response, complete)
    response = settle_response(response, question, options, cells, warnings)
    train, test = Selection(cells, read_outcome(response, cells, question.outcome_field)), None
    held_out = None if options.test_fraction is None else (options.test_fraction, seed)
    if held_out is not None:
        train, test = split(train, *held_out)

    ranges: dict[str, tuple[float, float]] = {}
    constant = {
        i for i in used if not _learn(formula.variables[i], question, options, cells, train.cells, ranges)
    }
    warnings += [
        f"Column {formula.variables[i].name!r} was left out: it is constant on the complete rows."
        for i in sorted(constant)
    ]

    def coded(terms: Sum, intercept: bool) -> list[Term]:
        return code_terms([p for p in terms.in_order() if not p & constant], formula.variables, intercept)

    # Where cuts take an intercept's place, factors are coded as if there were one.
    intercept = formula.terms.intercept is not False and response.family.has_intercept
    as_if = not intercept and (question.always_baselines or not response.family.has_intercept)
    encoding = Encoding(
        response=response,
        terms=coded(formula.terms, intercept or as_if)[as_if:],
        offsets=formula.offsets,
        groups=[
            code_group(each, coded(each.terms, each.terms.intercept is not False), options, train.cells)
            for each in formula.groups
        ],
        training=training_of(response, train, held_out).model_copy(update={"ranges": ranges}),
        **table.info.read_as.rules().model_dump(),
    )
    for offset in formula.offsets:
        cells.values(offset)
    if test_table is not None:
        test = _test_selection(encoding, test_table, warnings)
    _enforce_size(encoding, len(train) + (len(test) if test else 0), question.columns_field, limits)
    dropped = table.info.rows - len(complete)
    return Design(encoding, train, test, dropped, table.info.warnings + warnings, options, question)


def observed_rows(encoding: Encoding, table: Table, field: str) -> Selection:
    """The rows of another table, or of the same again, that have an outcome and all that the model needs."""
    needed = [*encoding.response.columns(), *encoding.features(), *encoding.grouping_columns()]
    require_read_alike(table, encoding, needed, field)
    cells = complete_rows(table, needed, field)
    if not len(cells):
        raise InputError("No row of this table is complete. Fill in its missing values.", field)
    cells = counted_rows(encoding.response, cells)
    return Selection(cells, read_outcome(encoding.response, cells, field))


def training_of(response: Response, train: Selection, held_out: tuple[float, int] | None) -> Training:
    outcome, y = train.outcome, train.outcome.y
    if response.positive is not None:
        y = (y == y[0]).astype(np.float64)  # whichever value is the event
    elif response.variable.levels is not None:
        _, first, positions = np.unique(y, return_index=True, return_inverse=True)
        y = first[positions].astype(np.float64)  # whatever the levels' order
    rows, values = (
        hashlib.sha256(b"".join(part.tobytes() for part in parts if part is not None)).hexdigest()[:32]
        for parts in ([train.cells.rows.astype(np.int64)], [y, outcome.trials, outcome.weights])
    )
    return Training(held_out=held_out, rows_digest=rows, outcome_digest=values)


def split(selection: Selection, fraction: float, seed: int) -> tuple[Selection, Selection]:
    total = len(selection)
    held = round(fraction * total)
    if not 0 < held < total:
        raise FewRowsError(
            f"test_fraction {fraction:g} of {total:,} rows leaves one side empty. Move it towards 0.5.",
            "target.test_fraction",
        )
    order = np.random.default_rng([seed, total]).permutation(total)
    return selection.take(np.sort(order[held:])), selection.take(np.sort(order[:held]))


def _mark_factors(variables: list[Variable], options: DesignOptions, table: Table, field: str) -> None:
    as_levels = options.as_levels(table)
    for variable in variables:
        if variable.expression.column is not None and variable.basis is None:
            column = table.column(variable.name)
            if not variable.factor and column.name not in as_levels:
                require_usable(column, field)
            variable.factor |= column.type == "text" or column.name in as_levels


def _describe_missing(table: Table, columns: list[str], kept: int) -> str:
    gaps = sorted((c for c in map(table.column, columns) if c.missing), key=lambda c: -c.missing)
    counts = ", ".join(f"{c.name!r} lacks {c.missing:,}" for c in gaps[:5])
    if kept == 0:
        raise FewRowsError("No row has a value in every column that the model uses.", "target.exclude")
    return f"{table.info.rows - kept:,} of {table.info.rows:,} rows were left out for a missing value ({counts})."


def _learn(
    variable: Variable,
    question: Question,
    options: DesignOptions,
    cells: Cells,
    train: Cells,
    ranges: dict[str, tuple[float, float]],
) -> bool:
    """Fill in the variable's levels, knots or centring, and `ranges`. False if it is constant, and to be left out."""
    if variable.factor:
        variable.levels = levels_of(options, cells, variable.name)
        varies = len(variable.levels) > 1
    else:
        values = train.values(variable)
        if variable.basis is not None:
            variable.basis.learn(variable.name, values, train.weights)
        if len(cells) > len(train):
            values = cells.values(variable)
        low, high = values.min(), values.max()
        if max(-low, high) > LARGEST:
            raise InputError(
                f"Column {variable.name!r} has values beyond {LARGEST:g}. Rescale it.", cells.at_fault
            )
        varies = low < high or variable.name not in question.guessed
        for name in variable.expression.columns() if varies else ():
            if variable.expression.column is None:
                low, high = (numbers := cells.numbers(name)).min(), numbers.max()
            ranges[name] = float(low), float(high)
    return varies


def _test_selection(encoding: Encoding, table: Table, warnings: list[str]) -> Selection:
    test = observed_rows(encoding, table, "target.test_dataset")
    if len(test) < table.info.rows:
        warnings.append(f"{table.info.rows - len(test):,} test rows were left out for a missing value.")
    # An unseen level or a word is refused now, and not in the worker.
    for variable in [*encoding.variables(), *encoding.offsets]:
        if variable.levels is None:
            test.cells.values(variable)
        else:
            test.cells.positions(variable.name, variable.levels)
    return test


def _enforce_size(encoding: Encoding, rows: int, field: str, limits: Limits) -> None:
    family, width = encoding.family, sum(term.width for term in encoding.terms)
    if width == 0 and family.has_intercept and not encoding.groups:
        raise InputError("The model has no coefficient. Name some columns, or keep the intercept.", field)
    cure, widest = "Use fewer columns.", max(encoding.terms, key=lambda term: term.width, default=None)
    if widest is not None and widest.width > 1:
        name = ":".join(part.variable.name for part in widest.parts)
        cure = f"Use fewer columns: {name[:200]!r} alone makes {widest.width:,}."
        if len(widest.parts) == 1 and widest.parts[0].variable.factor:
            cure += f" As group effects, (1 | {name[:200]}), its levels would not count."
    predictors = len(family.predictors)
    limits.enforce("max_design_columns", width * predictors, "The number of design columns", cure, field)
    width += predictors * sum(group.width for group in encoding.groups)
    limits.enforce("max_design_cells", rows * width, "The number of design cells", cure, field)
    effects = predictors * sum(group.width * group.size for group in encoding.groups)
    limits.enforce(
        "max_particle_values", 2 * effects, "Twice the number of group effects", "Use fewer.", field
    )
    if encoding.groups:
        name, times = Counter(encoding.parameters).most_common(1)[0]
        if times > 1:
            raise InputError(f"The formula has {name[:200]!r} twice. Write each group effect once.", field)
