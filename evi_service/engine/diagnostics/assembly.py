"""Puts a finished run's diagnostics document together."""

import math

from evi_service.engine.diagnostics.evidence import Evidence, gather_evidence
from evi_service.engine.diagnostics.identification import identification_warnings
from evi_service.engine.diagnostics.recorder import Recorder
from evi_service.engine.diagnostics.report import DataUsed, Diagnostics, Metrics, RunSettings, Timings
from evi_service.engine.diagnostics.scores import score
from evi_service.engine.diagnostics.summary import summarise
from evi_service.engine.diagnostics.verdict import judge
from evi_service.engine.methods.base import Method, Problem, State
from evi_service.engine.targets.logistic.regression import Regression


def diagnose(
    problem: Problem,
    method: Method,
    final: State,
    recorder: Recorder,
    settings: RunSettings,
    timings: Timings,
) -> Diagnostics:
    target = problem.target
    evidence = gather_evidence(target, final, recorder.drift())
    verdict, reasons = judge(target, method, evidence)
    metrics = _metrics(evidence, final, recorder)
    warnings, data = [*target.warnings, *problem.warnings], None
    if isinstance(target, Regression):
        design = target.design
        metrics.train = score(target.train_rows, design.train.positive, final.particles)
        if design.test is not None and target.test_rows is not None:
            metrics.test = score(target.test_rows, design.test.positive, final.particles)
        warnings += identification_warnings(target, metrics.train)
        data = DataUsed(
            label=design.encoding.label,
            positive=design.encoding.positive,
            rows_used=target.rows,
            rows_dropped=design.rows_dropped,
            test_rows=len(design.test.rows) if design.test else 0,
            features=[feature.column for feature in design.encoding.features],
            missing=design.encoding.missing,
            keep=design.encoding.keep,
        )
        settings.target["positive"] = data.positive
    return Diagnostics(
        verdict=verdict,
        reasons=reasons,
        summary=summarise(target.parameters, target.to_reported(final.particles), with_odds=data is not None),
        metrics=metrics,
        trace=recorder.trace,
        settings=settings,
        warnings=warnings,
        timings=timings,
        data=data,
    )


def _metrics(evidence: Evidence, final: State, recorder: Recorder) -> Metrics:
    on_map = evidence.map
    measured = {
        "energy": next(
            (point.energy for point in reversed(recorder.trace) if point.energy is not None), None
        ),
        "spread_ratio": evidence.spread.ratio,
        "spread_min": evidence.spread.narrowest,
        "spread_max": evidence.spread.widest,
        "mean_error": None if evidence.mean_errors is None else float(evidence.mean_errors.max()),
        "ksd": evidence.ksd,
        "mmd2": evidence.mmd2,
        "energy_distance": evidence.energy_distance,
        "drift": on_map.drift if on_map else evidence.drift,
        "log_weight_sd": on_map and on_map.log_weight_sd,
        "misfit": on_map and on_map.misfit,
        "moves": on_map and on_map.moves,
        "acceptance_rate": on_map and on_map.acceptance_rate,
    }
    finite = {
        name: value
        for name, value in measured.items()
        if isinstance(value, int | float) and math.isfinite(value)
    }
    counts = {"iterations": recorder.trace[-1].iteration, "gradient_evaluations": final.evaluations}
    return Metrics.model_validate(finite | counts | {"converged": final.converged})
