"""Failures that the user can act on. Each message names the cause and the cure."""


class EngineError(Exception):
    """Base of every failure whose message is meant for the user."""


class InputError(EngineError, ValueError):
    """A request or a file cannot be used as it is. `field` is the option at fault, as a dotted path.

    `line` is the line of a model's code, counted from 1.
    """

    def __init__(self, message: str, field: str | None = None, line: int | None = None) -> None:
        super().__init__(message)
        self.field, self.line = field, line


class LimitError(InputError):
    """The input is valid, but larger than a limit allows."""


class DivergedError(EngineError, ArithmeticError):
    """The particles left the range of finite numbers."""
