"""What independent Markov chains show of their own error. Draws are (moves, chains, parameters)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from evi_service.engine.core.models import Array
from evi_service.engine.core.parallel import CACHE_ELEMENTS, slices

TAILS = (0.05, 0.95)
# What is judged of each parameter, in the order of every array of errors.
STATISTICS = ("mean", "sd", "5% quantile", "95% quantile")


@dataclass(frozen=True)
class Mixing:
    """Each array's last axis is the parameters. A parameter that is constant counts as perfectly known."""

    r_hat: Array
    sizes: Array  # (4, parameters): the effective sample size for each of STATISTICS
    errors: Array  # (4, parameters): their Monte Carlo standard errors, in sds
    drift: Array  # how far the mean moved between the halves of the run, beyond chance, in sds

    @classmethod
    def of(cls, draws: Array) -> "Mixing":
        moves, chains, width = draws.shape
        blocks = slices(slice(0, width), CACHE_ELEMENTS // (moves * chains))
        parts = [_measure(draws[:, :, block]) for block in blocks]
        return cls(*(np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)))


def standardised(values: Array) -> Array:
    """Each column of (count, parameters) with mean 0 and sd 1, or all 0 if only rounding varies it."""
    mean = values.mean(axis=0)
    centred = values - mean
    sd = np.sqrt(np.einsum("nd,nd->d", centred, centred) / len(values))
    return np.asarray(centred / np.where(sd > 1e-13 * np.abs(mean), sd, np.inf), np.float32)


def influences(scores: Array, ordered: Array) -> Array:
    """(4, count, parameters): the terms, centred, whose averages decide each of STATISTICS.

    `scores` are standardised values, and `ordered` has a sorted row of them for each parameter.
    """
    low, high = (ordered[:, round(level * (len(scores) - 1))] for level in TAILS)
    terms = np.stack([scores, scores**2 / 2, scores < low, scores > high], dtype=np.float32)
    terms -= terms.mean(axis=1, keepdims=True)
    return terms


def split_r_hat(draws: Array) -> Array:
    """The sd of all draws over that within half a chain (Gelman and others, 2013)."""
    half = len(draws) // 2
    halves = np.concatenate([draws[:half], draws[-half:]], axis=1)
    within, between = halves.var(axis=0, ddof=1).mean(axis=0), halves.mean(axis=0).var(axis=0, ddof=1)
    return np.asarray(np.sqrt((half - 1) / half + (between + 1e-30 / half) / (within + 1e-30)), float)


def effective_sizes(centred: Array) -> Array:
    """Geyer's (1992) initial positive sequence, and never more than the number of draws.

    The draws are centred on the mean of all chains, so chains that disagree stay correlated at every lag.
    """
    moves, chains, _ = centred.shape
    length = fft.next_fast_len(2 * moves, real=True)
    spectrum = fft.rfft(centred, length, axis=0)
    power = (spectrum.real**2 + spectrum.imag**2).sum(axis=1)
    covariances = fft.irfft(power, length, axis=0)[: moves - moves % 2]
    pairs = (covariances[::2] + covariances[1::2]) / (covariances[0] + 1e-30)
    time = 2 * (pairs * np.logical_and.accumulate(pairs > 0)).sum(axis=0) - 1
    return np.asarray(moves * chains / np.maximum(time, 1), float)


def _measure(draws: Array) -> tuple[Array, Array, Array, Array]:
    moves, chains, width = draws.shape
    count = moves * chains
    scores = standardised(draws.reshape(count, width))
    ordered = np.sort(scores.T, axis=1)
    terms = influences(scores, ordered)
    sizes = np.stack([effective_sizes(term.reshape(draws.shape)) for term in terms])
    errors = np.sqrt(np.einsum("knd,knd->kd", terms, terms) / count / sizes)
    for row, level in enumerate(TAILS, start=2):  # from the error of a share to that of its quantile
        ends = (level + 2 * np.outer([-1, 1], errors[row])).clip(0, 1) * (count - 1)
        below, above = ordered[np.arange(width), ends.round().astype(int)]
        errors[row] = (above - below) / 4

    scores = scores.reshape(draws.shape)
    changes = scores[moves // 2 :].mean(axis=0) - scores[: moves // 2].mean(axis=0)
    drift = np.abs(changes.mean(axis=0)) - 4 * changes.std(axis=0) / math.sqrt(chains)
    return split_r_hat(scores), sizes, errors, drift.clip(0, None)
