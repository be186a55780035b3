"""All the concerns about a design."""

import itertools

import numpy as np

from evi_service.engine.regression.concerns.case import Case
from evi_service.engine.regression.concerns.codes import codes
from evi_service.engine.regression.concerns.gaps import gaps
from evi_service.engine.regression.concerns.identifiers import identifiers
from evi_service.engine.regression.concerns.levels import event, levels
from evi_service.engine.regression.concerns.missing_codes import missing_codes
from evi_service.engine.regression.concerns.trials import shares
from evi_service.engine.regression.concerns.weights import weights
from evi_service.engine.regression.design.planning import Design
from evi_service.engine.regression.report import Concern

# Of one check. Further ones show once these are settled.
_MOST = 20
# These say what a column is. The first to speak of a column is the only one.
_ROLES = (weights, identifiers, codes)


def review(design: Design) -> list[Concern]:
    """The serious ones first."""
    case = Case(design.options, design.question, design.train.cells.table)
    with np.errstate(all="ignore"):
        roles: dict[str, Concern] = {}
        for concern in (each for check in _ROLES for each in check(case, design)):
            roles.setdefault(concern.column, concern)
        # 99 is nothing odd in a column that is no amount.
        no_amounts = {column for column, concern in roles.items() if concern.serious}
        checks = (
            event(case, design),
            shares(case, design),
            missing_codes(case, design, no_amounts),
            gaps(case),
            roles.values(),
            levels(case, design),
        )
        found = [
            concern
            for check in checks
            for concern in itertools.islice(sorted(check, key=lambda each: not each.serious), _MOST)
        ]
    return sorted(found, key=lambda concern: not concern.serious)
