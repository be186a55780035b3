"""Questions that a finished regression can answer."""

from collections.abc import Mapping
from typing import Any

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.inference_data import as_inference_data
from evi_service.engine.core.limits import Limits
from evi_service.engine.regression.answers.draws import pointwise_draws
from evi_service.engine.regression.answers.effects import EffectOptions, Effects, average_effects
from evi_service.engine.regression.answers.fitted import require_regression
from evi_service.engine.regression.answers.loo import Ranking, rank_models
from evi_service.engine.regression.answers.prediction import PredictionOptions, Predictions, predict_rows
from evi_service.engine.reporting.document import ReportOptions
from evi_service.engine.reporting.sections.comparison import comparison_section
from evi_service.engine.reporting.subject import Subject
from evi_service.engine.reporting.writing import write_report
from evi_service.engine.reporting.written import WrittenReport
from evi_service.engine.result import Result
from evi_service.engine.tables.table import Table
from evi_service.engine.validation import validate


def predict(result: Result, table: Table, level: float = 0.9, groups: str = "known") -> Predictions:
    """Each row's mean or probability, and a new observation, with central intervals of this `level`."""
    options = validate(PredictionOptions, {"level": level, "groups": groups})
    return predict_rows(require_regression(result.encoding), result.particles, table, options, Limits())


def effects(result: Result, table: Table, **options: Any) -> Effects:
    """Average marginal effects and contrasts over the rows of `table`, on the outcome's scale."""
    checked = validate(EffectOptions, options)
    return average_effects(require_regression(result.encoding), result.particles, table, checked, Limits())


def rank(results: Mapping[str, Result]) -> Ranking:
    """Regressions on the same rows and outcome, by how well they would predict new rows."""
    if len(results) < 2:
        raise InputError("A ranking needs at least two results.")
    models = {
        name: (
            require_regression(each.encoding),
            each.diagnostics.metrics.loo,
            str(each.diagnostics.sampling_verdict),
        )
        for name, each in results.items()
    }
    return rank_models(models, "results")


def report(
    result: Result,
    table: Table | None = None,
    *,
    name: str | None = None,
    compare: Mapping[str, Result] | None = None,
    request: Mapping[str, Any] | None = None,
    **options: Any,
) -> WrittenReport:
    """The result in sentences, tables and figures. A regression's `table` is the one that it was fitted to.

    `compare` has other regressions, by name. `request` is the one to quote; by default the result's settings.
    """
    checked, settings = validate(ReportOptions, options), result.diagnostics.settings
    quoted = {"seed": settings.seed, **(request or settings.model_dump(exclude={"choices"}))}
    quoted["target"] = settings.target
    subject = Subject(
        result.diagnostics, result.particles, result.encoding, table, quoted, name, checked.level
    )
    comparison = None
    if compare:
        if (own := name or "This model") in compare:
            raise InputError(f"Two models are called {own!r}. Give each its own name.", "compare")
        results = {own: result, **compare}
        comparison = comparison_section(rank(results), {each: each for each in results})
    return WrittenReport(**dict(write_report(subject, checked, comparison)))


def to_arviz(result: Result, table: Table | None = None) -> Any:
    """The particles as one chain. With a regression's table, also its log likelihood and predictive draws."""
    draws, outcome = None, ""
    if table is not None:
        encoding = require_regression(result.encoding)
        draws, outcome = (
            pointwise_draws(encoding, result.particles, table, Limits()),
            encoding.response.variable.name,
        )
    return as_inference_data(result.parameters, result.particles, outcome, draws)
