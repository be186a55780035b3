"""Posterior predictive checks. Arrays are (rows, particles).

Given a particle, the distribution that each statistic has on replicated data is known closely, so nothing needs
simulating: a p-value is that distribution's tail, averaged over the particles.
"""

import numpy as np
from scipy import special

from evi_service.engine.core.models import Array
from evi_service.engine.regression.families.base import Outcome
from evi_service.engine.regression.report import PredictiveCheck

# A check fails if the misfit is both beyond chance and large enough to matter.
_P_VALUE = 0.01
_SPREAD, _ZEROS, _KURTOSIS, _UNEQUAL = 1.25, 1.15, 4.5, 2.0
# Rows whose variance is smaller would let one count decide the whole statistic.
_LEAST_VARIANCE = 0.05


def check_spread(
    outcome: Outcome, mean: Array, variance: Array, excess: Array | float, cure: str
) -> PredictiveCheck:
    """Pearson's statistic. `excess` is the fourth cumulant over the variance."""
    weights, scale = outcome.repeats, np.maximum(variance, _LEAST_VARIANCE)
    observed, expected = weights @ ((outcome.y[:, None] - mean) ** 2 / scale), weights @ (variance / scale)
    noise = weights @ ((2 * variance**2 + excess * variance) / scale**2)
    chance = special.gammaincc(expected**2 / noise, observed * expected / noise)
    ratio = float(np.median(observed / expected))
    said = f"The outcome's variance about the fit is {ratio:.2g} times what the family allows"
    failure = f"Too much spread. {said}, so the intervals are too narrow. {cure}"
    return _check("spread", ratio, 1, chance, ratio > _SPREAD, f"{said}.", failure)


def check_zeros(outcome: Outcome, chances: Array, cure: str) -> PredictiveCheck:
    weights = outcome.repeats
    observed, expected = float(weights @ (outcome.y == 0)), weights @ chances
    # A binomial with the same mean and variance stands for the sum of unequal chances.
    typical = (weights @ chances**2 / np.maximum(expected, 1e-100)).clip(1e-12, 1 - 1e-12)
    chance = (
        special.betainc(observed, np.maximum(expected / typical - observed + 1, 1e-9), typical)
        if observed
        else 1.0
    )
    mean = float(expected.mean())
    said = f"There are {observed:,.0f} zeros, and the model expects about {mean:,.0f}."
    return _check(
        "zeros", observed, mean, chance, observed > _ZEROS * mean + 1, said, f"Too many zeros. {said} {cure}"
    )


def check_outliers(outcome: Outcome, residuals: Array, cure: str) -> PredictiveCheck:
    count, furthest = outcome.repeats.sum(), np.abs(residuals).max(axis=0)
    chance = -np.expm1(count * np.log1p(-2 * special.ndtr(-furthest)))
    observed, expected = float(furthest.mean()), float(-special.ndtri((1 - 0.5 ** (1 / count)) / 2))
    said = f"The furthest row lies {observed:.1f} sds from the fit, and normal noise would reach about {expected:.1f}."
    return _check("outliers", observed, expected, chance, True, said, f"Outliers. {said} {cure}")


def check_tails(outcome: Outcome, residuals: Array, cure: str) -> PredictiveCheck:
    """Many outliers raise σ until none of them stands out."""
    weights, squares = outcome.repeats, residuals**2
    count = weights.sum()
    kurtosis = count * (weights @ squares**2) / (weights @ squares) ** 2
    # The statistic's right tail is long in small samples, and that of its inverse is not.
    chance = special.ndtr((1 / kurtosis - 1 / 3) * 9 / np.sqrt(24 / count))
    observed = float(np.median(kurtosis))
    said = f"The residuals have a kurtosis of {observed:.1f}, and normal noise has 3."
    return _check(
        "tails",
        observed,
        3,
        chance,
        observed > _KURTOSIS,
        said,
        f"Heavy tails, with many outliers. {said} {cure}",
    )


def check_equal_spread(outcome: Outcome, residuals: Array, fitted: Array, cure: str) -> PredictiveCheck:
    """The rows whose fitted value is above the average, against the others."""
    centres, weights = fitted.mean(axis=1), outcome.repeats
    halves = np.array([weights * (high := centres > np.average(centres, weights=weights)), weights * ~high])
    counts = halves.sum(axis=1)
    ratios, chance = np.ones(1), 1.0
    if counts.min() > 1:
        ratios = np.divide(*(halves @ np.abs(residuals) / counts[:, None])) ** 2
        chance = 2 * special.ndtr(-np.abs(np.log(ratios)) / np.sqrt((2 * np.pi - 4) * (1 / counts).sum()))
    ratio = float(np.median(ratios))
    said = f"Where the fit is high, the noise has {ratio:.2g} times the variance that it has where the fit is low."
    large = not 1 / _UNEQUAL < ratio < _UNEQUAL
    return _check(
        "equal_spread",
        ratio,
        1,
        chance,
        large,
        said,
        f"Unequal spread. {said} {cure if ratio > 1 else ''}".strip(),
    )


def _check(
    name: str,
    observed: float,
    expected: float,
    chances: Array | float,
    large: bool,
    success: str,
    failure: str,
) -> PredictiveCheck:
    p_value = float(np.nan_to_num(np.mean(chances), nan=1.0))
    passed = not (p_value < _P_VALUE and large)
    return PredictiveCheck(
        name=name,
        observed=float(np.nan_to_num(observed)),
        expected=float(np.nan_to_num(expected)),
        p_value=p_value,
        passed=passed,
        message=success if passed else failure,
    )
