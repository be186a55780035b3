"""Which columns each term has, and which levels each group."""

import numpy as np

from evi_service.engine.core.errors import InputError
from evi_service.engine.regression.design.cells import Cells
from evi_service.engine.regression.design.encoding import Group, Part, Term
from evi_service.engine.regression.design.levels import levels_of
from evi_service.engine.regression.design.options import DesignOptions
from evi_service.engine.regression.formula.syntax import FIELD
from evi_service.engine.regression.formula.terms import Grouping, Product, Variable

_MAX_GROUP_WIDTH = 16


def code_terms(products: list[Product], variables: list[Variable], intercept: bool) -> list[Term]:
    """R's rule: a factor drops its baseline where an earlier term holds what remains of this one without it."""
    terms, constant = [Term(parts=[])] * intercept, intercept
    holders: dict[int, set[int]] = {}  # for each variable, the terms so far that have it
    for position, product in enumerate(products):
        parts = []
        for i in sorted(product):
            rest = [holders.get(other, set()) for other in product - {i}]
            covered = bool(set.intersection(*rest)) if rest else constant
            parts.append(Part(variable=variables[i], full=variables[i].levels is not None and not covered))
        constant |= len(parts) == 1 and parts[0].full
        for i in product:
            holders.setdefault(i, set()).add(position)
        terms.append(Term(parts=parts))
    return terms


def code_group(grouping: Grouping, terms: list[Term], options: DesignOptions, cells: Cells) -> Group:
    by = [Variable.of_column(name, factor=True) for name in grouping.by]
    for variable in by:
        variable.levels = levels_of(options, cells, variable.name)
    positions = [cells.positions(variable.name, variable.levels or []) for variable in by]
    present = np.unique(positions, axis=1) if len(by) > 1 else np.arange(len(by[0].levels or []))[None]
    group = Group(by=by, cells=present.tolist(), terms=terms, correlated=grouping.correlated)
    if group.size < 2:
        raise InputError(
            f"{group.name!r} has only one level on the complete rows. Remove its group effects.", FIELD
        )
    if not 0 < group.width <= _MAX_GROUP_WIDTH:
        raise InputError(
            f"Each level of {group.name!r} would have {group.width:,} effects, and can have 1 to {_MAX_GROUP_WIDTH}. "
            f"For a factor f with many levels, write (1 | {group.name}/f).",
            FIELD,
        )
    return group
