"""A regression as a target. The methods move coefficients of standardised columns; the user sees the raw ones."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from evi_service.engine.core.affine import Affine, base_points
from evi_service.engine.core.models import Array
from evi_service.engine.diagnostics.report import TracePoint
from evi_service.engine.regression.answers.account import Accountant
from evi_service.engine.regression.density.laplace import (
    curvature_factor,
    hessian_dtype,
    laplace_fit,
    least_squares_start,
    refuse_exact_fit,
)
from evi_service.engine.regression.density.lifted import LiftedRows
from evi_service.engine.regression.density.posterior import Posterior
from evi_service.engine.regression.density.preparation import (
    Prepared,
    least_squares_rows,
    merged_rows,
    prepare_rows,
)
from evi_service.engine.regression.density.rivals import neglected_row, robust_start
from evi_service.engine.regression.density.units import Prior, PriorOptions, place_priors
from evi_service.engine.regression.density.walls import find_walls
from evi_service.engine.regression.density.whitened import WhitenedPosterior, compiled_terms
from evi_service.engine.regression.design.planning import Design
from evi_service.engine.regression.families.base import Ridge
from evi_service.engine.targets.base import Account, Target
from evi_service.engine.targets.density import Density, Walls

# With a wider prior, collinear coefficients grow large enough to magnify float32's rounding.
_MAX_FLOAT32_PRIOR_SCALE = 30
_HESSIAN_POINTS = 16
_MIN_GATHERED_CELLS = 8000


class Regression(Target):
    """What regressions with and without group effects share."""

    default_particles = 1000

    def __init__(self, design: Design, options: PriorOptions) -> None:
        self.design, self.family = design, design.encoding.family
        self._options, self._priors = options, place_priors(design.encoding, options.priors)
        self._swept_dtype = np.dtype(
            np.float32 if self.family.suits_float32(design.train.outcome) else np.float64
        )
        tame = options.standardize and options.prior_scale <= _MAX_FLOAT32_PRIOR_SCALE and not options.priors
        self._dtype = self._swept_dtype if tame else np.dtype(np.float64)
        self._accountant = Accountant(design)

    @property
    def parameters(self) -> list[str]:
        return self.design.encoding.parameters

    @property
    def warnings(self) -> list[str]:
        return self.design.warnings

    def memory_bytes(self, count: int) -> int:
        """The table, the design, two whitened copies of it, and vectors with an entry for each row."""
        design, train = self.design, self.design.train
        rows = len(train) * (1 + (train.outcome.trials is not None)) + (
            len(design.test) if design.test else 0
        )
        cells = len(design.encoding.names) * (self._dtype.itemsize + 2 * self._swept_dtype.itemsize)
        return int(train.cells.table.frame.estimated_size()) + rows * (cells + 100)

    @cached_property
    def prepared(self) -> Prepared:
        return prepare_rows(self.design, self._options.standardize, self._dtype)

    @cached_property
    def fixed(self) -> Posterior:
        """The posterior, were there no group effects."""
        prior = Prior.of(self.design.encoding, self.prepared.units, self._options.prior_scale, self._priors)
        extra_loss = self.family.extra_loss(self.design.train.outcome, self._options.prior_scale)
        return Posterior(self.family, self.prepared.rows, prior, extra_loss)

    @cached_property
    def _compact(self) -> Posterior:
        """The same density, from fewer rows where that can be."""
        fixed = self.fixed
        if self.family.least_squares:
            return replace(fixed, rows=least_squares_rows(fixed.rows))
        (rows, kept), gathered = merged_rows(fixed.rows), None
        if (
            isinstance(self.family, Ridge)
            and rows.matrix.size >= _MIN_GATHERED_CELLS
            and self._dtype == self._swept_dtype
        ):
            ones = self.prepared.recipe.apply(np.ones(len(self.design.train)))[kept]
            gathered = LiftedRows.gathered(
                rows, ones, compiled_terms(self.family, rows.matrix.dtype) is not None
            )
        return replace(fixed, rows=rows, gathered=gathered)

    @cached_property
    def _fixed_fit(self) -> Affine:
        posterior, outcome = self._compact, self.design.train.outcome
        extras, observations = self.family.first_extras(outcome), float(outcome.repeats.sum())
        start = np.append(np.zeros(posterior.coefficients), extras)
        if self.family.has_scale:
            refuse_exact_fit(posterior.rows, observations)
            start = least_squares_start(posterior, extras, observations)
        if not self.family.log_concave:
            start = robust_start(posterior, start)
        return laplace_fit(posterior, start, observations)

    def _report_fixed(self, coefficients: Array, extras: Array) -> tuple[Array, Array]:
        units = self.prepared.units
        reported, taken = units.to_reported(coefficients.reshape(len(extras), *self.fixed.shape))
        return reported.reshape(coefficients.shape), self.family.to_reported(extras, units.unit, taken)

    def _unreport_fixed(self, reported: Array, extras: Array) -> tuple[Array, Array]:
        units = self.prepared.units
        coefficients, taken = units.from_reported(reported.reshape(len(extras), *self.fixed.shape))
        return coefficients.reshape(reported.shape), self.family.from_reported(extras, units.unit, taken)

    def trace(self, point: TracePoint, particles: Array) -> None:
        self._accountant.trace(point, particles, self.to_reported)

    def account(self, particles: Array) -> Account:
        account = self._accountant.account(particles, self.to_reported, self.prepared, self._compact)
        settings = {
            name: value
            for name, value in account.settings.items()
            if name in type(self._options).model_fields
        }
        return replace(account, settings=settings)


class FixedEffects(Regression):
    log_concave = True

    def __init__(self, design: Design, options: PriorOptions) -> None:
        super().__init__(design, options)
        self.dim, self.rows, self.prior_scale = len(self.parameters), len(design.train), options.prior_scale

    def prepare(self) -> None:
        _ = self._compact

    def admits(self, reported: Array) -> bool:
        with np.errstate(all="ignore"):
            extras = reported[:, len(self.design.encoding.coefficients) :]
            return bool(np.isfinite(self.family.from_reported(extras, 1, np.zeros(len(extras)))).all())

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        return self._compact.evaluate(points)

    def potential(self, points: Array) -> Array:
        return self._compact.potential(points)

    def gradient(self, points: Array) -> Array:
        return self._compact.gradient(points)

    def batch_gradient(self, points: Array, size: int, rng: np.random.Generator) -> Array:
        rows = self.fixed.rows
        batch = rows.take(rng.choice(len(rows), min(size, len(rows)), replace=False, shuffle=False))
        weights = batch.weighted(np.full(len(batch), len(rows) / len(batch), rows.matrix.dtype))
        return replace(self.fixed, rows=replace(batch, weights=weights)).gradient(points)

    def pulled_back(self, affine: Affine) -> Density:
        if isinstance(self.family, Ridge):
            compact = self._compact
            dtype = self._swept_dtype if compact.rows is self.fixed.rows else compact.rows.matrix.dtype
            return WhitenedPosterior.of(compact, affine, dtype, hessian_dtype(compact))
        return self._compact.pulled_back(affine)

    def account(self, particles: Array) -> Account:
        account = super().account(particles)
        if self.family.log_concave or (found := neglected_row(self.fixed, particles)) is None:
            return account
        reason = (
            f"The particles treat row {self.design.train.cells.rows[found[0]] + 1:,} as an outlier, but a fit that "
            f"follows it has about {found[1]:.1%} of the posterior, so some intervals are too narrow. Check that row, "
            "or merge its level with another."
        )
        return replace(account, objections=[*account.objections, ("caution", reason)])

    def walls(self, gaussian: Affine) -> Walls:
        return super().walls(gaussian) if self.family.has_scale else find_walls(self._compact, gaussian)

    @cached_property
    def gaussian_fit(self) -> Affine:
        return self._fixed_fit

    def rough_draws(self, count: int, rng: np.random.Generator) -> Array:
        return self.gaussian_fit(base_points(count, self.dim, rng))

    def hessians(self, points: Array) -> Array:
        return np.array([self.mean_hessian(point[None]) for point in points])

    def mean_hessian(self, points: Array) -> Array:
        return self._compact.mean_hessian(points)

    def curvature_factor(self, points: Array) -> Array:
        centre = points.mean(axis=0)
        return curvature_factor(self._compact, centre, self._compact.local_quadratic(centre)[2])

    def stiffness(self, points: Array) -> float:
        return float(np.linalg.eigvalsh(self.mean_hessian(points[:_HESSIAN_POINTS]))[-1])

    def to_reported(self, points: Array) -> Array:
        return np.concatenate(self._report_fixed(*np.hsplit(points, [self.fixed.coefficients])), axis=1)

    def from_reported(self, points: Array) -> Array:
        return np.concatenate(self._unreport_fixed(*np.hsplit(points, [self.fixed.coefficients])), axis=1)
