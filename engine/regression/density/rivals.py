"""Under heavy tails, a fit may follow some rows or treat them as outliers, and each choice can be a mode."""

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.regression.density.posterior import Posterior

_STARTS, _STEPS, _MOST_ROWS, _MOST_WORK = 24, 10, 500, 5e7
# The degrees of freedom under which the search weighs rows.
_DEGREES = 2.0
# In noise scales: a row this far from the fit is an outlier.
_OUTLYING = 3.0
_MOST_OUTLIERS, _PROBES = 16, 32
# A mode with this share of the mass can change an sd by more than a tenth.
_NOTICEABLE = 0.003


def robust_start(posterior: Posterior, start: Array) -> Array:
    """The best of `start` and of fits that begin from a few rows each, and so may miss a cluster of outliers."""
    rng, count = np.random.default_rng(0), posterior.coefficients
    rows = posterior.rows.take(np.sort(rng.permutation(len(posterior.rows))[:_MOST_ROWS]))
    starts = int(min(_STARTS, _MOST_WORK / (len(rows) * (count + 1) ** 2)))
    if not starts or len(rows) < 2 * count + 2:
        return start
    assert rows.offset is not None
    x, y, counts = rows.matrix, -rows.offset, rows.weighted(np.ones(len(rows)))
    weights = rng.permuted(np.tile(np.arange(len(rows)) <= count, (starts, 1)), axis=1) + 1e-4
    for step in range(_STEPS):
        weighted = (weights * counts)[:, None] * x.T
        coefficients = np.linalg.solve(weighted @ x + 1e-6 * np.eye(count), weighted @ y[:, None])[..., 0]
        squares = (y - coefficients @ x.T) ** 2
        variances = 1e-24 + (
            (weights * squares) @ counts / (counts.sum() - count) if step else np.median(squares, axis=1)
        )
        weights = (_DEGREES + 1) / (_DEGREES + squares / variances[:, None])
    points = np.column_stack([coefficients, np.log(variances) / 2, np.full(starts, np.log(_DEGREES - 1))])
    points = np.vstack([start, points])
    # A mode's mass is its height times its volume, which follows the noise scale.
    return np.asarray(points[np.nanargmin(posterior.potential(points) - count * points[:, count])])


def neglected_row(posterior: Posterior, particles: Array) -> tuple[int, float] | None:
    """An outlier that a mode unknown to `particles` would fit, and that mode's share of the mass.

    Particles are shifted until they fit the row. The mean ratio of the densities weighs the place that they reach.
    """
    count, rows = posterior.coefficients, posterior.rows
    coefficients, scales = particles[:, :count], np.exp(particles[:, count])
    centre = np.median(coefficients, axis=0)
    residuals = rows.predictors(centre[:, None])[:, 0]
    outliers = np.flatnonzero(np.abs(residuals) > _OUTLYING * np.median(scales))
    if not len(outliers) or not count:
        return None
    # The cheapest shift is along the inverse of the other rows' information, which sampled moments give too roughly.
    weights = rows.weighted(1 / (np.median(scales) ** 2 + residuals**2 / _DEGREES))
    information = (rows.matrix.T * weights) @ rows.matrix + posterior.prior.precision()
    pulls = rows.matrix[outliers] @ np.linalg.pinv(information, hermitian=True)
    leverages = np.vecdot(pulls, rows.matrix[outliers]) + 1e-300
    probes = particles[:_PROBES]
    own = posterior.potential(probes)
    for i in np.argsort(-leverages)[:_MOST_OUTLIERS]:
        shift = np.pad(-pulls[i] * residuals[outliers[i]] / leverages[i], (0, posterior.dim - count))
        ratio = float(np.exp((own - posterior.potential(probes + shift)).clip(-700, 20)).mean())
        errors = rows.take(outliers[i : i + 1]).predictors(coefficients.T)[0]
        visited = (np.abs(errors) < np.abs(residuals[outliers[i]]) / 2).mean()
        if ratio / (1 + ratio) > max(_NOTICEABLE, 5 * visited):
            return int(outliers[i]), ratio / (1 + ratio)
    return None
