"""Counts with variance μ + αμ², where √α ~ Exponential(1). The methods move ln √α."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from evi_service.engine.core.models import Array
from evi_service.engine.regression.families.base import ExtraLoss, Family, Outcome, Swept, total
from evi_service.engine.regression.families.checks import check_zeros
from evi_service.engine.regression.families.poisson import draw_counts, log_rate
from evi_service.engine.regression.report import PredictiveCheck

# Below this ln √α the model is Poisson's to eight digits, and the terms that cancel would lose more than that.
_LEAST = -9.0


class NegativeBinomial(Family):
    name, links, kind = "negative_binomial", ("log",), "counts"

    @property
    def extras(self) -> list[str]:
        return ["dispersion"]

    def centre_and_unit(self, outcome: Outcome, offset: Array | None) -> tuple[float, float]:
        return log_rate(outcome, offset), 1.0

    def to_reported(self, extras: Array, unit: float, shift: Array) -> Array:
        return np.exp(2 * extras)

    def from_reported(self, extras: Array, unit: float, shift: Array) -> Array:
        return np.log(extras) / 2

    def sweep(
        self, t: Array, y: Array | None, weights: Array | None, extras: Array, with_loss: bool
    ) -> Swept:
        """With r = 1/α, a row's loss is (y + r)·ln(1 + αμ) − y·t."""
        assert y is not None
        log_alpha = 2 * extras[:, 0].clip(_LEAST, 50)
        r, counted = np.exp(-log_alpha), y if weights is None else y * weights
        linear = counted @ t[0]
        scaled = np.exp((t[0] + log_alpha).clip(-300, 300))
        scaled /= (logs := 1 + scaled)
        shared = r * total(np.log(logs, out=logs), weights)
        scaled *= y[:, None] + r
        by_extra = 2 * (total(scaled, weights) - shared) * (extras[:, 0] > _LEAST)
        scaled -= y[:, None]
        return Swept(counted @ logs + shared - linear, scaled[None], by_extra[:, None])

    def extra_loss(self, outcome: Outcome, prior_scale: float) -> ExtraLoss:
        y, positions = np.unique(outcome.y, return_inverse=True)
        counts = np.bincount(positions, outcome.weights)

        def loss(extras: Array) -> tuple[Array, Array]:
            a = extras[:, 0]
            r, root = np.exp(-2 * a.clip(_LEAST, 50)), np.exp(a.clip(-700, 50))
            slope = (
                r * (counts @ special.digamma(y[:, None] + r) - counts.sum() * special.digamma(r))
                - counts @ y
            )
            return root - a - counts @ _log_rising(y[:, None], r), (root - 1 + 2 * slope * (a > _LEAST))[
                :, None
            ]

        return loss

    def log_density(self, eta: Array, outcome: Outcome, extras: Array) -> Array:
        alpha, y = np.maximum(extras[:, 0], np.exp(2 * _LEAST)), outcome.y[:, None]
        distinct, positions = np.unique(outcome.y, return_inverse=True)
        ways = _log_rising(distinct[:, None], 1 / alpha) - special.gammaln(distinct + 1)[:, None]
        return np.asarray(
            ways[positions] + y * eta[0] - (y + 1 / alpha) * np.log(1 + alpha * self.mean(eta, extras)[0])
        )

    def mean(self, eta: Array, extras: Array) -> Array:
        return np.exp(np.clip(eta, -np.inf, 600))

    def simulate(self, eta: Array, trials: Array | None, extras: Array, rng: np.random.Generator) -> Array:
        alpha = np.maximum(extras[:, 0], np.exp(2 * _LEAST))
        return draw_counts(rng.gamma(1 / alpha, alpha * self.mean(eta, extras)[0]), rng)

    def checks(self, eta: Array, outcome: Outcome, extras: Array) -> Iterator[PredictiveCheck]:
        alpha = np.maximum(extras[:, 0], np.exp(2 * _LEAST))
        cure = "Model whether the count is zero with bernoulli, and the other counts apart."
        yield check_zeros(outcome, np.exp(-np.log(1 + alpha * self.mean(eta, extras)[0]) / alpha), cure)


def _log_rising(y: Array, r: Array) -> Array:
    """ln Γ(y + r) − ln Γ(r) − y ln r, which tends to 0 as r grows."""
    return np.asarray(special.gammaln(y + r) - special.gammaln(r) - y * np.log(r))
