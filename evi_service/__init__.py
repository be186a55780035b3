"""Bayesian posteriors over HTTP, by energetic variational inference.

The names exported here are the public Python interface. Each is imported on first use, so that the
command line starts at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from evi_service.app.client.client import Client as Client
    from evi_service.app.client.errors import (
        AuthenticationError as AuthenticationError,
        JobFailedError as JobFailedError,
        NotFoundError as NotFoundError,
        RequestError as RequestError,
        ServiceError as ServiceError,
        UnavailableError as UnavailableError,
    )
    from evi_service.app.client.posterior import Posterior as Posterior
    from evi_service.engine.answers import (
        effects as effects,
        predict as predict,
        rank as rank,
        report as report,
        to_arviz as to_arviz,
    )
    from evi_service.engine.core.errors import (
        DivergedError as DivergedError,
        EngineError as EngineError,
        InputError as InputError,
        LimitError as LimitError,
    )
    from evi_service.engine.core.limits import Limits as Limits
    from evi_service.engine.local.methods import register_method as register_method
    from evi_service.engine.local.running import compare as compare, sample as sample
    from evi_service.engine.preview import plan as plan
    from evi_service.engine.tables.options import ReadOptions as ReadOptions
    from evi_service.engine.tables.reading import read_table as read_table

_HOMES = {
    "app.client.client": ["Client"],
    "app.client.errors": [
        "AuthenticationError",
        "JobFailedError",
        "NotFoundError",
        "RequestError",
        "ServiceError",
        "UnavailableError",
    ],
    "app.client.posterior": ["Posterior"],
    "engine.tables.reading": ["read_table"],
    "engine.tables.options": ["ReadOptions"],
    "engine.core.errors": ["DivergedError", "EngineError", "InputError", "LimitError"],
    "engine.core.limits": ["Limits"],
    "engine.answers": ["effects", "predict", "rank", "report", "to_arviz"],
    "engine.preview": ["plan"],
    "engine.local.running": ["compare", "sample"],
    "engine.local.methods": ["register_method"],
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("evi-service")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(name for names in _HOMES.values() for name in names)
