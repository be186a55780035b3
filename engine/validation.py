"""Pydantic's errors as plain sentences that name the field."""

import difflib
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from evi_service.engine.core.errors import InputError

Model = TypeVar("Model", bound=BaseModel)

# Pydantic puts the name of each alternative of a union into an error's location.
_ALTERNATIVE = re.compile(r"(constrained-.*|.*\[.*\]|bool|int|float|str)")
_MOST_SHOWN = 4


def validate(model: type[Model], data: Any) -> Model:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise explain(error.errors(include_url=False, include_input=False), model) from None


def explain(errors: Sequence[Mapping[str, Any]], root: type[BaseModel] | None = None) -> InputError:
    sentences: dict[str, str] = {}
    for error in errors[:100]:
        path, model = _locate(error, root)
        sentences.setdefault(".".join(path), _sentence(error, path, model))
    shown = [f"{field or 'The request'}: {sentence}" for field, sentence in sentences.items()][:_MOST_SHOWN]
    return InputError(" ".join(shown), next(iter(sentences)) or None)


def _locate(
    error: Mapping[str, Any], model: type[BaseModel] | None
) -> tuple[list[str], type[BaseModel] | None]:
    """The field's path as the user wrote it, and the model that it belongs to."""
    path: list[str] = []
    parts = [str(part) for part in error["loc"]]
    field = model.model_fields.get(parts[0]) if model and parts else None
    named = _named_members(field.annotation) if field else {}
    for position, part in enumerate(parts):
        if part in named:
            model, named = named[part], {}
        elif not _ALTERNATIVE.fullmatch(part) or (
            error["type"] == "extra_forbidden" and position == len(parts) - 1
        ):
            path.append(part[:60])
            field = model.model_fields.get(part) if model and position else None
            if field and len(inner := _models_in(field.annotation)) == 1:
                model = inner[0]
    return path, model


def _named_members(annotation: Any) -> dict[str, type[BaseModel]]:
    """The targets, methods or starts that a field may hold."""
    names = ((each.model_fields.get("name"), each) for each in _models_in(annotation))
    return {name.default: each for name, each in names if name and isinstance(name.default, str)}


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [each for part in get_args(annotation) for each in _models_in(part)]


def _sentence(error: Mapping[str, Any], path: list[str], model: type[BaseModel] | None) -> str:
    match error["type"]:
        case "extra_forbidden":
            known = list(model.model_fields) if model else []
            if close := difflib.get_close_matches(path[-1], known, n=1):
                return f"there is no such field. Did you mean {close[0]!r}?"
            return f"there is no such field. {'Use ' + ', '.join(known) if known else 'Remove it'}."
        case "missing":
            return "it is required."
        case "union_tag_invalid":
            return f"there is none called {error['ctx']['tag'][:60]!r}. Use one of {error['ctx']['expected_tags']}."
        case "union_tag_not_found" | "model_attributes_type" if path:
            return 'give a name, or an object with a "name".'
        case "model_type" | "model_attributes_type":
            return 'it must be a JSON object, such as {"target": "star"}.'
    return f"{error['msg'].removeprefix('Value error, ').replace('Input should', 'it should')}."
