"""The pages. Each is a frame that its script fills from the API."""

import re
import threading
from functools import cache
from importlib import import_module
from typing import Any

from fastapi import APIRouter, HTTPException
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined

from underbeat_host.server.fleet.assignments import show_value
from underbeat_host.server.fleet.rollouts import DEFAULT_SOAK_S
from underbeat_host.server.nights.measures import KINDS
from underbeat_host.server.nights.timeline import LANE_TITLES
from underbeat_host.server.nights.trends import BASELINE_NIGHTS, LEAST_BASELINE_NIGHTS
from underbeat_host.server.web.api.common import Host, find_bed
from underbeat_protocol.settings import Settings

_BED_PAGES = {"": "Nights", "trends": "Trends", "placement": "Placement", "config": "Config"}
_NIGHT = re.compile(r"live|\d{4}-\d\d-\d\d")
_TEMPLATES = Environment(
    loader=PackageLoader("underbeat_host.server.web"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.globals.update(
    kinds=KINDS,
    lanes=LANE_TITLES,
    bed_pages=_BED_PAGES,
    baseline_nights=BASELINE_NIGHTS,
    least_baseline_nights=LEAST_BASELINE_NIGHTS,
    soak_s=round(DEFAULT_SOAK_S),
    defaults={name: show_value(name, value) for name, value in Settings().to_mapping().items()},
)

router = APIRouter()


@router.get("/")
async def fleet_page() -> HTMLResponse:
    return _render("fleet", bed=None)


@router.get("/config")
async def fleet_config_page() -> HTMLResponse:
    return _render("config", bed=None)


@router.get("/beds/{name}")
@router.get("/beds/{name}/{tab}")
def bed_page(host: Host, name: str, tab: str = "", night: str = "") -> HTMLResponse:
    try:
        with host.database.reading() as connection:
            node = find_bed(connection, name)
    except HTTPException:
        node = None
    if node is None or tab not in _BED_PAGES:
        return _render("missing", 404, bed=None)
    return _render(tab or "bed", bed=node, tab=tab, night=night if _NIGHT.fullmatch(night) else "latest")


def _render(page: str, status: int = 200, **values: Any) -> HTMLResponse:
    _warm_up()
    return HTMLResponse(_TEMPLATES.get_template(f"{page}.html").render(page=page, **values), status)


@cache
def _warm_up() -> None:
    """LF/HF needs SciPy, which takes a second to import: too long for a first night, and wasted on an unseen host."""
    threading.Thread(target=import_module, args=("scipy.signal",), name="warm-up").start()
