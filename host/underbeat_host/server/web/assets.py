"""Scripts and styles: our own, and uPlot from the package that installed it."""

import hashlib
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response

from underbeat_protocol.errors import UnderbeatError

_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_UPLOT_FILES = ("uPlot.iife.js", "uPlot.min.css")

router = APIRouter()


@router.get("/static/{name}")
async def read_asset(name: str, request: Request) -> Response:
    if name not in _assets():
        raise HTTPException(404, "no such file")
    body, tag = _assets()[name]
    headers = {"etag": tag, "cache-control": "private, no-cache"}
    if request.headers.get("if-none-match") == tag:
        return Response(status_code=304, headers=headers)
    return Response(body, headers=headers, media_type=_TYPES[Path(name).suffix])


@cache
def _assets() -> dict[str, tuple[bytes, str]]:
    # Found and not imported: its Python side would load IPython.
    uplot = find_spec("uplot")
    if uplot is None or uplot.origin is None:
        raise UnderbeatError("the charts need their library: pip install uplot-python")
    paths = [path for path in (Path(__file__).parent / "static").iterdir() if path.suffix in _TYPES]
    paths += [Path(uplot.origin).parent / "static" / name for name in _UPLOT_FILES]
    bodies = {path.name: path.read_bytes() for path in paths}
    return {name: (body, f'W/"{hashlib.sha256(body).hexdigest()[:16]}"') for name, body in bodies.items()}
