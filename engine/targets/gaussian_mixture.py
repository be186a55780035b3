from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from evi_service.engine.core.affine import Affine, base_points, gram_root, invert_upper
from evi_service.engine.core.errors import InputError
from evi_service.engine.core.models import Array
from evi_service.engine.diagnostics.distances import Exact
from evi_service.engine.targets.base import (
    MAX_MOMENT_DIM,
    REFERENCE_POINTS,
    Coordinate,
    Inputs,
    Target,
    TargetOptions,
    systematic_indices,
)

Vector = Annotated[list[Coordinate], Field(min_length=1, max_length=500)]
Matrix = Annotated[list[Vector], Field(min_length=1, max_length=500)]

# A component narrower than this, beside the size of the numbers around it, is lost to rounding.
_MIN_RELATIVE_SD = 1e-7
_MAX_COVARIANCE_ENTRIES = 2_500_000


class GaussianMixture(TargetOptions):
    """A weighted sum of Gaussians. By default two, at (−2, 0) and (2, 0)."""

    name: Literal["gaussian_mixture"] = "gaussian_mixture"
    means: list[Vector] = Field(
        [[-2.0, 0.0], [2.0, 0.0]], min_length=1, max_length=100, description="One each."
    )
    covariances: list[Matrix] | None = Field(None, description="One each. By default the identity.")
    weights: list[Annotated[float, Field(gt=0, le=1e12)]] | None = Field(
        None, description="One each; they are scaled to sum to one. By default equal."
    )

    def build(self, inputs: Inputs) -> Target:
        count, dim = len(self.means), len(self.means[0])
        if any(len(mean) != dim for mean in self.means):
            raise InputError(f"The first mean has {dim} entries. Give every mean as many.", "target.means")
        for field, given in (("covariances", self.covariances), ("weights", self.weights)):
            if given is not None and len(given) != count:
                raise InputError(
                    f"There are {count} means but {len(given)} {field}. Give one each.", f"target.{field}"
                )
        if count * dim**2 > _MAX_COVARIANCE_ENTRIES:
            raise InputError(
                f"{count} components in {dim} dimensions have over {_MAX_COVARIANCE_ENTRIES:,} covariance entries. "
                "Use fewer of either.",
                "target.means",
            )
        means = np.array(self.means)
        matrices = [self.covariances[k] if self.covariances else None for k in range(count)]
        factors = [covariance_factor(c, means, f"target.covariances.{k}") for k, c in enumerate(matrices)]
        return Gaussians(means, np.array(factors), np.array(self.weights or [1.0] * count))


def covariance_factor(covariance: Matrix | None, means: Array, field: str) -> Array:
    """The lower Cholesky factor of a user's covariance."""
    dim = means.shape[1]
    if covariance is not None and (len(covariance) != dim or any(len(row) != dim for row in covariance)):
        raise InputError(f"The mean has {dim} entries, so the covariance must be {dim} by {dim}.", field)
    matrix = np.eye(dim) if covariance is None else np.array(covariance)
    sd = np.sqrt(np.abs(np.diag(matrix)))
    if (np.abs(matrix - matrix.T) > 1e-8 * np.outer(sd, sd)).any():
        raise InputError("The covariance is not symmetric. Make entry (i, j) equal entry (j, i).", field)
    try:
        factor = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise InputError("The covariance is not positive definite. Enlarge its diagonal.", field) from None
    if (
        np.diag(factor) < _MIN_RELATIVE_SD * np.maximum(10 * sd, np.abs(means).max(axis=0) / 100 + 1e-9)
    ).any():
        raise InputError(
            "The covariance is too small beside the mean, or nearly singular. Rescale them.", field
        )
    return factor


