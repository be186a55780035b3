import functools

from fastapi import APIRouter

from evi_service.engine import catalogue
from evi_service.engine.presets import PRESETS, Preset

router = APIRouter(prefix="/v1", tags=["Catalogue"])

_targets, _methods = functools.cache(catalogue.targets), functools.cache(catalogue.methods)


@router.get("/targets")
def list_targets() -> list[catalogue.Entry]:
    """Each target, with a JSON Schema of its options."""
    return _targets()


@router.get("/methods")
def list_methods() -> list[catalogue.Entry]:
    """Each method, with a JSON Schema of its options."""
    return _methods()


@router.get("/presets")
def list_presets() -> list[Preset]:
    """The paper's experiments."""
    return list(PRESETS.values())
