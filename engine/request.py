"""A sampling request, and everything that can be checked about it without running it."""

import secrets
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from evi_service.engine.catalogue import AnyTarget
from evi_service.engine.core.limits import Limits
from evi_service.engine.core.models import Options
from evi_service.engine.core.registry import ByName
from evi_service.engine.methods import AnyMethod
from evi_service.engine.methods.auto import Auto
from evi_service.engine.methods.base import Method
from evi_service.engine.methods.starts import AnyStart, GivenStart, InformedStart, NormalStart
from evi_service.engine.presets import Json, Preset, PresetName, lay_over_preset, named_preset, preset_method
from evi_service.engine.tables.table import Table
from evi_service.engine.targets.base import Inputs, Target

# JavaScript, and so the page, holds whole numbers exactly up to here.
Seed = Annotated[int, Field(ge=0, le=2**53 - 1)]
MethodChoice = Annotated[AnyMethod, ByName(AnyMethod)]


def _either_target_or_preset(schema: dict[str, Any]) -> None:
    schema["required"] = [name for name in schema.get("required", []) if name not in ("target", "methods")]


class Experiment(Options):
    """What one run, or every run of a comparison, samples from."""

    model_config = ConfigDict(json_schema_extra=_either_target_or_preset)

    preset: PresetName | None = Field(
        None, description="One of the paper's experiments; other fields override it."
    )
    target: Annotated[AnyTarget, ByName(AnyTarget)] = Field(description="Required, unless a preset gives it.")
    particles: int | None = Field(
        None,
        ge=2,
        le=10**9,
        description="By default 200; 1,000 under hmc, and for a regression under auto or evi_map.",
    )
    start: Annotated[AnyStart, ByName(AnyStart)] | None = Field(
        None, description="By default informed; normal for a named method on one of the paper's 2-D targets."
    )

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, request: Any) -> Any:
        preset = named_preset(request)
        return request if preset is None else cls._with_methods(preset, lay_over_preset(preset, request))

    @classmethod
    @abstractmethod
    def _with_methods(cls, preset: Preset, request: Json) -> Json:
        """`request`, with the preset's settings for its method or methods."""


class SampleRequest(Experiment):
    method: MethodChoice = Field(
        Auto(), description="A method and its options, or just its name. By default one is chosen."
    )
    seed: Seed | None = Field(None, description="By default one is drawn, and reported.")
    trace: Literal["auto", "full"] = Field(
        "auto", description="auto measures MMD² and scores along the run only as often as is cheap."
    )

    @classmethod
    def _with_methods(cls, preset: Preset, request: Json) -> Json:
        return {"trace": "full"} | request | {"method": preset_method(preset, request.get("method") or {})}

    def seeded(self) -> Self:
        return self if self.seed is not None else self.model_copy(update={"seed": draw_seed()})


@dataclass(frozen=True)
class Settled:
    target: Target
    method: Method
    start: AnyStart
    particles: int
    seed: int
    choices: list[str]


def draw_seed() -> int:
    return secrets.randbelow(2**31)


def default_start(target: Target) -> AnyStart:
    """Where a named method begins: from N(0, I) like the paper, if the paper has the target."""
    return NormalStart(stratified=True) if target.from_paper else InformedStart()


def settle(request: SampleRequest, tables: Mapping[str, Table], limits: Limits) -> Settled:
    """Settle the request's defaults, or refuse it."""
    seed = draw_seed() if request.seed is None else request.seed
    target = request.target.build(Inputs(tables, seed, limits))
    asked = len(request.start.values) if isinstance(request.start, GivenStart) else request.particles
    method: Method
    if isinstance(request.method, Auto):
        method, reason = request.method.choose(target, asked)
        start, choices = request.start or InformedStart(), [reason]
    else:
        method, start, choices = request.method, request.start or default_start(target), []

    width = max(target.dim, len(target.parameters))
    usual = method.default_particles or target.default_particles
    if isinstance(start, GivenStart):
        usual = len(start.values)
    elif target.multilevel and request.particles is None and usual * width > limits.max_particle_values:
        usual = max(limits.max_particle_values // width, 2)
        choices.append(f"{usual:,} particles were chosen: more would pass EVI_MAX_PARTICLE_VALUES.")
    count = request.particles or usual
    limits.enforce("max_particles", count, "The number of particles", "Lower `particles`.", "particles")
    limits.enforce(
        "max_particle_values",
        count * width,
        "Particles times dimensions",
        "Lower `particles`.",
        "particles",
    )
    start.check(target, count)
    method.check(target, count)
    memory = target.memory_bytes(count) + method.memory_bytes(target, count)
    cure = "Use fewer particles, rows or columns."
    limits.enforce("max_job_memory_bytes", memory, "The job's estimated memory in bytes", cure, "particles")
    return Settled(target, method, start, count, seed, choices)
