"""Each level's own centring: the change of variables for one batch, and its derivative.

A level's rows give it an information I and a pull ρ, both times a gain γ. With the prior's precision Λ,

    P = Λ + γ·I = R·Rᵀ,    effects = P⁻¹·γρ + R⁻ᵀ·z.

That is exact for any I and ρ, and z is N(0, I) at every Λ where the rows' loss is that quadratic. A level with
little data is then non-centred and one with much is centred, so neither makes a funnel.
Effects, pulls and z are (width, levels, count).
"""

import functools
from typing import Protocol

import numpy as np

from evi_service.engine.core.models import Array
from evi_service.engine.regression.groups.batches import Batch
from evi_service.engine.regression.groups.covariance import Covariance


class Levels(Protocol):
    def place(self, z: Array, out: Array) -> None:
        """Write the effects that `z` stands for into `out`."""

    def locate(self, effects: Array) -> Array:
        """The z of these effects."""

    def loss(self) -> Array:
        """(count,): the prior of the scales and of the placed effects, less the log Jacobian."""

    def gradients(self, by_effects: Array) -> tuple[Array, Array, Array, Array]:
        """Of `loss` plus a function with the gradient `by_effects`: in z, the pulls, the scales and the gain."""


def levels_at(batch: Batch, information: Array, scales: Array, gain: Array, pulls: Array) -> Levels:
    if batch.width == 1:
        return SingleEffects(information[0, 0], scales[0], gain, pulls)
    return JointEffects(Covariance(batch, scales), information, gain, pulls)


class SingleEffects:
    """One effect for each level. Here P is kept over γ, which saves three passes."""

    def __init__(self, information: Array, log_sd: Array, gain: Array, pulls: Array) -> None:
        self._log_sd, self._gain, self._precision = log_sd, gain, np.exp(-2 * log_sd)
        self._variance = np.add.outer(information, (self._precision / gain).astype(pulls.dtype))
        np.reciprocal(self._variance, out=self._variance)
        self._mean, self._sd = self._variance * pulls[0], self._variance * (1 / gain).astype(pulls.dtype)
        np.sqrt(self._sd, out=self._sd)

    def place(self, z: Array, out: Array) -> None:
        self._deviations = self._sd * z[0]
        self._effects = np.add(self._mean, self._deviations, out=out[0])

    def locate(self, effects: Array) -> Array:
        return np.asarray((effects - self._mean) / self._sd)

    def loss(self) -> Array:
        terms = self._effects * self._effects
        terms *= (self._precision / 2).astype(terms.dtype)
        terms -= np.log(self._sd * np.exp(-self._log_sd).astype(terms.dtype))
        return np.asarray(terms.sum(axis=0, dtype=np.float64) + np.exp(self._log_sd) - self._log_sd)

    def gradients(self, by_effects: Array) -> tuple[Array, Array, Array, Array]:
        effects, size = self._effects, len(self._effects)
        prior = effects * self._precision.astype(effects.dtype)
        force = by_effects[0] + prior
        by_pulls = force * self._variance
        moved = _summed(by_pulls, self._deviations)
        # Of Λ/γ, which is all that the mean and the variance depend on; then of the sd's own 1/√γ.
        by_ratio = (np.ones(size, effects.dtype) @ self._variance - moved) / 2 - _summed(by_pulls, self._mean)
        by_log_ratio = by_ratio * self._precision / self._gain
        by_log_gain = (size - _summed(force, self._deviations)) / 2 - by_log_ratio
        by_log_sd = np.exp(self._log_sd) + (size - 1) - _summed(prior, effects) - 2 * by_log_ratio
        force *= self._sd
        return force[None], by_pulls[None], by_log_sd[None], by_log_gain / self._gain


class JointEffects:
    """Several effects for each level. Matrices are (width, width, levels, count), so that the long axes are inner."""

    def __init__(self, covariance: Covariance, information: Array, gain: Array, pulls: Array) -> None:
        self._covariance, self._information, self._gain, self._pulls = covariance, information, gain, pulls
        self._precision = np.ascontiguousarray(covariance.precision.transpose(1, 2, 0))
        self._matrices = information[..., None] * gain
        self._matrices += self._precision[:, :, None]
        self._inverse = inverse_cholesky(self._matrices)
        self._centre = times(self._inverse, pulls * gain)

    def place(self, z: Array, out: Array) -> None:
        self._z, self._effects = z, transposed_times(self._inverse, self._centre + z)
        out[:] = self._effects

    def locate(self, effects: Array) -> Array:
        return np.asarray(times(self._inverse, times(self._matrices, effects)) - self._centre)

    def loss(self) -> Array:
        logs = np.log(np.einsum("aajn->ajn", self._inverse)).sum(axis=(0, 1))
        return np.asarray(
            self._covariance.loss() + (self._squares * self._precision).sum(axis=(0, 1)) / 2 - logs
        )

    def gradients(self, by_effects: Array) -> tuple[Array, Array, Array, Array]:
        inverse, width = self._inverse, len(self._inverse)
        by_z = times(inverse, by_effects + np.einsum("abn,bjn->ajn", self._precision, self._effects))
        by_pulls = transposed_times(inverse, by_z)
        # The gradient in P is R⁻ᵀ·[I/2 − Φ(z·aᵀ) − h·aᵀ]·R⁻¹, for a = by_z and h = R⁻¹γρ (Murray, 2016).
        inner = self._z[:, None] * _half_lower(width)
        inner += self._centre[:, None]
        inner *= by_z
        outer = inverse / 2 - np.einsum("abjn,bcjn->acjn", inner, inverse)
        by_matrices = np.einsum("bajn,bcjn->acjn", inverse, outer)
        by_gain = self._information.ravel() @ by_matrices.reshape(-1, len(self._gain))
        by_gain += np.einsum("ajn,ajn->n", by_pulls, self._pulls)
        by_precision = (by_matrices.sum(axis=2) + self._squares / 2).T
        by_pulls *= self._gain
        return by_z, by_pulls, self._covariance.gradient((by_precision + by_precision.mT) / 2), by_gain

    @functools.cached_property
    def _squares(self) -> Array:
        return np.asarray(np.einsum("ajn,bjn->abn", self._effects, self._effects))


def inverse_cholesky(matrices: Array) -> Array:
    """R⁻¹ for each R·Rᵀ in (width, width, …), a row at a time. LAPACK would take a microsecond for each."""
    inverse = np.zeros_like(matrices)
    inverse[0, 0] = 1 / np.sqrt(matrices[0, 0])
    for a in range(1, len(matrices)):
        row = times(inverse[:a, :a], matrices[a, :a])
        inverse[a, a] = 1 / np.sqrt(matrices[a, a] - np.einsum("a...,a...->...", row, row))
        inverse[a, :a] = transposed_times(inverse[:a, :a], row) * -inverse[a, a]
    return inverse


def times(matrices: Array, vectors: Array) -> Array:
    return np.asarray(np.einsum("ab...,b...->a...", matrices, vectors))


def transposed_times(matrices: Array, vectors: Array) -> Array:
    return np.asarray(np.einsum("ba...,b...->a...", matrices, vectors))


def _summed(first: Array, second: Array) -> Array:
    return np.asarray(np.einsum("jn,jn->n", first, second))


@functools.cache
def _half_lower(width: int) -> Array:
    return (np.tri(width) - np.eye(width) / 2)[..., None, None]
