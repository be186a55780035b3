"""Turns a union of option models into a request field that also accepts a bare name."""

from typing import Annotated, Any, get_args

from pydantic import BaseModel, BeforeValidator, Field, GetJsonSchemaHandler
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema


def members(union: Any) -> dict[str, type[BaseModel]]:
    return {model.model_fields["name"].default: model for model in get_args(union)}


def spelled_out(value: Any) -> Any:
    return {"name": value} if isinstance(value, str) else value


class ByName:
    """Annotation for a union whose members are told apart by `name`."""

    def __init__(self, union: Any) -> None:
        self._names = list(members(union))
        self._validated = Annotated[union, Field(discriminator="name"), BeforeValidator(spelled_out)]

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> CoreSchema:
        schema: CoreSchema = handler.generate_schema(self._validated)
        return schema

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        full = handler(schema)
        if handler.mode == "serialization":
            return full
        return {"anyOf": [{"type": "string", "enum": self._names}, full]}
