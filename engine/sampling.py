"""The engine's entry. It owns the loop, the progress, the trace and the clock, for every method."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from evi_service.engine.core.errors import DivergedError
from evi_service.engine.core.limits import Limits
from evi_service.engine.core.models import Array
from evi_service.engine.core.parallel import single_threaded_blas
from evi_service.engine.diagnostics.recorder import Recorder
from evi_service.engine.diagnostics.report import RunSettings, Timings, TracePoint
from evi_service.engine.diagnostics.summary import add_monte_carlo_errors
from evi_service.engine.diagnostics.verdict import judge
from evi_service.engine.methods.audit import audited
from evi_service.engine.methods.base import Method, Problem, State
from evi_service.engine.methods.starts import InformedStart
from evi_service.engine.request import SampleRequest, Settled, settle
from evi_service.engine.result import Diagnostics, Metrics, Progress, Result
from evi_service.engine.tables.table import Table
from evi_service.engine.targets.base import Account, Target
from evi_service.engine.validation import validate

# No target has mass this far out, and beyond it the diagnostics' powers would overflow.
_DIVERGED = 1e20
_PROGRESS_SECONDS = 0.05
_RECYCLED_BYTES = 24 << 20


def sample(
    request: SampleRequest | Mapping[str, Any],
    tables: Mapping[str, Table] | None = None,
    progress: Callable[[Progress], None] | None = None,
    limits: Limits | None = None,
) -> Result:
    """Run a request, which has the form of a job's. `tables` holds each table that it names as a dataset.

    `progress` is called up to twenty times a second, and may raise to stop the run.
    """
    if not isinstance(request, SampleRequest):
        request = validate(SampleRequest, dict(request))
    # After freeing one large block, glibc keeps smaller ones for reuse and does not fault them in anew.
    np.empty(_RECYCLED_BYTES, np.uint8)
    # Trial steps may overflow. They are rejected, and a real divergence is caught by its particles.
    with single_threaded_blas(), np.errstate(all="ignore"):
        return _run(request, tables or {}, progress or (lambda _: None), limits or Limits())


def _run(
    request: SampleRequest, tables: Mapping[str, Table], progress: Callable[[Progress], None], limits: Limits
) -> Result:
    began = time.perf_counter()
    progress(Progress(stage="preparing", fraction=0))
    settled = settle(request, tables, limits)
    target = settled.target
    target.prepare()

    cpu_began = time.process_time()
    problem = _problem(settled)
    method = settled.method.resolve(problem)
    recorder = _recorder(target, method, full=request.trace == "full")
    prepared = time.perf_counter()
    try:
        final, recording_seconds = _drive(method, problem, recorder, progress, cpu_began)
        finished = time.perf_counter()
        pulse = _pulse(
            progress, Progress(stage="diagnosing", fraction=0.99, iteration=recorder.trace[-1].iteration)
        )
        findings = audited(method.findings(target, final, recorder.drift()), problem, final.particles, pulse)
        account = target.account(final.particles)
        if account.traced is None:
            target.trace(recorder.trace[-1], final.particles)
        else:
            recorder.trace[-1] = recorder.trace[-1].model_copy(update=account.traced)
    except np.linalg.LinAlgError as error:
        raise DivergedError(
            f"{method.name} diverged: a matrix became singular. {method.divergence_cure()}"
        ) from error

    add_monte_carlo_errors(account.summary, findings.effective_sizes)
    verdict, reasons = judge(findings, settled.particles, account.objections)
    diagnostics = Diagnostics(
        verdict=verdict,
        sampling_verdict=judge(findings, settled.particles)[0],
        reasons=reasons,
        summary=account.summary,
        metrics=Metrics(**dict(findings.metrics) | _totals(final, recorder.trace) | dict(account.metrics)),
        trace=recorder.trace,
        settings=_settings(request, settled, method, problem, account),
        warnings=account.warnings + problem.warnings,
        timings=Timings(
            setup_seconds=prepared - began,
            run_seconds=finished - prepared - recording_seconds,
            diagnostics_seconds=time.perf_counter() - finished + recording_seconds,
        ),
        **dict(account.sections),
    )
    particles = np.ascontiguousarray(target.to_reported(final.particles))
    return Result(target.parameters, particles, diagnostics, recorder.trajectory(), account.encoding)


def _pulse(progress: Callable[[Progress], None], report: Progress) -> Callable[[], None]:
    """Sends `report` now, and gives a function that sends it again when it is due."""
    progress(report)
    sent = time.perf_counter()

    def pulse() -> None:
        nonlocal sent
        if time.perf_counter() - sent > _PROGRESS_SECONDS:
            progress(report)
            sent = time.perf_counter()

    return pulse


def _recorder(target: Target, method: Method, full: bool) -> Recorder:
    def measure(point: TracePoint, particles: Array) -> None:
        if point.energy is None:
            point.energy = method.energy(target, particles)
        target.trace(point, particles)

    return Recorder(measure, target.to_reported, len(target.parameters), full)


def _problem(settled: Settled) -> Problem:
    # The start has a stream of its own, so that one seed gives every method the same start.
    start_rng, method_rng = np.random.default_rng(settled.seed).spawn(2)
    start = settled.start.draw(settled.target, settled.particles, start_rng)
    return Problem(
        settled.target,
        start,
        isinstance(settled.start, InformedStart),
        method_rng,
        settled.choices + settled.target.choices(),
    )


def _drive(
    method: Method,
    problem: Problem,
    recorder: Recorder,
    progress: Callable[[Progress], None],
    cpu_began: float,
) -> tuple[State, float]:
    """The final state, and the seconds spent on recording."""
    iteration, off_clock, recording_seconds, reported = -1, cpu_began, 0.0, 0.0
    for state in method.states(problem):
        cpu_paused, paused = time.process_time(), time.perf_counter()
        final = state
        if state.evidence is None:  # else it only adds evidence to the state before it
            iteration, traced = iteration + 1, state
            if not np.abs(state.particles).max() < _DIVERGED or not np.isfinite(state.energy or 0):
                cure = f"{method.divergence_cure()} {problem.target.divergence_cure}".strip()
                raise DivergedError(f"{method.name} diverged at iteration {iteration:,}. {cure}")
            point = _point(iteration, state, cpu_paused - off_clock)
            recorder.observe(point, state.particles, settled=state.stage == "correcting")
        if paused - reported > _PROGRESS_SECONDS:
            reported = paused
            progress(
                Progress(
                    stage=state.stage,
                    fraction=0.98 * state.fraction,
                    iteration=iteration,
                    energy=state.energy,
                )
            )
        off_clock += time.process_time() - cpu_paused
        recording_seconds += time.perf_counter() - paused
    paused = time.perf_counter()
    point = _point(iteration, traced, time.process_time() - off_clock)
    if point.energy is None:
        point.energy = method.energy(problem.target, traced.particles)
    recorder.observe(point, traced.particles, last=True)
    return final, recording_seconds + time.perf_counter() - paused


def _point(iteration: int, state: State, cpu_seconds: float) -> TracePoint:
    return TracePoint(
        iteration=iteration,
        gradient_evaluations=state.evaluations,
        cpu_seconds=cpu_seconds,
        energy=state.energy,
    )


def _totals(final: State, trace: list[TracePoint]) -> dict[str, Any]:
    return {
        "dimensions": final.particles.shape[1],
        "converged": final.converged,
        "iterations": trace[-1].iteration,
        "gradient_evaluations": final.evaluations,
        "energy": next((point.energy for point in reversed(trace) if point.energy is not None), None),
    }


def _settings(
    request: SampleRequest, settled: Settled, method: Method, problem: Problem, account: Account
) -> RunSettings:
    return RunSettings(
        target=request.target.model_dump(mode="json") | account.settings,
        method=method.model_dump(mode="json"),
        start=settled.start.model_dump(mode="json", exclude={"values"}),
        particles=settled.particles,
        seed=settled.seed,
        choices=problem.choices,
    )
