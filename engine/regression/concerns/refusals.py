"""A refusal whose cause lies in the table names the column at fault, and comes with its fix."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.limits import Limits
from evi_service.engine.regression.concerns import gaps, identifiers, levels, missing_codes, trials, weights
from evi_service.engine.regression.concerns.case import Case
from evi_service.engine.regression.concerns.scales import natural_order
from evi_service.engine.regression.design.options import DesignOptions
from evi_service.engine.regression.design.refusals import (
    FamilyError,
    FewRowsError,
    FractionalWeightsError,
    OrderError,
    UnusableColumnError,
)
from evi_service.engine.regression.design.writing import quoted
from evi_service.engine.regression.report import Concern
from evi_service.engine.tables.table import Column, Table, quote_all
from evi_service.engine.tables.yes_no import truth

UNUSABLE = "unusable_column"


class ConcernError(InputError):
    """A refusal with the changes that would lift it."""

    def __init__(self, message: str, field: str | None = None, concerns: list[Concern] | None = None) -> None:
        super().__init__(message, field)
        self.concerns = [
            each.model_copy(update={"serious": True, "dismiss": None}) for each in concerns or []
        ]


@contextmanager
def explaining_refusals(options: DesignOptions, table: Table, limits: Limits) -> Iterator[None]:
    try:
        yield
    except (FamilyError, FewRowsError, FractionalWeightsError, OrderError, UnusableColumnError) as error:
        # What was accepted as harmless has now proved not to be.
        options = options.model_copy(update={"accept": []})
        case = Case(options, options.question(table, limits), table)
        with np.errstate(all="ignore"):
            explained = next(_explanations(case, error), None)
        if explained is None:
            raise
        message, concern = explained
        raise ConcernError(message, error.field, [concern]) from None


def _explanations(case: Case, error: InputError) -> Iterator[tuple[str, Concern]]:
    """Each refusal's whole message, and its concern; the likeliest first."""
    outcome, fixes = case.outcome, case.fixes
    match error:
        case FewRowsError():
            yield from _few_rows(case, error)
        case FamilyError() if outcome is not None:
            yield from _codes_in_outcome(case, outcome)
            for concern in trials.as_binomial(case):
                # The refusal of a yes/no model offers `positive`, which here would model one count against the rest.
                refusal = "" if case.question.family == "bernoulli" else f"{error} "
                yield f"{refusal}{concern.message} {_in_words(concern)}", concern
        case FractionalWeightsError() if case.response.weights is not None:
            for concern in weights.misused_weights(case, case.table.column(case.response.weights.name)):
                yield str(error), concern
        case OrderError() if outcome is not None and (order := natural_order(outcome.levels or [])):
            fix = fixes.order(f"Order them {quote_all(order)}", outcome.name, order)
            yield str(error), case.concern(levels.ORDER, [outcome], str(error), fix, fix)
        case UnusableColumnError():
            column, message = case.table.column(error.column), str(error)
            fix = fixes.leave_out([column.name])
            if column.type == "mixed" and identifiers.is_repeated(case, column):
                message = (
                    f"Column {column.name!r} holds numbers, but {column.problem}. It looks like an identifier whose "
                    f"rows repeat: give it a group effect, (1 | {quoted(column.name)})."
                )
                fix = fixes.group_by(column.name)
            yield message, case.concern(UNUSABLE, [column], message, fix, fix)


def _few_rows(case: Case, error: InputError) -> Iterator[tuple[str, Concern]]:
    outcome = case.outcome
    if outcome is not None and len(outcome.levels or []) == 1:
        if (
            outcome.missing
            and truth(level := (outcome.levels or [])[0]) is not False
            and (outcome.type == "text" or gaps.is_tick(outcome))
        ):
            message = (
                f"The outcome {outcome.name!r} has only one class: it is {level[:60]!r} in "
                f"{case.table.info.rows - outcome.missing:,} rows and blank in {outcome.missing:,}. If a blank means "
                f"no, upload the file with `?blank_no=` and that column's name."
            )
            fix = case.fixes.blanks_as_no([outcome.name])
            yield message, case.concern(gaps.BLANK, [outcome], message, fix, fix)
        return
    gappy = [column for column in case.predictors if column.missing]
    if boxes := [column for column in gappy if gaps.is_box(case, column)]:
        concern = gaps.boxes_concern(case, boxes)
        yield (
            f"{error} {concern.message} If it means no, upload the file with `?blank_no=` for each.",
            concern,
        )
    losses = gaps.Losses(case, gappy)
    if culprits := losses.culprits():
        names = [column.name for column in culprits]
        message = f"{losses.describe(culprits)} Leave out {quote_all(names)}."
        fix = case.fixes.leave_out(names)
        yield f"{error} {message}", case.concern(gaps.LOST, culprits, message, fix, fix)


def _codes_in_outcome(case: Case, outcome: Column) -> Iterator[tuple[str, Concern]]:
    if codes := missing_codes.codes_among_classes(outcome.levels or []):
        fix = case.fixes.missing({outcome.name: codes})
        query = "&".join(f"missing_in={outcome.name}:{code}" for code in codes)
        message = (
            f"The outcome {outcome.name!r} has the values {quote_all(outcome.levels or [])}. If {quote_all(codes)} "
            f"stands for no answer, mark it as missing: upload the file with `?{query}`. If it is a class of its own, "
            "use the family ordinal or categorical."
        )
        yield message, case.concern(missing_codes.CODE, [outcome], message, fix, fix)


def _in_words(concern: Concern) -> str:
    options = ", ".join(
        f"`{name}` {concern.fix.target[name]!r}"
        for name in ("formula", "family", "trials")
        if name in concern.fix.target
    )
    return f"That is the target regression, with {options}."
