"""Settings and stages as people type them."""

import math
import re
from typing import Any

from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.settings import Settings, parse_range_gate

_DEFAULTS = Settings().to_mapping()
_YES, _NO = ("true", "yes", "on", "1"), ("false", "no", "off", "0")
_BAND = re.compile(r"[\[(]?\s*(\d{1,4})\s*(?:[-,:\u2013]|\.\.)\s*(\d{1,4})\s*[\])]?")
_STAGE = re.compile(r"(\d{1,6})(%?)")
_MAX_STAGES = 20


def parse_value(name: str, text: str) -> Any:
    """The plain value of any setting but the template. `default` gives None; ranges are checked later."""
    word = text.strip().lower()
    if word in ("default", "none"):
        return None
    default = _DEFAULTS.get(name)
    if name == "range_gate_m":
        return list(parse_range_gate(text))
    if name.endswith("_band_bpm"):
        if band := _BAND.fullmatch(word):
            return [int(band[1]), int(band[2])]
        raise UnderbeatError(f"{name} must be two whole numbers, as in 40-120, not {text[:40]!r}")
    if isinstance(default, bool):
        if word in _YES + _NO:
            return word in _YES
        raise UnderbeatError(f"{name} must be true or false, not {text[:40]!r}")
    if isinstance(default, int | float):
        try:
            return type(default)(word.replace(",", "."))
        except ValueError:
            kind = "a whole number" if isinstance(default, int) else "a number"
            raise UnderbeatError(f"{name} must be {kind}, not {text[:40]!r}") from None
    return word


def parse_stages(text: str, node_count: int) -> list[int]:
    """`1,25%` as how many nodes have the change after each stage. The rest always follow as a last one."""
    matches = [_STAGE.fullmatch(part.strip()) for part in text.split(",")]
    sizes = [math.ceil(int(m[1]) * node_count / 100) if m[2] else int(m[1]) for m in matches if m]
    if len(sizes) < len(matches) or len(sizes) > _MAX_STAGES or 0 in sizes:
        raise UnderbeatError(f"stages are up to {_MAX_STAGES} counts or shares of the nodes, as in 1,25%")
    return sizes


def show_value(name: str, value: Any) -> str:
    """A plain value, as it would be typed."""
    if value is None:
        return "default"
    if name == "template":
        return "calibrated"
    return "-".join(map(str, value)) if isinstance(value, list | tuple) else str(value).lower()
