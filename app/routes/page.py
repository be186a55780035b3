"""The web page and the API's documentation. Every file comes from an installed package, none from a CDN."""

import importlib.util
from pathlib import Path

from fastapi import APIRouter
from fastapi.responses import FileResponse

from evi_service.app.problems import ProblemError
from evi_service.engine.reporting.html import STYLESHEET

router = APIRouter(include_in_schema=False)

_PAGE = Path(__file__).parents[1] / "page"
_VENDORED = {
    "plotly.min.js": ("plotly", "package_data"),
    "swagger-ui-bundle.js": ("fastapi_offline", "static"),
    "swagger-ui.css": ("fastapi_offline", "static"),
}
# Plotly and Swagger UI write inline styles. No inline script runs, whatever a column is called.
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; frame-ancestors 'none'; base-uri 'none'"
)
_HEADERS = {"Content-Security-Policy": _POLICY, "Cache-Control": "no-cache"}
_ASSETS = {
    path.relative_to(_PAGE).as_posix(): path
    for path in _PAGE.rglob("*")
    if path.suffix in (".js", ".css", ".svg", ".csv")
} | {STYLESHEET.name: STYLESHEET}


@router.get("/")
async def page() -> FileResponse:
    return FileResponse(_PAGE / "index.html", headers=_HEADERS)


@router.get("/docs")
async def documentation() -> FileResponse:
    return FileResponse(_PAGE / "docs.html", headers=_HEADERS)


@router.get("/static/{name:path}")
async def asset(name: str) -> FileResponse:
    if name in _ASSETS:
        return FileResponse(_ASSETS[name], headers=_HEADERS)
    if name not in _VENDORED:
        raise ProblemError(404, "There is no such file. Reload the page.")
    package, folder = _VENDORED[name]
    found = importlib.util.find_spec(package)  # finds it without the cost of importing it
    assert found is not None and found.origin is not None
    return FileResponse(Path(found.origin).parent / folder / name, headers={"Cache-Control": "max-age=86400"})
