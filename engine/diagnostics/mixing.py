"""What independent Markov chains show of their own error. Draws are (moves, chains, parameters)."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from evi_service.engine.core.models import Array
from evi_service.engine.core.parallel import CACHE_ELEMENTS, map_pieces, slices
from evi_service.engine.diagnostics.summary import sorted_quantile

TAILS = (0.05, 0.95)
# What is judged of each parameter, in the order of every array of errors.
STATISTICS = ("mean", "sd", "5% quantile", "95% quantile")
# Most autocorrelations end within so many lags, which are cheaper one by one than by Fourier transforms.
_DIRECT_LAGS = 12
# Above this, the draws' own spread of squares understates the error of an sd.
_HEAVY_KURTOSIS = 15
# The same few however long the run, so that it comes to see where a prior cuts a tail off.
_TAIL_DRAWS = 80
_COST = 16  # of one draw of one parameter, in array elements


@dataclass(frozen=True)
class Mixing:
    """Each array's last axis is the parameters. A parameter that is constant counts as perfectly known."""

    values: Array  # (4, parameters): STATISTICS themselves
    r_hat: Array
    sizes: Array  # (4, parameters): the effective sample size for each of STATISTICS
    errors: Array  # (4, parameters): their Monte Carlo standard errors, in sds
    drift: Array  # how far the mean moved between the halves of the run, beyond chance, in sds

    @classmethod
    def of(cls, draws: Array) -> "Mixing":
        moves, chains, width = draws.shape

        def measure(piece: slice) -> list[tuple[Array, ...]]:
            return [
                _measure(draws[:, :, block]) for block in slices(piece, CACHE_ELEMENTS // (moves * chains))
            ]

        parts = itertools.chain(*map_pieces(measure, width, _COST * moves * chains))
        return cls(*(np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)))


def standardised(values: Array) -> tuple[Array, Array, Array]:
    """From (count, parameters): a row of scores for each parameter, those rows sorted, and their STATISTICS.

    A parameter that only rounding varies has scores of 0.
    """
    rows = values.T.copy()  # NumPy sorts and sums several times faster along memory than across it
    mean = rows.mean(axis=1)
    rows -= mean[:, None]
    sd = np.sqrt(np.vecdot(rows, rows) / len(values))
    rows *= 1 / np.where(sd > 1e-13 * np.abs(mean), sd, np.inf)[:, None]
    scores = rows.astype(np.float32)
    ordered = np.sort(scores)
    return (
        scores,
        ordered,
        np.array([mean, sd, *(mean + sd * sorted_quantile(ordered, level) for level in TAILS)]),
    )


def influences(scores: Array, low: Array, high: Array) -> Array:
    """(4, *scores.shape): the terms whose averages decide each of STATISTICS. `low` and `high` are the tail points."""
    terms = np.empty((4, *scores.shape), np.float32)
    terms[0], terms[2], terms[3] = scores, scores < low, scores > high
    np.multiply(scores, scores / 2, out=terms[1])
    return terms


def _effective_sizes(series: Array, variances: Array, chains: int) -> Array:
    """Geyer's (1992) initial positive sequence, and never more than the number of draws.

    A row is one move after another, centred on the mean of all chains. So chains that disagree stay correlated at
    every lag.
    """
    moves, count = series.shape[1] // chains, series.shape[1]
    total, going = np.zeros(len(series)), np.arange(len(series))

    def covariance(lag: int) -> Array:
        return np.vecdot(series[:, lag * chains :], series[:, : count - lag * chains]) if lag else variances

    for lag in range(0, min(moves - 1, _DIRECT_LAGS), 2):
        pair = covariance(lag) + covariance(lag + 1)
        positive = pair > 0
        total[going] += pair * positive
        if not positive.all():
            going, series = going[positive], series[positive]
    if len(going) and moves - 1 > _DIRECT_LAGS:
        length = fft.next_fast_len(2 * moves, real=True)
        spectrum = fft.rfft(series.reshape(-1, moves, chains), length, axis=1)
        power = np.einsum("dfn,dfn->df", spectrum.view(series.dtype), spectrum.view(series.dtype))
        covariances = fft.irfft(power, length)[:, _DIRECT_LAGS : moves - moves % 2]
        pairs = covariances[:, ::2] + covariances[:, 1::2]
        total[going] += (pairs * np.logical_and.accumulate(pairs > 0, axis=1)).sum(axis=1)
    return np.asarray(count / np.maximum(2 * total / (variances + 1e-30) - 1, 1))


def _unseen_sd(ordered: Array) -> Array:
    """The share of each sd that lies beyond the reach of so many draws, if the tail is a power (Hill, 1975)."""
    count = ordered.shape[1]
    top = min(_TAIL_DRAWS, count // 4)
    largest = (
        np.sort(np.abs(np.hstack([ordered[:, : top + 1], ordered[:, -top - 1 :]])))[:, -top - 1 :] + 1e-9
    )
    power = np.maximum(1 / (np.log(largest[:, 1:] / largest[:, :1]).mean(axis=1) + 1e-9), 2.1)
    return np.asarray((largest[:, 0] * top ** (1 / power)) ** 2 / count * power / (power - 2) / 2)


def _measure(draws: Array) -> tuple[Array, ...]:
    moves, chains, width = draws.shape
    count = moves * chains
    scores, ordered, values = standardised(draws.reshape(count, width))
    terms = influences(scores, *(ordered[:, round(level * (count - 1)), None] for level in TAILS)).reshape(
        -1, count
    )
    terms[width:] -= (terms[width:] @ np.full(count, 1 / count, np.float32))[:, None]
    variances = np.vecdot(terms, terms)
    sizes = _effective_sizes(terms, variances, chains).reshape(-1, width)
    errors = np.sqrt(variances.reshape(-1, width) / count / sizes)
    heavy = variances[width : 2 * width] > (_HEAVY_KURTOSIS - 1) / 4 * count
    if heavy.any():
        errors[1, heavy] = np.hypot(errors[1, heavy], _unseen_sd(ordered[heavy]) / 2)
    for row, level in enumerate(TAILS, start=2):  # from the error of a share to that of its quantile
        ends = (level + 2 * np.outer([-1, 1], errors[row])).clip(0, 1) * (count - 1)
        below, above = ordered[np.arange(width), np.nan_to_num(ends).round().astype(int)]
        errors[row] = (above - below) / 4

    # Split R-hat: the sd of all draws over that within half a chain (Gelman and others, 2013).
    half, scores = moves // 2, scores.reshape(width, moves, chains)
    halves = np.stack([scores[:, :half], scores[:, -half:]])
    means = np.full(half, 1 / half, np.float32) @ halves
    halves -= means[:, :, None]
    within = np.einsum("hdtn,hdtn->d", halves, halves) / ((half - 1) * 2 * chains)
    between = means.var(axis=(0, 2), ddof=1)
    r_hat = np.sqrt((half - 1) / half + (between + 1e-30 / half) / (within + 1e-30)).astype(float)
    changes = means[1] - means[0]
    drift = np.abs(changes.mean(axis=1)) - 4 * changes.std(axis=1) / math.sqrt(chains)
    return values, r_hat, sizes, errors, drift.clip(0, None)
