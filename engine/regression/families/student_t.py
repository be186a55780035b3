"""Numbers with heavy-tailed noise, where ν − 1 ~ Gamma(2, 0.1). The methods move ln(σ/u) and ln(ν − 1)."""

import numpy as np
from scipy import special

from evi_service.engine.core.models import Array
from evi_service.engine.regression.families.base import ExtraLoss, Outcome, Swept, total
from evi_service.engine.regression.families.gaussian import LocationScale

_SHAPE, _RATE = 2.0, 0.1


class StudentT(LocationScale):
    name, log_concave = "student_t", False

    @property
    def extras(self) -> list[str]:
        return ["sigma", "nu"]

    def first_extras(self, outcome: Outcome) -> Array:
        return np.array([0.0, np.log(4)])

    def to_reported(self, extras: Array, unit: float, shift: Array) -> Array:
        return np.asarray(np.exp(extras) * [unit, 1] + [0, 1])

    def from_reported(self, extras: Array, unit: float, shift: Array) -> Array:
        return np.asarray(np.log((extras - [0, 1]) / [unit, 1]))

    def sweep(
        self, t: Array, y: Array | None, weights: Array | None, extras: Array, with_loss: bool
    ) -> Swept:
        """With q = t²/νσ², a row's loss is (ν + 1)/2 · ln(1 + q)."""
        nu = _degrees(extras)
        inverse = np.exp(-2 * extras[:, 0].clip(-150, 150)) / nu
        q = t[0] * t[0]
        q *= inverse
        grown = q + 1
        logs = total(np.log(grown), weights)
        q /= grown
        shares = (nu + 1) * total(q, weights)
        t /= grown
        t *= (nu + 1) * inverse
        return Swept((nu + 1) / 2 * logs, t, np.column_stack([-shares, (nu - 1) * (logs - shares / nu) / 2]))

    def extra_loss(self, outcome: Outcome, prior_scale: float) -> ExtraLoss:
        rows = float(outcome.repeats.sum())

        def loss(extras: Array) -> tuple[Array, Array]:
            (value, by_scale), nu = self.scale_loss(extras[:, 0], rows), _degrees(extras)
            by_nu = _RATE + rows * (special.digamma(nu / 2) - special.digamma((nu + 1) / 2) + 1 / nu) / 2
            value = value - rows * _log_normaliser(nu) + _RATE * (nu - 1) - _SHAPE * extras[:, 1]
            return value, np.column_stack([by_scale, (nu - 1) * by_nu - _SHAPE])

        return loss

    def log_density(self, eta: Array, outcome: Outcome, extras: Array) -> Array:
        sigma, nu = extras.T
        kernel = (nu + 1) / -2 * np.log(1 + self.residuals(eta, outcome, extras) ** 2 / nu)
        return np.asarray(kernel + (_log_normaliser(nu) - np.log(sigma)))

    def simulate(self, eta: Array, trials: Array | None, extras: Array, rng: np.random.Generator) -> Array:
        return np.asarray(eta[0] + extras[:, 0] * rng.standard_t(extras[:, 1], eta.shape[1:]))


def _degrees(extras: Array) -> Array:
    return np.asarray(1 + np.exp(extras[:, 1].clip(-700, 100)))


def _log_normaliser(nu: Array) -> Array:
    return np.asarray(-special.betaln(nu / 2, 0.5) - np.log(nu) / 2)
