"""The web page: fixed files that talk to the public API, as any other client does."""

from functools import cache
from pathlib import Path

import jinja2
from fastapi import APIRouter, HTTPException, Request
from fastapi.responses import HTMLResponse, Response

from morphomodes_platform.http.downloads import SANDBOX

router = APIRouter(include_in_schema=False)

_FOLDER = Path(__file__).with_suffix("")
_MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
# Trusted Types with no policy: the browser itself refuses to turn a string into markup.
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; frame-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; "
    "trusted-types 'none'"
)
_HEADERS = {"Content-Security-Policy": _POLICY, "Referrer-Policy": "no-referrer"}


@router.api_route("/", methods=["GET", "HEAD"])
def show_page(request: Request) -> HTMLResponse:
    login = request.app.state.backend.settings.oidc
    return HTMLResponse(_html("index.html", provider=login.issuer and login.label), headers=_HEADERS)


@router.get("/page/viewer.html")
def show_viewer() -> HTMLResponse:
    """The frame that shows a report. It has no origin, so a report's scripts cannot reach the page or its key."""
    policy = f"{SANDBOX}; frame-ancestors 'self'"
    return HTMLResponse(_html("viewer.html"), headers=_HEADERS | {"Content-Security-Policy": policy})


@router.get("/page/{name:path}")
def send_asset(name: str) -> Response:
    """The name is looked up, and never joined to a path."""
    path = _assets().get(name)
    if path is None:
        raise HTTPException(404)
    return Response(path.read_bytes(), media_type=_MEDIA_TYPES[path.suffix], headers=_HEADERS)


@cache
def _html(name: str, **values: str) -> str:
    templates = jinja2.Environment(loader=jinja2.FileSystemLoader(_FOLDER), autoescape=True)
    return templates.get_template(name).render(values)


@cache
def _assets() -> dict[str, Path]:
    return {path.relative_to(_FOLDER).as_posix(): path for path in _FOLDER.rglob("*") if path.suffix in _MEDIA_TYPES}
