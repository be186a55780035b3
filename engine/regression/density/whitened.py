"""The posterior of a `Ridge` family, in coordinates where it is close to N(0, I), which is where evi_map works.

There each row sees the coefficients through one Gaussian variable, whose sd is the row's *reach*. The
loss has |third derivative| ≤ 2 × second, so a row of small reach is almost quadratic. That makes the
energy a sum of short one-dimensional integrals, and lets most rows of a tall table collapse into one
quadratic form.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from evi_service.engine.core.affine import Affine
from evi_service.engine.core.compiled.kernels import Kernel, can_compile
from evi_service.engine.core.compiled.tracing import TracedTerms
from evi_service.engine.core.models import Array
from evi_service.engine.core.parallel import product
from evi_service.engine.regression.density.blocks import row_blocks
from evi_service.engine.regression.density.fused.quadrature import FusedQuadrature
from evi_service.engine.regression.density.fused.sweep import FusedSweep
from evi_service.engine.regression.density.lifted import LiftedRows, extended
from evi_service.engine.regression.density.posterior import Posterior
from evi_service.engine.regression.density.quadrature import Quadrature, hermite_rule
from evi_service.engine.regression.density.repeated import RepeatedSweep
from evi_service.engine.regression.families.base import Ridge
from evi_service.engine.targets.base import systematic_indices
from evi_service.engine.targets.density import Density, GaussianPotential

# Rows below this reach (a logit sd of 0.1) add a skewness of at most about 0.1 in any direction.
_QUADRATIC_REACH = 0.05
# Shorter tables are swept whole.
_MIN_ROWS_TO_CONDENSE = 20_000
# Rows that steer a Hamiltonian move. Fewer are cheaper, and lower the acceptance rate.
_STEERING_ROWS, _STEERING_ROWS_PER_DIM = 100, 2
# Nothing is gained on a shorter table, or by a guide that has over this share of the rows.
_MIN_ROWS_TO_STEER, _MOST_STEERING = 300, 0.6
# Above this reach a quadratic is so poor that it would add to a row sample's error.
_MILD_REACH = 0.4
# Of a dense design and of a sparse one. Beyond these, products are nearly all the work, and BLAS is better at them.
_WIDEST_FUSED = (400, 1000)


@dataclass(frozen=True)
class Quadratic:
    """½ zᵀ·matrix·z + slope·z, up to a constant."""

    matrix: Array
    slope: Array
    # Where it is the prior alone: for each lifted coordinate, a precision and a mean that give it without a product.
    lifted: Array | None = None

    def pulled_back(self, affine: Affine) -> "Quadratic":
        factor = affine.factor
        slope = (self.matrix @ affine.mean + self.slope) @ factor
        return Quadratic(product(product(factor.T, self.matrix), factor), slope, self.lifted)


class WhitenedPosterior(Density):
    def __init__(self, family: Ridge, rows: LiftedRows, quadratic: Quadratic) -> None:
        self._family, self._rows, self._quadratic = family, rows, quadratic
        self._dtype, self.dim = rows.dtype, rows.dim

    @classmethod
    def of(
        cls, posterior: Posterior, affine: Affine, dtype: DTypeLike, exact: DTypeLike
    ) -> "WhitenedPosterior":
        """The rows are whitened in the precision `exact`, and kept in `dtype`."""
        assert isinstance(posterior.family, Ridge)
        prior, gathered, lifted = posterior.prior, posterior.gathered, None
        root, centre = prior.root(affine.factor), prior.standardised(affine.mean)
        if gathered is None:
            rows = LiftedRows.whitened(posterior.rows, affine, dtype, exact)
        else:
            rows = gathered.pulled_back(affine)
            lifted = gathered.for_columns(np.array([prior.sd**-2, prior.mean])) if prior.mix is None else None
        return cls(posterior.family, rows, Quadratic(root.T @ root, centre @ root, lifted))

    def _sweep(self, points: Array, with_loss: bool, with_gradient: bool) -> tuple[Array, Array]:
        if self._fused is not None:
            return self._fused(points, with_loss, with_gradient)
        padded = self._padded(points)
        loss, gradient = self._repeated(padded, with_loss, with_gradient)
        pull = product(self._rounded_quadratic, padded).T
        if with_loss:
            loss += (np.vecdot(points, pull) + points @ self._quadratic.slope) / 2
        return loss, np.add(pull, gradient[:-1].T, dtype=np.float64, order="C")

    @cached_property
    def _rounded_quadratic(self) -> Array:
        return np.column_stack([self._quadratic.matrix, self._quadratic.slope]).astype(self._dtype)

    @property
    def _traced_terms(self) -> TracedTerms | None:
        """None where NumPy is to sweep these rows."""
        suits = len(self._rows) and self.dim <= _WIDEST_FUSED[self._rows.lift is not None]
        return compiled_terms(self._family, self._dtype) if suits else None

    @cached_property
    def _fused(self) -> FusedSweep | None:
        terms = self._traced_terms
        return (
            FusedSweep(terms, self._rows, self._rounded_quadratic, self._quadratic.lifted) if terms else None
        )

    @property
    def kernel(self) -> Kernel | None:
        """A tall table has several, so that more cores than there are tiles can share its rows."""
        return self._fused.kernels[0] if self._fused and len(self._fused.kernels) == 1 else None

    @cached_property
    def _repeated(self) -> RepeatedSweep:
        return RepeatedSweep(self._family, self._rows)

    def _part(self, rows: LiftedRows, quadratic: Quadratic) -> "WhitenedPosterior":
        rows = rows.cast(self._dtype)
        return WhitenedPosterior(
            self._family, rows if len(rows) > self.dim else rows.multiplied_out(), quadratic
        )

    def _padded(self, points: Array) -> Array:
        padded = np.empty((self.dim + 1, len(points)), self._dtype)
        padded[:-1], padded[-1] = points.T, 1
        return padded

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        return self._sweep(points, with_loss=True, with_gradient=True)

    def potential(self, points: Array) -> Array:
        return self._sweep(points, with_loss=True, with_gradient=False)[0]

    def gradient(self, points: Array) -> Array:
        return self._sweep(points, with_loss=False, with_gradient=True)[1]

    def pulled_back(self, affine: Affine) -> Density:
        return WhitenedPosterior(
            self._family, self._rows.pulled_back(affine), self._quadratic.pulled_back(affine)
        )

    @cached_property
    def _spreads(self) -> tuple[Array, Array]:
        """Each row's centre and reach."""
        return self._rows.spreads()

    def gaussian_potential(self, rng: np.random.Generator) -> GaussianPotential:
        # The wider a row's reach, the more its loss looks like a kink, and the more nodes it needs.
        nodes, terms = int(np.clip(3 + 6 * self._spreads[1].max(initial=0), 4, 16)), self._traced_terms
        rows, matrix, slope = self._rows, self._quadratic.matrix, self._quadratic.slope
        integrate = FusedQuadrature(terms, rows, nodes) if terms else Quadrature(self._family, rows, nodes)

        def average(affine: Affine) -> tuple[float, Array, Array]:
            mean, padded = affine.mean, extended(affine, self._dtype)
            loss, by_lifted = integrate(rows.lifted(padded))
            by_map, pull = rows.lowered(by_lifted)[:-1], product(self._rounded_quadratic, padded)
            value = loss + (mean @ matrix @ mean + np.vdot(padded[:-1, :-1], pull[:, :-1])) / 2 + slope @ mean
            by_map += pull
            return float(value), by_map[:, -1], by_map[:, :-1]

        return average

    def condensed(self) -> Density:
        if (
            len(self._rows) < _MIN_ROWS_TO_CONDENSE
            or (bent := self._spreads[1] >= _QUADRATIC_REACH).mean() > 0.8
        ):
            return self
        return self._part(self._rows.take(np.flatnonzero(bent)), self._with_quadratic_rows(1.0 - bent))

    def guides(self, points: Array, rng: np.random.Generator) -> Callable[[float], Density]:
        """Importance samples of the rows. A quadratic form makes up for the mild rows that a sample misses."""
        rows = self._rows
        # Each move sweeps all rows once anyway, so a share of them costs little more.
        unit = max(_STEERING_ROWS, _STEERING_ROWS_PER_DIM * self.dim, min(len(rows) // 8, 1500))
        most = _MOST_STEERING * len(rows)
        if len(rows) < _MIN_ROWS_TO_STEER or unit > most or (self._fused and self._fused.cheap):
            return super().guides(points, rng)
        centres, reach = self._spreads
        mild, wide = reach < _MILD_REACH, np.flatnonzero(reach >= _MILD_REACH)
        if self.dim > _WIDEST_FUSED[0] and mild.mean() < 1 - _MOST_STEERING:  # a trial would cost many moves
            return super().guides(points, rng)
        # What the sample must estimate: a mild row's cubic remainder, and another row's whole loss.
        importance: Array = self._family.row_terms(centres, rows.y)[2] * reach**3 / 3
        importance[wide] = self._mean_slopes(rows.take(wide), points) * np.minimum(reach[wide], 1)
        importance = rows.weighted(importance) + 1e-30
        # Rows of one rare level lie alike along any direction, so this stratifies.
        order = np.argsort(rows.leading_columns() + reach / (1 + reach))

        def guide(fineness: float) -> Density:
            if (count := round(fineness * unit)) > most:
                return self
            chances = _inclusion_chances(importance, count)
            chosen = np.unique(order[systematic_indices(chances[order], count, rng.random())])
            weights = np.zeros(len(reach))
            weights[chosen] = 1 / chances[chosen]
            sample = replace(rows, weights=rows.weighted(weights)).take(chosen)
            return self._part(sample, self._with_quadratic_rows(mild * (1 - weights)))

        return guide

    def _with_quadratic_rows(self, shares: Array) -> Quadratic:
        """The quadratic part, plus `shares` of each row's best quadratic approximation under N(0, I)."""
        (nodes, weights), (centres, reach), rows = hermite_rule(3), self._spreads, self._rows
        slopes, curvatures = np.empty((2, len(rows)))
        for span in row_blocks(slice(0, len(rows)), 8 * len(nodes)):
            y = None if rows.y is None else rows.y[span]
            at_nodes = self._family.row_terms(centres[span] + nodes[:, None] * reach[span], y)[1]
            slopes[span], curvatures[span] = (
                weights @ at_nodes,
                weights * nodes @ at_nodes / (reach[span] + 1e-30),
            )
        slope, matrix = rows.quadratic(rows.weighted(shares * slopes), rows.weighted(shares * curvatures))
        return Quadratic(self._quadratic.matrix + matrix, self._quadratic.slope + slope)

    def _mean_slopes(self, rows: LiftedRows, points: Array) -> Array:
        """The size of each row's slope, averaged over a normal that is spread as `points` are along the row.

        Unlike the points themselves, it reaches the walls that a guide must not let a path cross.
        """
        centre, (nodes, weights) = points.mean(axis=0), hermite_rule(20)
        centres, sds = rows.spreads(Affine(centre, (points - centre).T / np.sqrt(len(points))))
        t = (centres[:, None] + sds[:, None] * nodes).astype(self._dtype)
        slopes = self._family.sweep(t[None], rows.y, None, np.empty((len(nodes), 0)), with_loss=False).slopes
        return np.asarray(np.abs(slopes[0]) @ weights)


def compiled_terms(family: Ridge, dtype: np.dtype) -> TracedTerms | None:
    return family.traced_terms if family.traced_terms and dtype == np.float32 and can_compile() else None


def _inclusion_chances(importance: Array, count: int) -> Array:
    """Proportional to `importance` but at most one, and summing to `count`."""
    ordered = np.sort(importance)
    # If the k most important rows are certain, the others share what is left in proportion.
    scales = (count - np.arange(count)) / np.cumsum(ordered)[::-1][:count]
    certain = np.argmax(scales * ordered[::-1][:count] <= 1)
    return np.asarray(np.minimum(importance * scales[certain], 1))
