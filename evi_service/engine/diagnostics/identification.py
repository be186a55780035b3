"""Warnings for regressions in which the prior, and not the data, decides some coefficients."""

import numpy as np
from scipy import special

from evi_service.engine.data.table import quote_all
from evi_service.engine.diagnostics.report import Scores
from evi_service.engine.models import Array
from evi_service.engine.targets.logistic.regression import Regression
from evi_service.engine.targets.logistic.sweeps import sum_blocks

# A column is collinear when the others explain all but this share of its variance.
_UNEXPLAINED = 0.01
# The classes count as separated when the model leaves less than this share of the null deviance.
_UNEXPLAINED_DEVIANCE = 0.2


def identification_warnings(target: Regression, train: Scores) -> list[str]:
    warnings = []
    separating = _separating_columns(target)
    if separating:
        warnings.append(
            f"Separation: beyond some value of {quote_all(separating)}, every row has the same label. The data "
            "bound such a coefficient on one side only, so the other end of its interval comes from `prior_scale`."
        )
    elif train.log_likelihood > _UNEXPLAINED_DEVIANCE * _log_likelihood_by_chance(target):
        warnings.append(
            "Separation: the columns together tell the classes apart perfectly or very nearly, so the size of "
            "the coefficients leans on `prior_scale`."
        )
    if target.dim > target.rows:
        warnings.append(
            f"There are {target.dim:,} coefficients but only {target.rows:,} rows, so the columns are collinear "
            "and the intervals lean on `prior_scale`."
        )
    elif collinear := _collinear_columns(target):
        warnings.append(
            f"Collinearity: other columns explain over {1 - _UNEXPLAINED:.0%} of {quote_all(collinear)}. Their "
            "intervals are wide and lean on the prior; predictions are not harmed. Consider `exclude`."
        )
    return warnings


def _log_likelihood_by_chance(target: Regression) -> float:
    share = float(target.design.train.positive.mean())
    return -float(special.entr(share) + special.entr(1 - share))


def _separating_columns(target: Regression) -> list[str]:
    """Columns on which the two classes overlap in one value at most."""
    positive = target.design.train.positive
    if positive.all() or not positive.any():
        return []
    names = []
    ones, others = np.flatnonzero(positive), np.flatnonzero(~positive)
    for name, signed in zip(target.parameters, target.train_rows.T, strict=True):
        first, second = signed[ones], -signed[others]
        low, high = (first.min(), second.min()), (first.max(), second.max())
        if min(high) <= max(low) and min(low) < max(high):
            names.append(name)
    return names


def _collinear_columns(target: Regression) -> list[str]:
    def products(span: slice) -> tuple[Array]:
        block = target.train_rows[span].astype(np.float64)
        return (block.T @ block,)  # the labels' signs cancel

    (gram,) = sum_blocks(products, target.rows, target.dim)
    names = target.parameters
    if target.design.encoding.intercept:
        gram, names = gram[1:, 1:] - np.outer(gram[0, 1:], gram[0, 1:]) / gram[0, 0], names[1:]
    varying = np.flatnonzero(gram.diagonal() > 0)
    sd = np.sqrt(gram.diagonal()[varying])
    inflation = np.linalg.inv(
        gram[np.ix_(varying, varying)] / np.outer(sd, sd) + 1e-8 * np.eye(len(sd))
    ).diagonal()
    return [names[i] for i in varying[inflation > 1 / _UNEXPLAINED]]
