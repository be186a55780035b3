"""What a regression reports with its particles: the summary, scores, checks and warnings."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np

from evi_service.engine.core.affine import inverse_root
from evi_service.engine.core.models import Array
from evi_service.engine.diagnostics.report import TracePoint
from evi_service.engine.diagnostics.summary import add_ratios, summarise
from evi_service.engine.regression.answers.fitted import CHUNK_CELLS, Fitted
from evi_service.engine.regression.answers.identification import identification_warnings
from evi_service.engine.regression.answers.loo import cross_validate
from evi_service.engine.regression.answers.scores import Scorer
from evi_service.engine.regression.concerns.review import review
from evi_service.engine.regression.density.posterior import Posterior
from evi_service.engine.regression.density.preparation import Prepared
from evi_service.engine.regression.design.planning import Design, Selection
from evi_service.engine.regression.outline import data_used
from evi_service.engine.regression.report import (
    PredictiveCheck,
    RegressionMetrics,
    RegressionSections,
)
from evi_service.engine.targets.base import Account

# Row-particle pairs to spend on a score: as a rule, and at most where the parameters are many. Means need few.
_PAIRS, _MOST_PAIRS = 100_000, 5_000_000
_MIN_PARTICLES, _ENOUGH_PARTICLES, _PARTICLES_PER_DIM = 64, 200, 3
_MOST_SKEW = 0.4
_TRACED_PARTICLES, _TRACED_ROWS, _TRACED_KEPT_CELLS = 64, 20_000, 20_000_000
# A predictive check looks at every row, under this many particles, or fewer on a tall table.
_CHECKED_PARTICLES, _CHECKED_PAIRS = 48, 2_000_000

Reporter = Callable[[Array], Array]


class Accountant:
    """A `report` takes particles to the data's units. Keeping it would tie the target's arrays into a cycle."""

    def __init__(self, design: Design) -> None:
        self._design, self._encoding = design, design.encoding

    @cached_property
    def _train(self) -> Scorer:
        return self._scorer(self._design.train)

    @cached_property
    def _test(self) -> Scorer | None:
        return None if self._design.test is None else self._scorer(self._design.test)

    def _scorer(self, selection: Selection) -> Scorer:
        traced = len(selection) <= _TRACED_ROWS
        return Scorer(self._encoding, selection, _TRACED_KEPT_CELLS if traced else CHUNK_CELLS)

    @cached_property
    def _traced(self) -> tuple[Scorer, Scorer | None]:
        """Training and test rows: of many, only evenly spaced ones."""

        def spaced(scorer: Scorer) -> Scorer:
            step = -(-len(scorer.selection) // _TRACED_ROWS)
            return scorer if step <= 1 else self._scorer(scorer.selection.take(slice(0, None, step)))

        return spaced(self._train), None if self._test is None else spaced(self._test)

    def trace(self, point: TracePoint, particles: Array, report: Reporter) -> None:
        fitted = Fitted(self._encoding, report(particles[:_TRACED_PARTICLES]))
        train, test = self._traced
        point.train_log_likelihood = train.log_likelihood(train.pointwise(fitted))
        if test is not None:
            pointwise = test.pointwise(fitted)
            point.test_accuracy, point.test_log_likelihood = (
                test.accuracy(pointwise),
                test.log_likelihood(pointwise),
            )

    def account(self, particles: Array, report: Reporter, prepared: Prepared, fixed: Posterior) -> Account:
        design, encoding, family = self._design, self._encoding, self._encoding.family
        reported = report(particles)
        fitted = Fitted(encoding, reported)
        pointwise = self._train.pointwise(self._stand_in(particles, report, fitted, len(design.train)))
        assert encoding.training is not None
        loo, training = cross_validate(self._train, pointwise, fitted, encoding.training)
        train, test = self._train.scores(pointwise), None
        if self._test is not None:
            test = self._test.scores(
                self._test.pointwise(self._stand_in(particles, report, fitted, len(self._test.selection)))
            )

        summary, checks = summarise(encoding.parameters, reported), self._checks(reported)
        if family.ratio is not None:
            add_ratios(summary[: len(encoding.coefficients)], family.ratio)
        coefficients = prepared.units.from_reported(fitted.coefficients.transpose(2, 0, 1))[0]
        warnings = identification_warnings(
            design, prepared, fixed, coefficients.reshape(len(reported), -1), train
        )
        chosen = {"positive": encoding.response.positive, "family": family.name, "link": family.link}
        sds, concerns = prepared.sds.tolist() * len(family.predictors), review(design)
        scales = {name: sd for name, sd in zip(encoding.coefficients, sds, strict=True) if sd}
        return Account(
            summary=summary,
            objections=[("caution", concern.message) for concern in concerns if concern.serious],
            warnings=design.warnings + warnings + [check.message for check in checks if not check.passed],
            settings=chosen,
            metrics=RegressionMetrics(train=train, test=test, loo=loo),
            sections=RegressionSections(data=data_used(design, scales), concerns=concerns, checks=checks),
            traced={
                "train_log_likelihood": train.log_likelihood,
                "test_log_likelihood": test.log_likelihood if test else None,
                "test_accuracy": test.accuracy if test else None,
            },
            encoding=encoding.model_copy(update={"training": training}),
        )

    def _stand_in(self, particles: Array, report: Reporter, fitted: Fitted, rows: int) -> Fitted:
        """As many particles as so many rows can afford, with the mean and covariance of them all where that can be."""
        dim = particles.shape[1]
        count = max(
            _MIN_PARTICLES,
            min(_PAIRS // rows, _ENOUGH_PARTICLES),
            min(_PARTICLES_PER_DIM * dim, _MOST_PAIRS // rows),
        )
        if count >= len(particles):
            return fitted
        centred = particles - (centre := particles.mean(axis=0))
        squares, average = centred * centred, np.full(len(particles), 1 / len(particles))
        skewed = (np.abs(average @ (squares * centred)) > _MOST_SKEW * (average @ squares) ** 1.5).any()
        # Matching would push skewed particles through a wall. Without it, more are needed.
        matched = not (skewed or self._encoding.groups)
        count = count if matched else max(count, 5 * _PAIRS // rows)
        if count >= len(particles):
            return fitted
        some = particles[:count]
        if matched and count > 2 * dim:
            with suppress(np.linalg.LinAlgError):
                root, own = np.linalg.cholesky(centred.T @ centred / len(particles)), some - some.mean(axis=0)
                some = centre + own @ (inverse_root(own.T @ own / count) @ root.T)
        return Fitted(self._encoding, report(some))

    def _checks(self, reported: Array) -> list[PredictiveCheck]:
        family, train = self._encoding.family, self._design.train
        if not family.has_checks():
            return []
        fitted = Fitted(
            self._encoding, reported[: int(np.clip(_CHECKED_PAIRS // len(train), 2, _CHECKED_PARTICLES))]
        )
        eta = np.concatenate([fitted.eta(encoded) for _, encoded in self._train.chunks()], axis=1)
        return list(family.checks(eta, train.outcome, fitted.extras))
