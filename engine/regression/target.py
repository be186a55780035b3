from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from evi_service.engine.core.affine import Affine, base_points
from evi_service.engine.core.errors import InputError
from evi_service.engine.core.models import Array
from evi_service.engine.diagnostics.report import TracePoint
from evi_service.engine.diagnostics.summary import summarise
from evi_service.engine.regression import scores
from evi_service.engine.regression.design import Design, DesignOptions, Selection, plan_design
from evi_service.engine.regression.identification import identification_warnings
from evi_service.engine.regression.laplace import laplace_fit, local_quadratic
from evi_service.engine.regression.report import DataUsed, RegressionMetrics, RegressionSections
from evi_service.engine.regression.sweeps import loss_and_gradient, row_terms, sum_blocks
from evi_service.engine.regression.whitened import WhitenedPosterior
from evi_service.engine.targets.base import Account, Inputs, Target, TargetOptions
from evi_service.engine.targets.density import Density

# With a wider prior, collinear coefficients grow large enough to magnify float32's rounding.
_MAX_FLOAT32_PRIOR_SCALE = 30
_TRACED_PARTICLES, _TRACED_TRAIN_ROWS = 64, 20_000


class LogisticRegression(DesignOptions, TargetOptions):
    """The posterior of a logistic regression's coefficients, on a table that you uploaded."""

    name: Literal["logistic_regression"] = "logistic_regression"
    dataset: str = Field(description="The id of the training table.")
    test_dataset: str | None = Field(None, description="The id of a table to score the model on.")
    prior_scale: float = Field(2.5, ge=1e-4, le=1e4, description="The sd of each coefficient's normal prior.")

    @model_validator(mode="after")
    def _one_test_set(self) -> Self:
        if self.test_dataset is not None and self.test_fraction is not None:
            raise ValueError("give either test_dataset or test_fraction, not both")
        return self

    def datasets(self) -> dict[str, str]:
        named = {"dataset": self.dataset, "test_dataset": self.test_dataset}
        return {option: dataset for option, dataset in named.items() if dataset is not None}

    def build(self, inputs: Inputs) -> "Regression":
        for option, dataset in self.datasets().items():
            if dataset not in inputs.tables:
                raise InputError(f"No table is called {dataset!r}. Pass it in `tables`.", f"target.{option}")
        test = None if self.test_dataset is None else inputs.tables[self.test_dataset]
        design = plan_design(self, inputs.tables[self.dataset], test, inputs.seed, inputs.limits)
        return Regression(design, self.prior_scale, self.standardize)


AnyRegression = LogisticRegression


