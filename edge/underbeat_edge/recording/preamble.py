"""What the lines above a table say: Underbeat's own comments, LabVIEW's header and OpenSignals'."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from underbeat_edge.recording.files import printable
from underbeat_edge.recording.raw_recorder import RECORDING_FORMAT_VERSION
from underbeat_edge.recording.stamps import wall_clock
from underbeat_protocol.errors import UnderbeatError

# LabVIEW repeats these above each segment of a file.
LABVIEW_TAGS = (
    "***", "Channels", "Samples", "Date", "Time", "X_", "Y_", "X0", "Delta_X", "Notes", "Test_", "UUT_",
    "LabVIEW", "Writer_", "Reader_", "Separator", "Decimal_", "Multi_", "Operator", "Project", "Description",
)  # fmt: skip
_NOTE = re.compile(r"""[#%\s"]*([a-z][a-z_ ()\[\]]{1,30}?)["\s]*[:=,;\t][\s",;]*(.*?)[\s",;]*""", re.IGNORECASE)
_RATE_KEY = re.compile(r"(sampl(e|ing) ?(rate|frequency)|fs)( ?hz)?")


@dataclass(frozen=True, slots=True)
class Preamble:
    """The facts that a file states about itself."""

    sample_rate_hz: float | None = None
    carrier_ghz: float | None = None
    start: datetime | None = None
    names: tuple[tuple[str, ...], ...] = ()  # for each column its name and aliases, in place of a header row


def is_labview(lines: Sequence[str]) -> bool:
    """Whether these are the first lines of a LabVIEW measurement file."""
    return any(line.lstrip('"').startswith("***End_of_Header***") for line in lines)


def read_preamble(lines: Sequence[str]) -> Preamble:
    """Read the lines above the first row of data."""
    if any("OpenSignals" in line for line in lines[:1]):
        return _opensignals(lines)
    notes = {}
    for line in lines:
        if match := _NOTE.fullmatch(" ".join(line[:200].replace("\t", ";").split()).rstrip('",; ')):
            notes[" ".join(re.findall(r"[a-z]+", match[1].lower()))] = match[2]
    version = notes.get("underbeat recording", str(RECORDING_FORMAT_VERSION))
    if version != str(RECORDING_FORMAT_VERSION):
        raise UnderbeatError(f"recording format {printable(version, 20)} is unknown here; upgrade Underbeat")
    if is_labview(lines):
        return _labview(notes)
    rate_text = next((text for key, text in notes.items() if _RATE_KEY.fullmatch(key)), "")
    return Preamble(_quantity(rate_text, "hz"), _quantity(notes.get("carrier ghz", ""), "ghz"))


def _quantity(text: str, unit: str) -> float | None:
    match = re.fullmatch(rf"(\d+(?:[.,]\d*)?(?:e[-+]?\d\d?)?)[ ,;]*({unit})?", text.lower())
    if match is None or re.fullmatch(r"[1-9],\d{3}", match[1]):  # 1,000 Hz, or 1 Hz?
        return None
    return float(match[1].replace(",", ".")) or None


def _labview(notes: dict[str, str]) -> Preamble:
    def first_channel(key: str) -> str:
        match = re.match(r"[\d/:]+([.,]\d+(?![\d/:.]))?(e[-+]?\d+)?", notes.get(key, ""), re.IGNORECASE)
        return match[0] if match else ""

    step_s = _quantity(first_channel("delta x"), "s")
    start = wall_clock(f"{first_channel('date')} {first_channel('time')}")
    if step_s is None or step_s == 1:  # LabVIEW writes 1 for plain arrays, which have no timing
        return Preamble(start=start)
    # Delta_X has six decimals, so 360 Hz comes as 0.002778.
    whole_hz = max(round(1 / step_s), 1)
    return Preamble(float(whole_hz) if abs(1 / whole_hz - step_s) < 5.1e-7 else 1 / step_s, start=start)


def _opensignals(lines: Sequence[str]) -> Preamble:
    try:
        header: dict[str, Any] = json.loads(lines[1].lstrip("# "))
        devices = sorted(header.values(), key=lambda device: device.get("position", 0))
        names: list[tuple[str, ...]] = []
        for device in devices:
            sensors = dict(zip(device["label"], device["sensor"], strict=False))
            columns = [str(column) for column in device["column"]]
            analogue = columns[len(columns) - len(sensors) :]  # they come last, and a user may have relabelled them
            names += [(column,) for column in columns[: len(columns) - len(sensors)]]
            names += [
                (f"{sensors[label]} {label}", str(label), column)
                for label, column in zip(sensors, analogue, strict=True)
            ]
        first = devices[0]
        start = wall_clock(f"{first.get('date')} {first.get('time')}")
        return Preamble(float(first["sampling rate"]), start=start, names=tuple(names))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError) as error:
        raise UnderbeatError("the OpenSignals header in line 2 is damaged") from error
