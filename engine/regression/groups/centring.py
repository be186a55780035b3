"""The multilevel posterior in coordinates where it is close to N(0, I): a point is (w, x, z).

The scales are a warp of x. The located parameters are an affine image of w, and each batch's effects one of its z
(see `levels`). Both images follow the scales. An intercept's variance, for one, is about sd²/levels + σ²/rows, so it
is kept as a sum of shares, each of which grows with one squared scale. So is the variance of what a level's rows
say of its effect.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from evi_service.engine.core.models import Array
from evi_service.engine.core.parallel import slices
from evi_service.engine.regression.groups.elimination import Conditional
from evi_service.engine.regression.groups.levels import Levels, levels_at
from evi_service.engine.regression.groups.likelihood import Likelihood
from evi_service.engine.regression.groups.warp import Warp
from evi_service.engine.targets.density import Density

# Points are taken in parts of about so many numbers, but at least so many points.
_PART_VALUES, _PART_POINTS = 200_000, 32


@dataclass(frozen=True)
class Natural:
    """Parameters as the likelihood takes them, and what the way back needs."""

    located: Array
    scales: Array
    effects: Array
    ratios: Array  # of each squared scale to its reference
    variances: Array  # (located + batches, count)
    moved: Array  # w times its sd
    levels: list[Levels]
    slopes: Array | float  # of the warp
    curves: Array | float


@dataclass
class Centring(Density):
    likelihood: Likelihood
    conditionals: list[Conditional]
    centre: Array  # of the located parameters
    factor: Array  # (located, located)
    reference: Array  # the scales at which all this was worked out
    shares: Array  # (located + batches, scales); what is missing from 1 is constant
    steady: Array  # (located,): the prior's share of each axis's precision, which no scale changes
    pulls: Array  # (effects, located + 1): each effect's pull is this times (`moved`, 1)
    soft: Array  # (coarser effects, directions), along which z is stretched
    stretches: Array
    warp: Warp | None = None

    def __post_init__(self) -> None:
        likelihood = self.likelihood
        self.leading = likelihood.located + likelihood.scales
        self.dim, self._dtype = self.leading + likelihood.effects, likelihood.dtype
        if any(batch.width > 1 for batch in likelihood.batches):  # uncentred columns may be nearly collinear
            self._dtype = np.dtype(np.float64)
        self._constant = (1 - self.shares.sum(axis=1, keepdims=True)).clip(1e-12, None)
        self._pulls = self.pulls.astype(self._dtype)
        self._informations = [each.information.astype(self._dtype) for each in self.conditionals]
        self._part = max(_PART_VALUES // self.dim, _PART_POINTS)

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        return self._in_parts(points, with_loss=True)

    def gradient(self, points: Array) -> Array:
        return self._in_parts(points, with_loss=False)[1]

    def parts(self, count: int) -> list[slice]:
        return list(slices(slice(0, count), self._part))

    def natural(self, points: Array) -> Natural:
        leading = points[:, : self.leading].T.copy()
        w, x = leading[: self.likelihood.located], leading[self.likelihood.located :]
        scales, slopes, curves = (x, 1.0, 0.0) if self.warp is None else self.warp(x)
        z = points[:, self.leading :].T.astype(self._dtype, order="C")
        self._stretch(z, self.stretches)
        ratios, variances = self._variances(scales)
        moved, effects, placed = w * self._sds(variances), np.empty_like(z), []
        pulls = self._own_pulls(moved)
        for k, each in enumerate(self.conditionals):
            placed.append(self._levels(k, scales, variances, pulls, effects))
            placed[k].place(each.batch.of(z), each.batch.of(effects))
        return Natural(
            self.centre[:, None] + self.factor @ moved,
            scales,
            effects,
            ratios,
            variances,
            moved,
            placed,
            slopes,
            curves,
        )

    def points(self, located: Array, scales: Array, effects: Array) -> Array:
        """The inverse of `natural`."""
        moved, variances = (
            np.linalg.solve(self.factor, located - self.centre[:, None]),
            self._variances(scales)[1],
        )
        pulls, z = self._own_pulls(moved), np.empty(effects.shape)
        for k, each in enumerate(self.conditionals):
            each.batch.of(z)[:] = self._levels(k, scales, variances, pulls, effects).locate(
                each.batch.of(effects)
            )
        self._stretch(z, 1 / self.stretches)
        x = scales if self.warp is None else self.warp.undo(scales)
        return np.vstack([moved / self._sds(variances), x, z]).T.copy()

    @cached_property
    def _couplings(self) -> list[tuple[sparse.csr_array, sparse.csr_array]]:
        """For each batch but the first, its coupling and the transpose."""
        couplings = [
            each.coupling.astype(self._dtype) for each in self.conditionals if each.coupling is not None
        ]
        return [(coupling, coupling.T.tocsr()) for coupling in couplings]

    def _variances(self, scales: Array) -> tuple[Array, Array]:
        ratios = np.exp(2 * (scales - self.reference[:, None]))
        return ratios, self.shares @ ratios + self._constant

    def _sds(self, variances: Array) -> Array:
        """Of w's axes."""
        return 1 / np.sqrt(self.steady[:, None] + (1 - self.steady[:, None]) / variances[: len(self.steady)])

    def _own_pulls(self, moved: Array) -> Array:
        padded = np.ones((len(moved) + 1, moved.shape[1]), self._dtype)
        padded[:-1] = moved
        return self._pulls @ padded

    def _levels(self, k: int, scales: Array, variances: Array, pulls: Array, effects: Array) -> Levels:
        """Batch k, once the coarser effects are known. Its `pulls` are changed."""
        batch, gain = self.conditionals[k].batch, 1 / variances[self.likelihood.located + k]
        if k:
            pulls[batch.effects] -= self._couplings[k - 1][0] @ effects[: batch.effects.start]
        return levels_at(batch, self._informations[k], scales[batch.scales], gain, batch.of(pulls))

    def _stretch(self, z: Array, stretches: Array) -> None:
        if len(stretches):
            z[: len(self.soft)] += (self.soft * (stretches - 1)) @ (self.soft.T @ z[: len(self.soft)])

    def _in_parts(self, points: Array, with_loss: bool) -> tuple[Array, Array]:
        loss, gradient = np.empty(len(points)), np.empty(points.shape)
        for part in self.parts(len(points)):
            loss[part] = self._evaluate(points[part], with_loss, gradient[part].T)
        return np.where(loss < np.inf, loss, np.inf), gradient

    def _evaluate(self, points: Array, with_loss: bool, gradient: Array) -> Array:
        at, size = self.natural(points), self.likelihood.located
        loss, by_located, by_scales, by_effects = self.likelihood.evaluate(
            at.located, at.scales, at.effects, with_loss
        )
        by_effects, by_z = by_effects.astype(self._dtype, copy=False), gradient[self.leading :]
        by_moved, by_variances = self.factor.T @ by_located, np.empty_like(at.variances)
        for k in reversed(range(len(at.levels))):
            batch = self.conditionals[k].batch
            own, by_pulls, by_scales[batch.scales], by_gain = at.levels[k].gradients(batch.of(by_effects))
            by_z[batch.effects], by_pulls = own.reshape(-1, len(points)), by_pulls.reshape(-1, len(points))
            by_moved += self._pulls[batch.effects, :-1].T @ by_pulls
            by_variances[size + k] = -by_gain / at.variances[size + k] ** 2
            if k:
                by_effects[: batch.effects.start] -= self._couplings[k - 1][1] @ by_pulls.astype(
                    self._dtype, copy=False
                )
        self._stretch(by_z, self.stretches)
        sds = self._sds(at.variances)
        by_log_sds = (by_moved * at.moved - 1) * (1 - self.steady[:, None])
        by_variances[:size] = by_log_sds * (sds / at.variances[:size]) ** 2 / 2
        by_scales += 2 * at.ratios * (self.shares.T @ by_variances)
        gradient[:size], gradient[size : self.leading] = (
            by_moved * sds,
            by_scales * at.slopes - at.curves / at.slopes,
        )
        if with_loss:
            loss += sum(levels.loss() for levels in at.levels) - np.log(sds).sum(axis=0)
            loss -= 0 if self.warp is None else np.log(at.slopes).sum(axis=0)
        return loss
