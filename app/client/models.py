"""A `model` target from what a person gives: code, a dict or a file, and data of any form."""

import json
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from evi_service.engine.core.errors import InputError

Json = dict[str, Any]

_DOCUMENTS = (".json", ".toml")


def model_target(model: Any, data: Any, options: Json) -> tuple[Json, Any]:
    """The target, and `data` again if it is a table that has yet to be read."""
    if _is_path(model):
        model = _model_file(Path(model).expanduser())
    if isinstance(model, str):
        model = {"code": model}
    if not isinstance(model, Mapping):
        raise InputError(
            "`model` must be a model's code, a dict with `parameters` and `code`, or a file's path."
        )
    if isinstance(model.get("target"), Mapping):  # a whole request
        model = model["target"]
    target = {"name": "model", **model, **options}
    if "parameters" not in target:
        raise InputError(
            "The model declares no `parameters`. List their names beside the code, or give each a size and "
            'bounds, as in {"mu": {}, "sigma": {"lower": 0}}.',
            "target.parameters",
        )
    if isinstance(data, str | os.PathLike) and Path(data).suffix.lower() in _DOCUMENTS:
        data = _named_numbers(Path(data)) or data
    if not isinstance(data, Mapping):
        return target, data
    own = target.get("data")
    return target | {"data": {**(own if isinstance(own, Mapping) else {}), **data}}, None


def _is_path(model: Any) -> bool:
    """Every statement of code has one of these signs. A path may have one too."""
    if not isinstance(model, str):
        return isinstance(model, os.PathLike)
    return not any(sign in model for sign in "~=") or (model.endswith(_DOCUMENTS) and "\n" not in model)


def _model_file(path: Path) -> Any:
    try:
        text = path.read_text(encoding="utf-8-sig")
        if path.suffix.lower() == ".toml":
            return tomllib.loads(text)
        return json.loads(text) if path.suffix.lower() == ".json" or text.lstrip()[:1] == "{" else text
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} cannot be read: {error}. Give JSON, TOML or code, in UTF-8.") from None


def _named_numbers(path: Path) -> Json | None:
    """As Stan's data files have them. Any other JSON is a table."""
    try:
        document = _model_file(path)
    except InputError:
        if path.suffix.lower() == ".toml":
            raise
        return None
    numeric = isinstance(document, dict) and all(map(_begins_with_number, document.values()))
    return document if numeric else None


def _begins_with_number(value: Any) -> bool:
    while isinstance(value, list) and value:
        value = value[0]
    return isinstance(value, int | float)
