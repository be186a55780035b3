"""The public surface as a set of one-line facts. `python -m tests.support.surface` prints it."""

import dataclasses
import inspect
import typing

import typer
from pydantic import BaseModel

import evi_service
from evi_service.app import cli
from evi_service.app.api import create_app
from evi_service.app.cli.exits import Exit
from evi_service.worker.settings import Settings


def surface():
    return {*_routes(), *_python(), *_commands(typer.main.get_command(cli.app), "evi"), *_settings()}


def _routes():
    document = create_app(Settings(redis_url="redis://127.0.0.1:1")).openapi()
    schemas = document["components"]["schemas"]

    def fields(schema, place, sent):
        if "$ref" in schema:
            schema = schemas[schema["$ref"].rpartition("/")[2]]
        for choice in [*schema.get("anyOf", []), *schema.get("oneOf", [])]:
            yield from fields(choice, place, sent)
        if tag := schema.get("properties", {}).get("name", {}).get("const"):
            place += f"({tag})"
        if schema.get("type") not in (None, "null"):
            yield f"{place} is {schema['type']}"
        yield from (f"{place} may be {value}" for value in schema.get("enum", []))
        for name, field in schema.get("properties", {}).items():
            yield f"{place}.{name} exists"
            if sent and name not in schema.get("required", []):
                yield f"{place}.{name} is optional"
            elif sent:
                yield f"{place} requires {name}"
            yield from fields(field, f"{place}.{name}", sent)
        for key in ("items", "additionalProperties"):
            if isinstance(schema.get(key), dict):
                yield from fields(schema[key], f"{place}[]", sent)

    for path, operations in document["paths"].items():
        for verb, operation in operations.items():
            route = f"{verb.upper()} {path}"
            for parameter in operation.get("parameters", []):
                yield from fields(parameter["schema"], f"{route} {parameter['in']} {parameter['name']}", True)
            for kind, body in operation.get("requestBody", {}).get("content", {}).items():
                yield from fields(body["schema"], f"{route} {kind} body", True)
            for status, response in operation["responses"].items():
                yield f"{route} answers {status}"
                for kind, body in response.get("content", {}).items() if status < "400" else ():
                    yield f"{route} answers {kind}"
                    yield from fields(body.get("schema", {}), f"{route} answer", False)
    yield from fields(schemas["Problem"], "problem", False)


def _python():
    for name in dir(evi_service):
        value = getattr(evi_service, name)
        yield f"{name} is exported"
        if inspect.isclass(value):
            yield from _members(value, name)
            yield from (f"{name} derives from {base.__name__}" for base in value.__mro__[1:])
        elif callable(value):
            yield from _arguments(value, name)
            yield from _members(typing.get_type_hints(value)["return"], f"{name}()")


def _members(kind, name):
    if not inspect.isclass(kind):
        return
    if issubclass(kind, BaseModel):
        yield from (f"{name}.{field} exists" for field in kind.model_fields)
    elif dataclasses.is_dataclass(kind):
        yield from (f"{name}.{field.name} exists" for field in dataclasses.fields(kind))
    else:
        for member, value in vars(kind).items():
            if inspect.isfunction(value) and (member.endswith("__") or not member.startswith("_")):
                yield from _arguments(value, f"{name}.{member}")


def _arguments(function, name):
    yield f"{name} is callable"
    for position, argument in enumerate(inspect.signature(function).parameters.values()):
        yield f"{name} takes {argument.name}"
        if argument.kind is argument.POSITIONAL_OR_KEYWORD:
            yield f"{name} takes {argument.name} at position {position}"
        if argument.default is not argument.empty:
            yield f"{name} has a default for {argument.name}"
        elif argument.kind not in (argument.VAR_KEYWORD, argument.VAR_POSITIONAL):
            yield f"{name} requires {argument.name}"


def _commands(command, name):
    yield f"{name} is a command"
    for parameter in command.params:
        yield from (f"{name} takes {flag}" for flag in parameter.opts)
        yield f"{name} {'requires' if parameter.required else 'has a default for'} {parameter.opts[0]}"
        if parameter.envvar:
            yield f"{name} reads {parameter.envvar}"
    for word, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{name} {word}")


def _settings():
    yield from (f"EVI_{name.upper()} is a setting" for name in Settings.model_fields)
    yield from (f"exit code {code.value} is {code.name}" for code in Exit)


if __name__ == "__main__":
    print("\n".join(sorted(surface())))