class Regression(Target):
    """The methods move coefficients of the standardised columns; the user sees those of the raw ones."""

    log_concave = True
    default_particles = 1000
    prior_scale: float

    def __init__(self, design: Design, prior_scale: float, standardize: bool) -> None:
        self.design, self.prior_scale, self._standardize = design, prior_scale, standardize
        self.dim, self.rows = len(self.parameters), len(design.train.rows)
        self._dtype = np.dtype(
            np.float32 if standardize and prior_scale <= _MAX_FLOAT32_PRIOR_SCALE else np.float64
        )

    def memory_bytes(self, count: int) -> int:
        """The table, the design, two whitened copies of it, and vectors with an entry for each row."""
        rows = self.rows + (len(self.design.test.rows) if self.design.test else 0)
        table = int(self.design.train.table.frame.estimated_size())
        return table + rows * (self.dim * (self._dtype.itemsize + 8) + 100)

    @cached_property
    def parameters(self) -> list[str]:
        return self.design.encoding.parameters

    @property
    def warnings(self) -> list[str]:
        return self.design.warnings

    @cached_property
    def _shift_and_scale(self) -> tuple[Array, Array]:
        return self.design.standardization() if self._standardize else (np.zeros(self.dim), np.ones(self.dim))

    @cached_property
    def train_rows(self) -> Array:
        """(rows, dim), in the form that `sweeps` describes."""
        return self._signed_rows(self.design.train)

    @cached_property
    def test_rows(self) -> Array | None:
        return None if self.design.test is None else self._signed_rows(self.design.test)

    def prepare(self) -> None:
        _ = self.train_rows

    def _signed_rows(self, selection: Selection) -> Array:
        rows = self.design.matrix(selection, *self._shift_and_scale, self._dtype)
        rows *= (selection.positive - 0.5).astype(self._dtype)[:, None]
        return rows

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        loss, gradient = loss_and_gradient(self.train_rows, points)
        pull = points / self.prior_scale**2
        return loss + np.einsum("nd,nd->n", points, pull) / 2, gradient + pull

    def gradient(self, points: Array) -> Array:
        return loss_and_gradient(self.train_rows, points, with_loss=False)[1] + points / self.prior_scale**2

    def batch_gradient(self, points: Array, size: int, rng: np.random.Generator) -> Array:
        batch = self.train_rows[rng.choice(self.rows, min(size, self.rows), replace=False, shuffle=False)]
        gradient = loss_and_gradient(batch, points, with_loss=False)[1]
        return gradient * (self.rows / len(batch)) + points / self.prior_scale**2

    def pulled_back(self, affine: Affine) -> Density:
        return WhitenedPosterior.from_design(self.train_rows, self.prior_scale, affine)

    @cached_property
    def gaussian_fit(self) -> Affine:
        return laplace_fit(self.train_rows, self.prior_scale)

    def rough_draws(self, count: int, rng: np.random.Generator) -> Array:
        return self.gaussian_fit(base_points(count, self.dim, rng))

    def hessians(self, points: Array) -> Array:
        return np.array([self.mean_hessian(point[None]) for point in points])

    def mean_hessian(self, points: Array) -> Array:
        def terms(span: slice) -> tuple[Array]:
            block = self.train_rows[span].astype(np.float64)
            block *= np.sqrt(row_terms(block @ points.T)[2].mean(axis=1))[:, None]
            return (block.T @ block,)

        (hessian,) = sum_blocks(terms, self.rows, max(self.dim, len(points)))
        # The second term keeps the matrix positive definite where rounding swamps the prior.
        hessian += np.diag(self.prior_scale**-2 + 1e-12 * hessian.diagonal())
        return hessian

    def curvature_factor(self, points: Array) -> Array:
        return local_quadratic(self.train_rows, self.prior_scale, points.mean(axis=0))[2]

    def stiffness(self, points: Array) -> float:
        return float(np.linalg.eigvalsh(self.mean_hessian(points[:16]))[-1])

    def to_reported(self, points: Array) -> Array:
        shift, scale = self._shift_and_scale
        reported = points / scale
        reported[:, 0] -= reported @ shift  # shifts are zero where there is no intercept
        return reported

    def from_reported(self, points: Array) -> Array:
        shift, scale = self._shift_and_scale
        internal = points * scale
        internal[:, 0] += points @ shift
        return internal

    def trace(self, point: TracePoint, particles: Array) -> None:
        some, rows = particles[:_TRACED_PARTICLES], self.train_rows[:: -(-self.rows // _TRACED_TRAIN_ROWS)]
        point.train_log_likelihood = scores.log_likelihood(
            scores.chance_of_label(np.asfortranarray(rows), some)
        )
        if self.test_rows is not None:
            chances = scores.chance_of_label(self.test_rows, some)
            point.test_accuracy, point.test_log_likelihood = (
                scores.accuracy(chances),
                scores.log_likelihood(chances),
            )

    def account(self, particles: Array) -> Account:
        design, encoding = self.design, self.design.encoding
        train = scores.score(self.train_rows, design.train.positive, particles)
        metrics = RegressionMetrics(train=train)
        if design.test is not None and self.test_rows is not None:
            metrics.test = scores.score(self.test_rows, design.test.positive, particles)
        data = DataUsed(
            label=encoding.label,
            positive=encoding.positive,
            rows_used=self.rows,
            rows_dropped=design.rows_dropped,
            test_rows=len(design.test.rows) if design.test else 0,
            features=[feature.column for feature in encoding.features],
            missing=encoding.missing,
            keep=encoding.keep,
        )
        return Account(
            summary=summarise(self.parameters, self.to_reported(particles), with_odds=True),
            warnings=self.warnings + identification_warnings(design, self.train_rows, train),
            settings={"positive": encoding.positive},
            metrics=metrics,
            sections=RegressionSections(data=data),
            encoding=encoding,
        )
