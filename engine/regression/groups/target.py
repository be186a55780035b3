"""A regression with group effects as a target. The methods move in the centring's coordinates."""

import itertools
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg

from evi_service.engine.core.affine import Affine
from evi_service.engine.core.models import Array
from evi_service.engine.regression.density.units import PriorOptions
from evi_service.engine.regression.design.planning import Design
from evi_service.engine.regression.groups.batches import Batch, lay_out
from evi_service.engine.regression.groups.cautions import group_warnings
from evi_service.engine.regression.groups.centring import Centring
from evi_service.engine.regression.groups.covariance import Covariance, scales_of
from evi_service.engine.regression.groups.fitting import fit_centring
from evi_service.engine.regression.groups.likelihood import Likelihood
from evi_service.engine.regression.target import Regression
from evi_service.engine.targets.base import Account

# Rows and parameters that cost about as much, on 32 points, as an evaluation's overhead.
_CHEAP = 3000


class GroupEffects(Regression):
    multilevel = True

    def __init__(self, design: Design, options: PriorOptions) -> None:
        super().__init__(design, options)
        encoding = design.encoding
        self.dim = len(self.parameters)
        self._effects = len(self.family.predictors) * sum(
            group.width * group.size for group in encoding.groups
        )

    @property
    def cheap(self) -> bool:
        return len(self.design.train) + 8 * self.dim < _CHEAP

    def memory_bytes(self, count: int) -> int:
        """Also Z in several forms, how each effect follows each coefficient, and each level's small matrices."""
        encoding, predictors = self.design.encoding, len(self.family.predictors)
        width = predictors * sum(group.width for group in encoding.groups)
        rows = len(self.design.train) * (1 + (self.design.train.outcome.trials is not None))
        matrices = predictors * sum(group.width**2 * group.size for group in encoding.groups)
        coupled = self._effects * (len(encoding.coefficients) + len(self.family.extras) + 1)
        return (
            super().memory_bytes(count)
            + rows * width * (60 + 12 * predictors)
            + 80 * coupled
            + 2000 * matrices
        )

    def prepare(self) -> None:
        _ = self._fit

    def admits(self, reported: Array) -> bool:
        rest, parts = reported[:, len(self.design.encoding.coefficients) :], []
        with np.errstate(all="ignore"):
            for group, _ in itertools.product(self.design.encoding.groups, self.family.predictors):
                sds, correlations, rest = np.hsplit(rest, [group.width, group.width + len(group.pairs)])
                parts.append(scales_of(sds, correlations))
            parts.append(self.family.from_reported(rest[:, : -self._effects], 1, np.zeros(len(rest))))
        return bool(np.isfinite(np.hstack(parts)).all())

    def account(self, particles: Array) -> Account:
        account = super().account(particles)
        return replace(account, warnings=[*account.warnings, *group_warnings(self.design)])

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        return self._fit[0].evaluate(points)

    def gradient(self, points: Array) -> Array:
        return self._fit[0].gradient(points)

    @property
    def leading_fit(self) -> Affine:
        return self._fit[1]

    @cached_property
    def gaussian_fit(self) -> Affine:
        leading = self.leading_fit
        return Affine(
            np.pad(leading.mean, (0, self._effects)), linalg.block_diag(leading.factor, np.eye(self._effects))
        )

    def rough_draws(self, count: int, rng: np.random.Generator) -> Array:
        points, size = rng.standard_normal((count, self.dim)), self.dim - self._effects
        points[:, :size] = self.leading_fit(points[:, :size])
        return points

    def hessians(self, points: Array) -> Array:
        return np.broadcast_to(self.mean_hessian(points), (len(points), self.dim, self.dim))

    def mean_hessian(self, points: Array) -> Array:
        inverse = np.linalg.inv(self.leading_fit.factor)
        return np.asarray(linalg.block_diag(inverse.T @ inverse, np.eye(self._effects)))

    def stiffness(self, points: Array) -> float:
        return max(float(np.linalg.norm(self.leading_fit.factor, -2)) ** -2, 1.0)

    def to_reported(self, points: Array) -> Array:
        reported, centring = np.empty(points.shape), self._fit[0]
        likelihood, unit = centring.likelihood, self.prepared.units.unit
        for part in centring.parts(len(points)):
            at = centring.natural(points[part])
            coefficients, extras = self._report_fixed(
                at.located[: self.fixed.coefficients].T, likelihood.extras(at.located, at.scales)
            )
            spreads, effects = [], []
            for batch in self._as_reported:
                per_unit = unit / batch.column_sds
                spreads.append(np.exp(at.scales[batch.scales][: batch.width].T) * per_unit)
                if batch.correlated:
                    spreads.append(Covariance(batch, at.scales[batch.scales]).correlations())
                effects.append((batch.of(at.effects) * per_unit[:, None, None]).reshape(-1, len(extras)).T)
            np.concatenate([coefficients, *spreads, extras, *effects], axis=1, out=reported[part])
        return reported

    def from_reported(self, points: Array) -> Array:
        centring, unit, rest = self._fit[0], self.prepared.units.unit, points
        likelihood = centring.likelihood

        def take(width: int) -> Array:
            nonlocal rest
            taken, rest = np.hsplit(rest, [width])
            return taken

        scales, effects = np.empty((likelihood.spreads, len(points))), np.empty((self._effects, len(points)))
        coefficients = take(self.fixed.coefficients)
        for batch in self._as_reported:
            sds, correlations = np.hsplit(take(batch.scales.stop - batch.scales.start), [batch.width])
            scales[batch.scales] = scales_of(sds * batch.column_sds / unit, correlations).T
        coefficients, extras = self._unreport_fixed(coefficients, take(len(self.family.extras)))
        for batch in self._as_reported:
            effects[batch.effects] = (
                take(batch.width * batch.size) * np.repeat(batch.column_sds / unit, batch.size)
            ).T
        return centring.points(*likelihood.joined(coefficients.T, scales, extras.T), effects)

    @cached_property
    def _fit(self) -> tuple[Centring, Affine]:
        likelihood = Likelihood(self.fixed, *lay_out(self.design, self.prepared.recipe))
        return fit_centring(likelihood, self._fixed_fit.mean)

    @cached_property
    def _as_reported(self) -> list[Batch]:
        return sorted(self._fit[0].likelihood.batches, key=lambda batch: batch.position)
