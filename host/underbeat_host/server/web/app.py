"""The application: pages, API and metrics behind one guard."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from importlib.metadata import version

import anyio
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.gzip import GZipMiddleware

from underbeat_host.server.integrations.prometheus import CONTENT_TYPE
from underbeat_host.server.store.database import Database, DatabaseUnavailableError
from underbeat_host.server.web import assets, pages
from underbeat_host.server.web.api import beds, config, nights, placement
from underbeat_host.server.web.api.common import Problem, Shared
from underbeat_host.server.web.guard import Guard, refusal
from underbeat_host.server.web.options import WebOptions
from underbeat_protocol.errors import UnderbeatError

_MOST_THREADS = 6  # each may hold a connection, and the intake must always find one free
_DESCRIPTION = (
    "Times are Unix milliseconds. What is not known is null, never 0 and never the last value. "
    "A host with logins wants HTTP Basic authentication. Underbeat is not a medical device and raises no alarms."
)


def create_app(database: Database, options: WebOptions, metrics: Callable[[], bytes] | None = None) -> FastAPI:
    """FastAPI's own pages for the API are left out, since they load from a CDN."""
    app = FastAPI(
        title="Underbeat",
        version=version("underbeat"),
        description=_DESCRIPTION,
        docs_url=None,
        redoc_url=None,
        lifespan=_lifespan,
        generate_unique_id_function=lambda route: route.name,
        exception_handlers={UnderbeatError: _on_mendable_error, RequestValidationError: _on_bad_request},
    )
    app.state.shared = Shared(database)
    for module in (beds, nights, placement, config):
        app.include_router(module.router, prefix="/api/v1", responses={"4XX": {"model": Problem}})
    for router in (pages.router, assets.router):
        app.include_router(router, include_in_schema=False)
    if metrics is not None:

        @app.get("/metrics", include_in_schema=False)
        def read_metrics() -> Response:
            return Response(metrics(), media_type=CONTENT_TYPE)

    app.add_middleware(GZipMiddleware, compresslevel=4)
    app.add_middleware(Guard, options=options)
    return app


@asynccontextmanager
async def _lifespan(_: FastAPI) -> AsyncIterator[None]:
    anyio.to_thread.current_default_thread_limiter().total_tokens = _MOST_THREADS
    yield


async def _on_mendable_error(_: Request, error: UnderbeatError) -> Response:
    return refusal(503 if isinstance(error, DatabaseUnavailableError) else 400, str(error))


async def _on_bad_request(_: Request, error: RequestValidationError) -> Response:
    first = error.errors()[0]
    return refusal(422, f"{'.'.join(map(str, first['loc']))[:80]}: {first['msg']}")