class Gaussians(Target):
    def __init__(self, means: Array, factors: Array, weights: Array) -> None:
        """`means` (components, dim), lower-triangular `factors` (components, dim, dim), `weights`."""
        self._means, self._factors = means, factors
        self._weights = np.maximum(weights / weights.sum(), 1e-300)
        self.dim = means.shape[1]
        self.components = len(means)
        self.log_concave = self.components == 1

    def memory_bytes(self, count: int) -> int:
        return 4 * self._factors.nbytes + 24 * self._means.size * max(count, REFERENCE_POINTS)

    @cached_property
    def _whiteners(self) -> Array:
        return np.array([invert_upper(factor.T).T for factor in self._factors])

    @cached_property
    def _precisions(self) -> Array:
        return np.asarray(self._whiteners.mT @ self._whiteners)

    @cached_property
    def _log_heights(self) -> Array:
        log_determinants = np.log(np.diagonal(self._factors, axis1=1, axis2=2)).sum(axis=1)
        return np.asarray(np.log(self._weights) - log_determinants - self.dim / 2 * np.log(2 * np.pi))[
            :, None
        ]

    def _responsibilities(self, points: Array) -> tuple[Array, Array, Array]:
        """V; each component's share (components, count); and whitened offsets (components, dim, count)."""
        offsets = self._whiteners @ (np.ascontiguousarray(points.T) - self._means[:, :, None])
        logs = self._log_heights - np.einsum("kdn,kdn->kn", offsets, offsets) / 2
        top = logs.max(axis=0)
        shares = np.exp((logs - top).clip(-700, 0))
        total = shares.sum(axis=0)
        return -top - np.log(total), shares / total, offsets

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        potential, shares, offsets = self._responsibilities(points)
        offsets *= shares[:, None]
        return potential, offsets.reshape(-1, len(points)).T @ self._whiteners.reshape(-1, self.dim)

    def mode_spreads(self, points: Array) -> tuple[Array, Array] | None:
        if self.components == 1:
            return None
        _, shares, offsets = self._responsibilities(points)
        counts = shares.sum(axis=1)
        return np.sqrt(np.einsum("kn,kdn,kdn->k", shares, offsets, offsets) / (counts * self.dim)), counts

    def hessians(self, points: Array) -> Array:
        return np.tensordot(self._responsibilities(points)[1].T, self._precisions, axes=1)

    def mean_hessian(self, points: Array) -> Array:
        return np.tensordot(self._responsibilities(points)[1].mean(axis=1), self._precisions, axes=1)

    def stiffness(self, points: Array) -> float:
        return float(np.linalg.eigvalsh(self._precisions).max())

    @cached_property
    def gaussian_fit(self) -> Affine:
        mean = self._weights @ self._means
        # Rows whose products sum to the covariance.
        rows = np.concatenate([self._factors.mT, (self._means - mean)[:, None]], axis=1)
        weighted = np.sqrt(self._weights)[:, None, None] * rows
        return Affine(mean, gram_root(weighted.reshape(-1, self.dim)).T)

    def rough_draws(self, count: int, rng: np.random.Generator) -> Array:
        counts = np.bincount(
            systematic_indices(self._weights, count, rng.random()), minlength=self.components
        )
        parts = [
            Affine(mean, factor)(base_points(int(share), self.dim, rng))
            for mean, factor, share in zip(self._means, self._factors, counts, strict=True)
        ]
        return rng.permutation(np.vstack(parts))

    @cached_property
    def exact(self) -> Exact:
        fit = self.gaussian_fit
        draws = self.rough_draws(REFERENCE_POINTS, np.random.default_rng(0))
        moments = self._moments() if self.dim <= MAX_MOMENT_DIM else None
        return Exact(fit.mean, np.linalg.norm(fit.factor, axis=1), draws, moments)

    @property
    def extent(self) -> Array | None:
        reach = 3 * np.linalg.norm(self._factors, axis=2)
        corners = np.array([(self._means - reach).min(axis=0), (self._means + reach).max(axis=0)])
        return corners if self.dim == 2 else None

    def _moments(self) -> tuple[Array, Array, Array]:
        w, m, c = self._weights, self._means, self._factors @ self._factors.mT
        mixed = np.einsum("c,ci,cjk->ijk", w, m, c)
        third = (
            np.einsum("c,ci,cj,ck->ijk", w, m, m, m)
            + mixed
            + mixed.transpose(1, 0, 2)
            + mixed.transpose(1, 2, 0)
        )
        return w @ m, np.tensordot(w, c, axes=1) + (m.T * w) @ m, third
