"""Exit codes, and the one line that a mistake gets in place of a traceback."""

import enum
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import typer

from evi_service.app.client.errors import JobFailedError, RequestError, ServiceError
from evi_service.app.stack.errors import StartupError
from evi_service.engine.core.errors import DivergedError, InputError


class Exit(enum.IntEnum):
    OK = 0
    JOB_FAILED = 1
    BAD_INPUT = 2
    UNRELIABLE = 3
    UNAVAILABLE = 4
    INTERRUPTED = 130


@contextmanager
def one_line_errors() -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, typer.Abort):
        _quit("Interrupted.", Exit.INTERRUPTED)
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        _quit(f"{error.filename}: {error.strerror}." if error.filename else str(error), Exit.BAD_INPUT)
    except (InputError, RequestError, StartupError) as error:
        _quit(str(error), Exit.BAD_INPUT)
    except (DivergedError, JobFailedError) as error:
        _quit(str(error), Exit.JOB_FAILED)
    except ServiceError as error:
        _quit(str(error), Exit.UNAVAILABLE)
    except typer.TyperException as error:
        message = error.format_message()
        _quit(message if message.startswith("Usage:") else f"{message} See --help.", Exit.BAD_INPUT)


def _quit(message: str, code: Exit) -> NoReturn:
    print(message if message.startswith("Usage:") else f"evi: {message}", file=sys.stderr)
    sys.exit(code)
