"""From a source's address to the source."""

import importlib

from underbeat_edge.sources.base import Source
from underbeat_edge.sources.url import Url
from underbeat_protocol.errors import UnderbeatError

# Each module has `open_source(url)`. Only the one in use is imported, since some need a Pi's libraries.
_MODULES = {
    "replay": "replay",
    "a121": "a121",
    "bgt60": "bgt60",
    "sampler": "sampler",
    "lines": "text_lines",
    "ads1115": "ads1115",
    "mcp3208": "mcp3xxx",
    "mcp3008": "mcp3xxx",
    "ti": "ti",
}


def check_source(url: str) -> str:
    """Refuse an address of an unknown kind, without opening it, and give the kind."""
    scheme = Url.parse(url).scheme
    if scheme not in _MODULES:
        raise UnderbeatError(f"{scheme}: is not a kind of source; the kinds are {', '.join(f'{k}:' for k in _MODULES)}")
    return scheme


def open_source(url: str) -> Source:
    """Open whatever the address names."""
    source: Source = importlib.import_module(f"underbeat_edge.sources.{_MODULES[check_source(url)]}").open_source(url)
    return source
