"""Pareto-smoothed importance sampling (Vehtari, Simpson, Gelman, Yao and Gabry, 2024)."""

import math

import numpy as np

from evi_service.engine.core.models import Array

# With fewer particles, the tail has too few for a fit.
MIN_PARTICLES = 25


def trusted_below(count: int) -> float:
    return min(1 - 1 / math.log10(count), 0.7)


def smoothed_elpd(log_densities: Array) -> tuple[Array, Array, Array]:
    """From (rows, particles): each row's predictive log density, the same were it left out, and its Pareto k."""
    count = log_densities.shape[1]
    size = math.ceil(min(count / 5, 3 * math.sqrt(count)))
    least, most = log_densities.min(axis=1), log_densities.max(axis=1)
    fit = most + np.log(np.exp((log_densities - most[:, None]).clip(-80, 0).astype(np.float32)).mean(axis=1))
    weights = np.exp((least[:, None] - log_densities).clip(-80, 0).astype(np.float32))
    weights.partition(count - size - 1)
    cutoff, tail = weights[:, -size - 1, None], np.sort(weights[:, -size:])  # rising to 1
    k, scale = _fit_pareto(tail - cutoff)
    shares = np.log1p(-(np.arange(size) + 0.5) / size)
    quantiles = np.minimum(cutoff + (scale / k)[:, None] * np.expm1(-k[:, None] * shares), 1)
    smooth = np.where(np.isfinite(quantiles).all(axis=1, keepdims=True), quantiles, tail)
    # A raw weight times its density is the least density, so only the tail's products need computing.
    products = count - size + (smooth / tail).sum(axis=1)
    elpd = least + np.log(products / (smooth.sum(axis=1) + weights[:, :-size].sum(axis=1)))
    # No fit is possible where the weights are all alike, or where a few of them are everything.
    return fit, elpd, np.where(np.isfinite(k), k.clip(max=10), np.where(cutoff[:, 0] > 0.5, 0, 10))


def _fit_pareto(excess: Array) -> tuple[Array, Array]:
    """Zhang and Stephens's (2009) estimate for each rising row, with k drawn a little towards ½."""
    size = excess.shape[1]
    points = 30 + int(math.sqrt(size))
    grid = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    rates = 1 / excess[:, -1:] + grid / (3 * excess[:, int(size / 4 + 0.5) - 1, None])
    terms = -rates.astype(excess.dtype)[:, :, None] * excess[:, None]
    terms += 1
    shapes = np.log(terms, out=terms) @ np.full(size, 1 / size, excess.dtype)
    # So near a rate of 0, the logarithms were mostly rounding.
    shapes = np.where(np.abs(shapes) < 1e-3, -rates * excess.mean(axis=1)[:, None], shapes)
    profile = size * (np.log(-rates / shapes) - shapes - 1)
    weights = np.exp(profile - profile.max(axis=1, keepdims=True))
    rate = (weights * rates).sum(axis=1) / weights.sum(axis=1)
    k = np.log(1 - rate[:, None] * excess).mean(axis=1)
    return (size * k + 5) / (size + 10), -k / rate
