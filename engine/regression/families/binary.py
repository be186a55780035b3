"""Yes or no, once or out of several trials.

Successes and failures are swept as rows of their own, with t's sign turned for a failure.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from evi_service.engine.core.compiled.tracing import TracedTerms
from evi_service.engine.core.models import Array
from evi_service.engine.regression.families.base import (
    Outcome,
    Recipe,
    Ridge,
    Swept,
    fits_float32,
    total,
)
from evi_service.engine.regression.families.checks import check_spread
from evi_service.engine.regression.families.logistic import (
    expit,
    logistic_sweep,
    logistic_terms,
    softplus,
    traced_logistic,
)
from evi_service.engine.regression.report import PredictiveCheck


class Bernoulli(Ridge):
    name, links, kind = "bernoulli", ("logit", "probit"), "binary"

    def suits_float32(self, outcome: Outcome) -> bool:
        return self.link == "logit" and fits_float32(outcome.expanded)

    def recipe(self, outcome: Outcome, unit: float) -> Recipe:
        size = 0.5 if self.link == "logit" else 1.0
        if outcome.trials is None:
            return Recipe(None, outcome.weights, factor=(2 * outcome.y - 1) * size)
        counts = np.column_stack([outcome.y, outcome.trials - outcome.y]) * outcome.repeats[:, None]
        rows, failed = np.nonzero(counts)
        return Recipe(None, counts[rows, failed], factor=(1 - 2 * failed) * size, rows=rows)

    def sweep(
        self, t: Array, y: Array | None, weights: Array | None, extras: Array, with_loss: bool
    ) -> Swept:
        if self.link == "logit":
            loss, slopes = logistic_sweep(t[0], weights, with_loss)
            return Swept(loss, slopes[None])
        losses, slopes = _probit_terms(t[0])
        return Swept(total(losses, weights), slopes[None])

    def row_terms(self, t: Array, y: Array | None) -> tuple[Array, Array, Array]:
        if self.link == "logit":
            return logistic_terms(t)
        loss, slope = _probit_terms(t)
        return loss, slope, (slope * (slope - t)).clip(0, 1)

    @property
    def traced_terms(self) -> TracedTerms | None:
        return traced_logistic if self.link == "logit" else None

    def log_density(self, eta: Array, outcome: Outcome, extras: Array) -> Array:
        y = outcome.y[:, None].astype(eta.dtype)
        if outcome.trials is None:
            return self._log_chance(eta[0] * (2 * y - 1))
        trials = outcome.trials[:, None]
        ways = -special.betaln(y + 1.0, trials - y + 1) - np.log(trials + 1)
        return np.asarray(ways + y * self._log_chance(eta[0]) + (trials - y) * self._log_chance(-eta[0]))

    def mean(self, eta: Array, extras: Array) -> Array:
        return expit(eta) if self.link == "logit" else np.asarray(special.ndtr(eta))

    def simulate(self, eta: Array, trials: Array | None, extras: Array, rng: np.random.Generator) -> Array:
        counts = 1 if trials is None else trials.astype(np.int64)[:, None]
        return np.asarray(rng.binomial(counts, self.mean(eta, extras)[0]), np.float64)

    def averages(self, eta: Array, outcome: Outcome, extras: Array) -> Array:
        if self.link != "logit" or outcome.trials is not None:
            return super().averages(eta, outcome, extras)
        # One float32 exponential gives both a row's chance and its inverse.
        inverse = np.multiply(eta[0], 1 - 2 * outcome.y[:, None], dtype=np.float32)
        np.exp(inverse.clip(-60, 60, out=inverse), out=inverse)
        inverse += 1
        average = np.full(inverse.shape[1], 1 / inverse.shape[1], np.float32)
        harmonic, chance = inverse @ average, np.reciprocal(inverse, out=inverse) @ average
        return np.array([np.log(chance), -np.log(harmonic), np.where(outcome.y, chance, 1 - chance)])

    def _log_chance(self, eta: Array) -> Array:
        return -softplus(-eta) if self.link == "logit" else np.asarray(special.log_ndtr(eta))


class Binomial(Bernoulli):
    name, takes_trials = "binomial", True

    def checks(self, eta: Array, outcome: Outcome, extras: Array) -> Iterator[PredictiveCheck]:
        if outcome.trials is not None and outcome.trials.max() > 1:
            chance, trials = self.mean(eta, extras)[0], outcome.trials[:, None]
            variance = trials * chance * (1 - chance)
            cure = (
                "Give each row an effect of its own, with (1 | column) on a column that tells the rows apart."
            )
            yield check_spread(outcome, trials * chance, variance, 1 - 6 * chance * (1 - chance), cure)


def _probit_terms(t: Array) -> tuple[Array, Array]:
    loss = -special.log_ndtr(t)
    # Beyond the bound the two terms of the exponent cancel, and the slope is t itself.
    return loss, np.where(t < -1e4, t, -np.exp(loss - t * t / 2) / np.sqrt(2 * np.pi))
