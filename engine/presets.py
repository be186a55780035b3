"""The paper's experiments as requests. A request that names a preset is laid over it."""

from typing import Any, Literal

from pydantic import Field

from evi_service.engine.core.models import Report
from evi_service.engine.core.registry import spelled_out

PresetName = Literal["banana", "ring", "two_moons", "wave", "star", "mixture", "splice", "covertype"]
Json = dict[str, Any]

_TUNED_TO_THE_GAUSSIAN_KERNEL = ("bandwidth", "tau", "learning_rate")


class Preset(Report):
    name: PresetName = Field(description="What a request's `preset` calls it.")
    description: str = Field(description="Which experiment of the paper it is.")
    request: Json = Field(description="What every method shares.")
    methods: dict[str, Json] = Field(
        description="The settings of each method that the paper ran; evi_im is the default."
    )


def _toy(name: PresetName, which: str, particles: int, bandwidth: float, iterations: int) -> Preset:
    return Preset(
        name=name,
        description=f"Section 4.1: {which}. The paper gives no iteration count.",
        request={"target": {"name": name}, "particles": particles, "start": "normal"},
        methods={"evi_im": {"tau": 0.01, "bandwidth": bandwidth, "iterations": iterations}},
    )


_ALL = [
    _toy("banana", "the first toy", 50, 0.05, 500),
    _toy("ring", "the second toy, as printed", 120, 0.05, 1000),
    _toy("two_moons", "the second toy, as its authors ran it", 120, 0.05, 1000),
    _toy("wave", "the third toy", 120, 0.2, 200),
    Preset(
        name="star",
        description="Section 4.2: five methods on the star.",
        request={"target": {"name": "star"}, "particles": 200, "start": "normal"},
        methods={
            "evi_im": {"tau": 0.5, "bandwidth": 0.1, "iterations": 20, "inner_iterations": 100},
            "blob": {"learning_rate": 0.5, "bandwidth": 0.1, "iterations": 1000},
            "svgd": {"learning_rate": 0.5, "iterations": 1000},
            "matrix_svgd": {"learning_rate": 0.5, "preconditioner": "mixture", "iterations": 200},
            "lmc": {"a": 0.1, "b": 1, "c": 0.55, "iterations": 3000},
        },
    ),
    Preset(
        name="mixture",
        description="Section 4.3: a posterior with two modes.",
        request={"target": {"name": "mixture"}, "particles": 100, "start": "prior"},
        methods={
            "evi_im": {"tau": 0.01, "bandwidth": 0.05, "iterations": 100},
            "svgd": {"learning_rate": 1.0, "iterations": 1000},
        },
    ),
    Preset(
        name="splice",
        description="Section 4.4: regression on SPLICE. Give target.dataset, target.label and target.test_dataset.",
        request={
            "target": {"name": "logistic_regression", "prior_scale": 0.1},
            "particles": 20,
            "start": "prior",
        },
        methods={
            "evi_im": {"tau": 0.01, "bandwidth": 1.0, "iterations": 50, "inner_iterations": 50},
            "svgd": {"learning_rate": 0.1, "iterations": 1000},
            "lmc": {"a": 1e-4, "b": 1, "c": 0.55, "iterations": 3000},
        },
    ),
    Preset(
        name="covertype",
        description="Section 4.4: minibatch regression on Covertype. Give target.dataset and target.label.",
        request={
            "target": {"name": "logistic_regression", "prior_scale": 1.0, "test_fraction": 0.2},
            "particles": 20,
            "start": "prior",
        },
        methods={
            "evi_im": {
                "tau": 0.1,
                "bandwidth": 0.05,
                "iterations": 20,
                "inner_iterations": 100,
                "learning_rate": 0.1,
                "batch_size": 256,
            },
            "svgd": {"learning_rate": 0.1, "iterations": 2000, "batch_size": 256},
        },
    ),
]
PRESETS: dict[str, Preset] = {preset.name: preset for preset in _ALL}


def named_preset(request: Any) -> Preset | None:
    name = request.get("preset") if isinstance(request, dict) else None
    return PRESETS.get(name) if isinstance(name, str) else None


def lay_over_preset(preset: Preset, request: Json) -> Json:
    """Fill in what `request` leaves out. Anything malformed is passed on for validation to name."""
    merged = preset.request | request
    start = merged["start"]
    if isinstance(start, dict) and start.get("name") == "particles" and "particles" not in request:
        del merged["particles"]

    target, base = spelled_out(request.get("target") or {}), preset.request["target"]
    if isinstance(target, dict) and target.get("name", base["name"]) == base["name"]:
        replaced = "test_fraction" if target.get("test_dataset") else None
        merged["target"] = {key: value for key, value in base.items() if key != replaced} | target
    return merged


def preset_method(preset: Preset, given: Any) -> Any:
    method = spelled_out(given)
    if not isinstance(method, dict) or not isinstance(name := method.get("name", "evi_im"), str):
        return given
    settings = preset.methods.get(name, {})
    if method.get("kernel") == "riesz":
        settings = {key: value for key, value in settings.items() if key not in _TUNED_TO_THE_GAUSSIAN_KERNEL}
    return {"name": name} | settings | method
