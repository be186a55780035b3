"""Warnings for regressions in which the prior, and not the data, decides some coefficients."""

import numpy as np
from scipy import special

from evi_service.engine.core.models import Array
from evi_service.engine.regression.design import Design
from evi_service.engine.regression.report import Scores
from evi_service.engine.regression.sweeps import sum_blocks
from evi_service.engine.tables.table import quote_all

# A column is collinear when the others explain all but this share of its variance.
_UNEXPLAINED = 0.01
# The classes count as separated when the model leaves less than this share of the null deviance.
_UNEXPLAINED_DEVIANCE = 0.2


def identification_warnings(design: Design, rows: Array, train: Scores) -> list[str]:
    warnings = []
    separating = _separating_columns(design, rows)
    if separating:
        warnings.append(
            f"Separation: beyond some value of {quote_all(separating)}, every row has the same label. The data "
            "bound such a coefficient on one side only, so the other end of its interval comes from `prior_scale`."
        )
    elif train.log_likelihood > _UNEXPLAINED_DEVIANCE * _log_likelihood_by_chance(design):
        warnings.append(
            "Separation: the columns together tell the classes apart perfectly or very nearly, so the size of "
            "the coefficients leans on `prior_scale`."
        )
    if rows.shape[1] > len(rows):
        warnings.append(
            f"There are {rows.shape[1]:,} coefficients but only {len(rows):,} rows, so the columns are collinear "
            "and the intervals lean on `prior_scale`."
        )
    elif collinear := _collinear_columns(design, rows):
        warnings.append(
            f"Collinearity: other columns explain over {1 - _UNEXPLAINED:.0%} of {quote_all(collinear)}. Their "
            "intervals are wide and lean on the prior; predictions are not harmed. Consider `exclude`."
        )
    return warnings


def _log_likelihood_by_chance(design: Design) -> float:
    share = float(design.train.positive.mean())
    return -float(special.entr(share) + special.entr(1 - share))


def _separating_columns(design: Design, rows: Array) -> list[str]:
    """Columns on which the two classes overlap in one value at most."""
    positive = design.train.positive
    if positive.all() or not positive.any():
        return []
    names = []
    ones, others = np.flatnonzero(positive), np.flatnonzero(~positive)
    for name, signed in zip(design.encoding.parameters, rows.T, strict=True):
        first, second = signed[ones], -signed[others]
        low, high = (first.min(), second.min()), (first.max(), second.max())
        if min(high) <= max(low) and min(low) < max(high):
            names.append(name)
    return names


def _collinear_columns(design: Design, rows: Array) -> list[str]:
    def products(span: slice) -> tuple[Array]:
        block = rows[span].astype(np.float64)
        return (block.T @ block,)  # the labels' signs cancel

    (gram,) = sum_blocks(products, len(rows), rows.shape[1])
    names = design.encoding.parameters
    if design.encoding.intercept:
        gram, names = gram[1:, 1:] - np.outer(gram[0, 1:], gram[0, 1:]) / gram[0, 0], names[1:]
    varying = np.flatnonzero(gram.diagonal() > 0)
    sd = np.sqrt(gram.diagonal()[varying])
    inflation = np.linalg.inv(
        gram[np.ix_(varying, varying)] / np.outer(sd, sd) + 1e-8 * np.eye(len(sd))
    ).diagonal()
    return [names[i] for i in varying[inflation > 1 / _UNEXPLAINED]]
