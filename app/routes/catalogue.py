import functools

from fastapi import APIRouter

from evi_service.engine import catalogue
from evi_service.engine.presets import PRESETS, Preset

router = APIRouter(prefix="/v1", tags=["Catalogue"])

_targets, _methods = functools.cache(catalogue.targets), functools.cache(catalogue.methods)


@router.get("/targets")
def list_targets() -> list[catalogue.Entry]:
    return _targets()


@router.get("/methods")
def list_methods() -> list[catalogue.Entry]:
    return _methods()


@router.get("/presets")
def list_presets() -> list[Preset]:
    return list(PRESETS.values())
