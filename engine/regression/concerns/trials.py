"""Outcomes that are successes out of several tries, as a count or as a share."""

from collections.abc import Iterator

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.regression.concerns import names
from evi_service.engine.regression.concerns.case import Case
from evi_service.engine.regression.design.planning import Design
from evi_service.engine.regression.design.writing import quoted
from evi_service.engine.regression.report import Concern
from evi_service.engine.tables.table import Column

CODE = "successes_of_trials"

_MOST_CANDIDATES = 50
_MOST_DECIMALS = 6


def shares(case: Case, design: Design) -> Iterator[Concern]:
    """A share that is taken for a measurement, as no family was named."""
    if case.question.family is None and design.encoding.family.kind == "numbers":
        yield from as_binomial(case)


def as_binomial(case: Case) -> Iterator[Concern]:
    outcome, table = case.outcome, case.table
    if outcome is None or outcome.type != "number" or case.response.trials or not case.is_open(CODE, outcome):
        return
    others = [c for c in (*case.slopes, *case.unused) if table.values(c).dtype.is_integer()]
    others.sort(key=lambda column: column not in names.TRIALS)
    y = table.values(outcome).to_numpy().astype(np.float64)
    if np.nanmin(y) < 0:
        return
    for other in others[:_MOST_CANDIDATES]:
        n = table.values(other).to_numpy().astype(np.float64)
        both = ~np.isnan(y + n)
        usable = both.sum() > 2 and n[both].min() >= 0 and case.fixes.can_write(other.name)
        if usable and (concern := _with(case, outcome, other, y[both], n[both])):
            yield concern
            return


def _with(case: Case, outcome: Column, other: Column, y: Array, n: Array) -> Concern | None:
    name, partner, whole = quoted(outcome.name), quoted(other.name), not (y % 1).any()
    per = 1 if y.max() <= 1 else 100
    if whole and other in names.FAILURES and n.max() > 1:
        seen = f"seems to count successes, and {other.name!r} failures"
        fix = case.fixes.binomial(f"cbind({name}, {partner})", other.name, as_trials=False)
    elif whole and (y <= n).all() and (other in names.TRIALS or (np.ptp(n) == 0 and 2 * y.max() > n[0])):
        seen = f"seems to count successes out of {other.name!r}"
        fix = case.fixes.binomial(name, other.name, as_trials=True)
    elif y.max() <= per and n.min() > 0 and _are_shares(y, per, n, other in names.TRIALS):
        seen = f"seems to be the share of successes out of {other.name!r}"
        left = f"round({name} * {partner}{' / 100' * (per > 1)})"
        fix = case.fixes.binomial(left, other.name, as_trials=True)
    else:
        return None
    message = f"The outcome {outcome.name!r} {seen}. Use the family binomial, which counts each try."
    return case.concern(CODE, [outcome], message, fix, "It is a measurement")


def _are_shares(y: Array, per: int, n: Array, named: bool) -> bool:
    """Whether each is a whole number out of `n`, as far as its decimals show."""
    decimals = next((d for d in range(_MOST_DECIMALS) if np.allclose(y, y.round(d), 0, 1e-9)), _MOST_DECIMALS)
    successes, slack = y * n / per, 0.5 * 10.0**-decimals * n / per
    if (np.abs(successes - successes.round()) > slack + 1e-9).any():
        return False
    # Any number fits where the rounding is coarse. Then the column's name must tell, and the share be a fraction.
    inner = (y > 0) & (y < per)
    by_chance = np.log(np.minimum(2 * slack[inner], 1)).sum()
    return bool((named and (per == 1 or by_chance < -5)) or (by_chance < -20 and (n % 10).any()))
