"""Numbers with normal noise. It is swept in t = (η − y)/u and ln(σ/u), where u is y's sd."""

from collections.abc import Iterator

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.regression.families.base import ExtraLoss, Family, Outcome, Recipe, Swept, total
from evi_service.engine.regression.families.checks import check_equal_spread, check_outliers, check_tails
from evi_service.engine.regression.report import PredictiveCheck


class LocationScale(Family):
    links, kind, has_scale = ("identity",), "numbers", True

    def centre_and_unit(self, outcome: Outcome, offset: Array | None) -> tuple[float, float]:
        mean = np.average(outcome.y, weights=outcome.weights)
        return float(mean), float(
            np.sqrt(np.average((outcome.y - mean) ** 2, weights=outcome.weights))
        ) or 1.0

    def recipe(self, outcome: Outcome, unit: float) -> Recipe:
        return Recipe(None, outcome.weights, shift=-outcome.y / unit)

    def mean(self, eta: Array, extras: Array) -> Array:
        return eta

    @staticmethod
    def scale_loss(log_scale: Array, rows: float) -> tuple[Array, Array]:
        """Each row's normaliser, and σ/u ~ Exponential(1)."""
        scale = np.exp(log_scale.clip(-700, 300))
        return scale + (rows - 1) * log_scale, scale + rows - 1

    @staticmethod
    def residuals(eta: Array, outcome: Outcome, extras: Array) -> Array:
        return np.asarray((outcome.y[:, None] - eta[0]) / extras[:, 0])


class Gaussian(LocationScale):
    name, least_squares = "gaussian", True

    @property
    def extras(self) -> list[str]:
        return ["sigma"]

    def to_reported(self, extras: Array, unit: float, shift: Array) -> Array:
        return np.asarray(unit * np.exp(extras))

    def from_reported(self, extras: Array, unit: float, shift: Array) -> Array:
        return np.asarray(np.log(extras / unit))

    def sweep(
        self, t: Array, y: Array | None, weights: Array | None, extras: Array, with_loss: bool
    ) -> Swept:
        precision = np.exp(-2 * extras[:, 0].clip(-150, 150))
        squares = precision * total(t[0] * t[0], weights)
        t *= precision
        return Swept(squares / 2, t, -squares[:, None])

    def extra_loss(self, outcome: Outcome, prior_scale: float) -> ExtraLoss:
        rows = float(outcome.repeats.sum())

        def loss(extras: Array) -> tuple[Array, Array]:
            value, slope = self.scale_loss(extras, rows)
            return value[:, 0], slope

        return loss

    def log_density(self, eta: Array, outcome: Outcome, extras: Array) -> Array:
        return np.asarray(
            self.residuals(eta, outcome, extras) ** 2 / -2 - np.log(np.sqrt(2 * np.pi) * extras[:, 0])
        )

    def simulate(self, eta: Array, trials: Array | None, extras: Array, rng: np.random.Generator) -> Array:
        return np.asarray(eta[0] + extras[:, 0] * rng.standard_normal(eta.shape[1:]))

    def checks(self, eta: Array, outcome: Outcome, extras: Array) -> Iterator[PredictiveCheck]:
        residuals, cure = (
            self.residuals(eta, outcome, extras),
            "Use the family student_t, which gives them less say.",
        )
        yield check_outliers(outcome, residuals, cure)
        yield check_tails(outcome, residuals, cure)
        yield check_equal_spread(
            outcome, residuals, eta[0], "Model the outcome's logarithm, or a count family."
        )
