"""How well a regression's posterior predicts a set of rows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.regression.answers.fitted import CHUNK_CELLS, Fitted, encoded_chunks
from evi_service.engine.regression.design.encoding import Encoding
from evi_service.engine.regression.design.matrices import Encoded
from evi_service.engine.regression.design.planning import Selection
from evi_service.engine.regression.report import CalibrationBin, Scores

_BINS = 10


@dataclass(frozen=True)
class Pointwise:
    """For each row, averages over the particles."""

    log_density: Array  # of the predictive distribution, at the row's outcome
    left_out: Array  # the same had the row been left out, by plain importance sampling
    mean: Array  # (1 or levels, rows)


class Scorer:
    """Rows that are scored again and again. Their design is kept, unless it is large."""

    def __init__(self, encoding: Encoding, selection: Selection, keep_cells: int = CHUNK_CELLS) -> None:
        self.encoding, self.selection = encoding, selection
        small = len(selection) * len(encoding.names) <= keep_cells
        self.kept = list(encoded_chunks(encoding, selection.cells)) if small else None

    def chunks(self) -> Iterator[tuple[slice, Encoded]]:
        return encoded_chunks(self.encoding, self.selection.cells) if self.kept is None else iter(self.kept)

    def eta(self, fitted: Fitted, rows: np.ndarray) -> Array:
        """At `rows`, which rise."""
        if self.kept is not None:
            parts = [
                (encoded, rows[(own.start <= rows) & (rows < own.stop)] - own.start)
                for own, encoded in self.kept
            ]
            return np.concatenate([fitted.eta(*part) for part in parts], axis=1)
        chunks = encoded_chunks(self.encoding, self.selection.cells.take(rows))
        return np.concatenate([fitted.eta(encoded) for _, encoded in chunks], axis=1)

    def pointwise(self, fitted: Fitted) -> Pointwise:
        family, outcome = fitted.family, self.selection.outcome

        def averages(rows: slice, eta: Array) -> Array:
            return family.averages(eta, outcome.take(rows), fitted.extras)

        log_density, left_out, *mean = np.concatenate(
            fitted.map_blocks(averages, self.chunks()), axis=1, dtype=np.float64
        )
        return Pointwise(log_density, left_out, np.array(mean))

    def log_likelihood(self, pointwise: Pointwise) -> float:
        return float(np.nan_to_num(np.average(pointwise.log_density, weights=self.selection.outcome.weights)))

    def accuracy(self, pointwise: Pointwise) -> float | None:
        outcome, kind = self.selection.outcome, self.encoding.family.kind
        if kind == "levels":
            return float(np.average(pointwise.mean.argmax(axis=0) == outcome.y, weights=outcome.weights))
        if kind != "binary":
            return None
        (successes, failures), chance = self._successes_and_failures(), pointwise.mean[0]
        return float((successes @ (chance > 0.5) + failures @ (chance < 0.5)) / (successes + failures).sum())

    def scores(self, pointwise: Pointwise) -> Scores:
        outcome, kind, mean = self.selection.outcome, self.encoding.family.kind, pointwise.mean
        scores = Scores(
            rows=len(outcome.y),
            log_likelihood=self.log_likelihood(pointwise),
            accuracy=self.accuracy(pointwise),
        )
        if kind == "binary":
            scores.brier, scores.auc, scores.calibration = _binary_scores(
                mean[0].clip(0, 1), *self._successes_and_failures()
            )
        elif kind == "levels":
            errors = mean - (outcome.y == np.arange(len(mean))[:, None])
            scores.brier = float(np.average((errors**2).sum(axis=0), weights=outcome.weights))
        elif np.isfinite(squared := np.average((outcome.y - mean[0]) ** 2, weights=outcome.weights)):
            variance = np.average(
                (outcome.y - np.average(outcome.y, weights=outcome.weights)) ** 2, weights=outcome.weights
            )
            scores.rmse, scores.r2 = (
                float(np.sqrt(squared)),
                float(1 - squared / variance) if variance else None,
            )
        return scores

    def _successes_and_failures(self) -> tuple[Array, Array]:
        outcome = self.selection.outcome
        return outcome.y * outcome.repeats, (
            (1 if outcome.trials is None else outcome.trials) - outcome.y
        ) * outcome.repeats


def _binary_scores(
    chance: Array, successes: Array, failures: Array
) -> tuple[float, float | None, list[CalibrationBin]]:
    tries, bins = successes + failures, np.minimum((chance * _BINS).astype(np.intp), _BINS - 1)
    counts, sums, hits = (np.bincount(bins, weights, _BINS) for weights in (tries, tries * chance, successes))
    calibration = [
        CalibrationBin(rows=int(count), predicted=total / count, observed=hit / count)
        for count, total, hit in zip(counts, sums, hits, strict=True)
        if count
    ]
    brier = (successes @ (1 - chance) ** 2 + failures @ chance**2) / tries.sum()
    return float(brier), _auc(chance, successes, failures), calibration


def _auc(chance: Array, successes: Array, failures: Array) -> float | None:
    """The chance that a success outranks a failure, with ties counting half."""
    if not successes.any() or not failures.any():
        return None
    rank = np.unique(chance, return_inverse=True)[1]
    won, lost = np.bincount(rank, successes), np.bincount(rank, failures)
    return float(won @ (np.cumsum(lost) - lost / 2) / (won.sum() * lost.sum()))
