"""Warnings for regressions in which the prior, and not the data, decides some coefficients."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from evi_service.engine.core.affine import inverse_root
from evi_service.engine.core.models import Array
from evi_service.engine.regression.density.blocks import gram, sum_blocks
from evi_service.engine.regression.density.posterior import Posterior
from evi_service.engine.regression.density.preparation import Prepared
from evi_service.engine.regression.density.sweeps import Rows
from evi_service.engine.regression.design.planning import Design
from evi_service.engine.regression.report import Scores
from evi_service.engine.tables.table import quote_all

# A column is collinear when the others explain all but this share of its variance.
_UNEXPLAINED = 0.01
_COSTLY_PRODUCTS, _MOST_SKIPPED = 1e9, 8
# The classes count as separated when the model leaves less than this share of the null deviance.
_UNEXPLAINED_DEVIANCE = 0.2
# In a default prior's sds: a posterior sd that leans on it, and a posterior mean that is at odds with it.
_LEANING_SD, _CONFLICTING_MEAN = 0.5, 3.0
# Such a prior has a say only where the posterior's sd is over this share of its own.
_NOTICED_SD = 0.05


def identification_warnings(
    design: Design, prepared: Prepared, fixed: Posterior, coefficients: Array, train: Scores
) -> list[str]:
    """`coefficients` are (particles, coefficients), on the standardised scale."""
    warnings = [*_separation(design, prepared, train), *_collinearity(design, fixed.rows)]
    if warnings or not fixed.coefficients:
        return warnings
    names, standardised = np.array(design.encoding.coefficients), fixed.prior.standardised(coefficients)
    mean, sd = standardised.mean(axis=0), standardised.std(axis=0)
    if (conflicting := (np.abs(mean) > _CONFLICTING_MEAN) & (sd > _NOTICED_SD)).any():
        warnings.append(
            f"The data pull {quote_all(names[conflicting].tolist())} over {_CONFLICTING_MEAN:g} sds from the prior's "
            "mean, so the prior holds the estimate back. Raise `prior_scale` or widen `priors`, unless you mean that."
        )
    if (
        leaning := (sd > _LEANING_SD) & ~fixed.prior.chosen
    ).any() and design.encoding.response.positive is None:
        warnings.append(
            f"The data say little about {quote_all(names[leaning].tolist())}, as happens with a rare level or one "
            "whose outcome never varies. Such an interval leans on `prior_scale`."
        )
    return warnings


def _separation(design: Design, prepared: Prepared, train: Scores) -> Iterator[str]:
    if design.encoding.family.kind != "binary" or prepared.recipe.factor is None:
        return
    outcome = design.train.outcome
    share = float(np.average(outcome.y, weights=outcome.weights))
    if separating := _separating_columns(
        design.encoding.names, prepared.rows.matrix, prepared.recipe.factor > 0
    ):
        yield (
            f"Separation: beyond some value of {quote_all(separating)}, every row has the same label. The data "
            "bound such a coefficient on one side only, so the other end of its interval comes from `prior_scale`."
        )
    elif (
        outcome.trials is None
        and not design.encoding.groups
        and -train.log_likelihood < _UNEXPLAINED_DEVIANCE * (special.entr(share) + special.entr(1 - share))
    ):
        yield (
            "Separation: the columns together tell the classes apart perfectly or very nearly, so the size of "
            "the coefficients leans on `prior_scale`."
        )


def _separating_columns(names: list[str], signed: Array, positive: np.ndarray) -> list[str]:
    """Columns on which the two classes overlap in one value at most."""
    if positive.all() or not positive.any():
        return []
    ones, others, separating = np.flatnonzero(positive), np.flatnonzero(~positive), []
    step = max(1_000_000 // len(signed), 1)
    for start in range(0, len(names), step):
        columns = signed.T[start : start + step]
        first, second = columns.take(ones, axis=1), -columns.take(others, axis=1)
        low, high = (first.min(axis=1), second.min(axis=1)), (first.max(axis=1), second.max(axis=1))
        apart = (np.minimum(*high) <= np.maximum(*low)) & (np.minimum(*low) < np.maximum(*high))
        separating += [names[start + i] for i in np.flatnonzero(apart)]
    return separating


def _collinearity(design: Design, rows: Rows) -> Iterator[str]:
    names, count = design.encoding.names, len(design.train)
    if len(names) > count:
        yield (
            f"There are {len(names):,} coefficients but only {count:,} rows, so the columns are collinear "
            "and the intervals lean on `prior_scale`."
        )
    elif len(names) > 1 and (collinear := _collinear_columns(names, rows, design.encoding.intercept)):
        yield (
            f"Collinearity: other columns explain over {1 - _UNEXPLAINED:.0%} of {quote_all(collinear)}. Their "
            "intervals are wide and lean on the prior; predictions are not harmed. Consider leaving some out."
        )


def _products(rows: Rows) -> Array:
    def products(span: slice) -> tuple[Array]:
        block = rows.take(span).cast(np.float64)
        return (gram(block.matrix, block.weighted(np.ones(len(block)))),)  # the rows' signs cancel

    return sum_blocks(products, *rows.matrix.shape)[0]


def _cleared_by_some(rows: Rows) -> bool:
    """Whether some of a large design's rows rule collinearity out. More rows can only add to what is unexplained."""
    count, width = rows.matrix.shape
    step = min(_MOST_SKIPPED, 2 * count // (3 * width))
    if step < 3 or count * width**2 < _COSTLY_PRODUCTS or rows.weights is not None:
        return False
    squares = np.einsum("ij,ij->j", rows.matrix, rows.matrix)
    try:
        root = inverse_root(_products(rows.take(slice(0, None, step))))
    except np.linalg.LinAlgError:
        return False
    return bool((np.vecdot(root, root) * squares < 0.5 / _UNEXPLAINED).all())


def _collinear_columns(names: list[str], rows: Rows, intercept: bool) -> list[str]:
    if _cleared_by_some(rows):
        return []
    sums = _products(rows)
    if intercept:
        sums, names = sums[1:, 1:] - np.outer(sums[0, 1:], sums[0, 1:]) / sums[0, 0], names[1:]
    varying = np.flatnonzero(sums.diagonal() > 0)
    sd = np.sqrt(sums.diagonal()[varying])
    correlations = sums[np.ix_(varying, varying)] / np.outer(sd, sd) + 1e-8 * np.eye(len(sd))
    try:
        inflation = (inverse_root(correlations) ** 2).sum(axis=1)
    except np.linalg.LinAlgError:  # rounding has spoilt a column that is all but constant
        inflation = np.linalg.inv(correlations).diagonal()
    return [names[i] for i in varying[inflation > 1 / _UNEXPLAINED]]
