"""Several methods and seeds on one target: the runs that this takes, and their table and curves."""

from collections import Counter
from collections.abc import Mapping
from operator import attrgetter
from typing import Annotated

import numpy as np
from pydantic import Field

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.limits import Limits
from evi_service.engine.core.models import Report
from evi_service.engine.diagnostics.report import TracePoint
from evi_service.engine.methods.starts import GivenStart
from evi_service.engine.presets import Json, Preset, preset_method
from evi_service.engine.request import Experiment, MethodChoice, SampleRequest, Seed, default_start, settle
from evi_service.engine.result import Diagnostics
from evi_service.engine.tables.table import Table
from evi_service.engine.targets.base import Inputs

MOST_METHODS, _MAX_SEEDS = 12, 50
_DEFAULT_PARTICLES = 200
# Paths into a run's metrics. In the table a dot becomes an underscore.
_METRICS = (
    "iterations",
    "gradient_evaluations",
    "energy",
    "mmd2",
    "energy_distance",
    "ksd",
    "spread_ratio",
    "mean_error",
    "train.accuracy",
    "train.log_likelihood",
    "test.accuracy",
    "test.log_likelihood",
)


class ComparisonRequest(Experiment):
    methods: list[MethodChoice] = Field(
        min_length=1,
        max_length=MOST_METHODS,
        description="Required, unless a preset gives those that the paper ran.",
    )
    seeds: (
        Annotated[int, Field(ge=1, le=_MAX_SEEDS)]
        | Annotated[list[Seed], Field(min_length=1, max_length=_MAX_SEEDS)]
    ) = Field(3, description="The seeds, or how many to use, counted from 0.")

    @classmethod
    def _with_methods(cls, preset: Preset, request: Json) -> Json:
        given = request.get("methods", list(preset.methods))
        return request | {
            "methods": [preset_method(preset, m) for m in given] if isinstance(given, list) else given
        }

    def runs(self, tables: Mapping[str, Table], limits: Limits) -> list[tuple[str, SampleRequest]]:
        """A label and a checked request for each method and seed. One seed gives all one start and one split."""
        seeds = list(range(self.seeds)) if isinstance(self.seeds, int) else list(dict.fromkeys(self.seeds))
        start = self.start or default_start(self.target.build(Inputs(tables, seeds[0], limits)))
        particles = self.particles or (
            len(start.values) if isinstance(start, GivenStart) else _DEFAULT_PARTICLES
        )
        runs: list[tuple[str, SampleRequest]] = []
        seen: Counter[str] = Counter()
        for position, method in enumerate(self.methods):
            request = SampleRequest.model_construct(
                target=self.target,
                method=method,
                particles=particles,
                start=start,
                seed=seeds[0],
                trace="full",
            )
            try:
                settle(request, tables, limits)
            except InputError as error:
                error.field = error.field and error.field.replace("method", f"methods.{position}")
                raise
            seen[method.name] += 1
            label = method.name if seen[method.name] == 1 else f"{method.name} #{seen[method.name]}"
            runs += [(label, request.model_copy(update={"seed": seed})) for seed in seeds]
        return runs


class Statistic(Report):
    mean: float = Field(description="Over the seeds.")
    sd: float | None = Field(description="Over seeds; null for one seed.")


class MethodRow(Report):
    method: str = Field(description="The method's label.")
    runs: int = Field(description="The runs that have succeeded so far.")
    verdicts: dict[str, int] = Field(description="For each verdict, how many seeds got it.")
    metrics: dict[str, Statistic] = Field(description="For each metric, its mean and sd over the seeds.")


class Curve(Report):
    """Traces averaged over seeds at each iteration. A run that has stopped keeps its last values."""

    method: str = Field(description="The method's label.")
    iteration: list[int] = Field(description="The iterations that were traced.")
    mean: dict[str, list[float]] = Field(
        description="For each traced measure, its mean over the seeds at those iterations."
    )
    sd: dict[str, list[float]] = Field(description="Likewise, its sd.")


def table_row(label: str, runs: list[Diagnostics]) -> MethodRow:
    values = {path.replace(".", "_"): [_metric(run, path) for run in runs] for path in _METRICS}
    values["cpu_seconds"] = [run.trace[-1].cpu_seconds for run in runs]
    metrics = {}
    for name, each in values.items():
        if known := [value for value in each if value is not None]:
            metrics[name] = Statistic(
                mean=float(np.mean(known)), sd=float(np.std(known, ddof=1)) if len(known) > 1 else None
            )
    return MethodRow(
        method=label,
        runs=len(runs),
        verdicts=dict(Counter(str(run.verdict) for run in runs)),
        metrics=metrics,
    )


def curve(label: str, runs: list[Diagnostics]) -> Curve:
    iterations = sorted({point.iteration for run in runs for point in run.trace})
    means, sds = {}, {}
    for name in TracePoint.model_fields.keys() - {"iteration"}:
        traces = [
            [(p.iteration, getattr(p, name)) for p in run.trace if getattr(p, name) is not None]
            for run in runs
        ]
        if lines := [np.interp(iterations, *np.array(trace).T) for trace in traces if trace]:
            means[name] = np.mean(lines, axis=0).tolist()
            sds[name] = np.std(lines, axis=0, ddof=min(len(lines) - 1, 1)).tolist()
    return Curve(
        method=label, iteration=iterations, mean=dict(sorted(means.items())), sd=dict(sorted(sds.items()))
    )


def _metric(run: Diagnostics, path: str) -> float | None:
    if getattr(run.metrics, path.partition(".")[0]) is None:
        return None
    value: float | None = attrgetter(path)(run.metrics)
    return value
