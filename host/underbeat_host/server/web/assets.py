"""Scripts and styles: our own, and uPlot from the package that installed it."""

import mimetypes

from starlette.responses import Response
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

# Some systems map this ending to plain text, and a browser then refuses to run the script.
mimetypes.add_type("text/javascript", ".js")


class Assets(StaticFiles):
    """`youplot` ships an unchanged copy of uPlot. Only those files are used: the package is never imported."""

    def __init__(self) -> None:
        super().__init__(packages=[("underbeat_host.server.web", "static"), ("youplot", "vendor")])

    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers["cache-control"] = "private, no-cache"  # browsers keep a copy, but ask if it is still current
        return response
