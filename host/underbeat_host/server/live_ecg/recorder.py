"""Record an ECG from a serial port beside a node, for `underbeat validate --node`."""

import argparse
import logging
import os
import re
import threading
import time
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Self

import msgspec

from underbeat_edge.faults import LastFault
from underbeat_edge.sources.line_splitter import LABELLED_NUMBER, LineSplitter
from underbeat_edge.sources.live import DeviceError
from underbeat_edge.sources.serial_device import SILENCE_LIMIT_S, baud_rate, open_port, read_waiting
from underbeat_edge.sources.url import Url
from underbeat_host.server.live_ecg.archive import FILE_SPAN_MS, VERSION, Header, ecg_folder
from underbeat_host.server.store.database import Database, now_ms
from underbeat_host.server.store.nodes import get_node
from underbeat_protocol.errors import UnderbeatError

Batch = tuple[float, list[float | None]]  # the monotonic clock at a read, and its samples

_POLL_S = 0.1  # a kernel holds 4 KiB for a port, which 1 kHz of long lines fills in a fifth of a second
_RETRY_S = 1.0
_FIELD_BREAK = re.compile(rb"\s*[,;\t]\s*|(?<![:=\s])\s+")
_NUMBER = re.compile(LABELLED_NUMBER)
_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flag that `record_ecg` reads."""
    parser.add_argument(
        "--ecg",
        action="append",
        default=[],
        metavar="NODE=URL",
        help="record an ECG beside a node, as in bed-1=serial:/dev/ttyUSB0?baud=115200; may be given many times",
    )


@dataclass(frozen=True, slots=True)
class EcgPort:
    """Where one node's ECG comes from."""

    node_name: str
    path: str
    baud: int
    column: int  # from 1; 0 if a line holds one number only
    rate_hz: float | None

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read NODE=serial:DEVICE?baud=115200&column=2&rate=250."""
        node_name, _, address = text.partition("=")
        if not address.lower().startswith("serial:"):
            raise UnderbeatError("--ecg takes a node and a port, as in bed-1=serial:/dev/ttyUSB0?baud=115200")
        url = Url.parse(address).allow("baud", "column", "rate")
        path, column = url.require_target("/dev/ttyUSB0"), url.integer("column", 0, 1, 32)
        return cls(node_name, path, baud_rate(url, 115200), column, url.number("rate", None, 80, 4000))


@contextmanager
def record_ecg(arguments: argparse.Namespace, database: Database) -> Iterator[None]:
    """Record every `--ecg` port into `--data-dir` while the block runs."""
    ports = [EcgPort.parse(text) for text in arguments.ecg]
    if ports and arguments.data_dir is None:
        raise UnderbeatError("--ecg needs --data-dir, because the ECG is stored in that folder")
    if len({port.node_name for port in ports}) < len(ports):
        raise UnderbeatError("a node can have only one --ecg")
    with database.reading() as connection:
        for port in ports:
            get_node(connection, port.node_name)
    stop = threading.Event()
    with ExitStack() as stack:
        for port in ports:
            thread = threading.Thread(target=_record, args=(port, arguments.data_dir, stop), name="ecg", daemon=True)
            thread.start()
            stack.callback(thread.join, 5)
        stack.callback(stop.set)
        yield


class SampleLines:
    """Bytes in, samples out. After the first number, a line without one (such as `!` for a loose lead) is None."""

    def __init__(self, column: int = 0) -> None:
        self._column = column
        self._lines = LineSplitter()
        self._started = False

    def feed(self, data: bytes) -> list[float | None]:
        samples = []
        for value in map(self._value, self._lines.feed(data)):
            self._started |= value is not None
            if self._started:
                samples.append(value)
        return samples

    def _value(self, line: bytes) -> float | None:
        fields = _FIELD_BREAK.split(line.rstrip(b",;"))
        if len(fields) < max(self._column, 1) or (len(fields) > 1 and not self._column):
            return None
        number = _NUMBER.fullmatch(fields[max(self._column, 1) - 1])
        return float(number[1]) if number else None


def _record(port: EcgPort, data_dir: Path, stop: threading.Event) -> None:
    last_fault = LastFault()
    while not stop.is_set():
        batches = _read_batches(port, stop)
        try:
            for first in batches:
                _log.info("recording the ECG of %s from %s", port.node_name, port.path)
                last_fault.clear()
                _write_file(ecg_folder(data_dir, port.node_name), port, first, batches)
        except (DeviceError, OSError) as error:
            if last_fault.is_new(error):
                _log.warning("cannot record the ECG of %s: %s; trying again", port.node_name, error)
        finally:
            batches.close()
        stop.wait(_RETRY_S)


def _read_batches(port: EcgPort, stop: threading.Event) -> Generator[Batch, None, None]:
    lines, heard_s = SampleLines(port.column), time.monotonic()
    with open_port(port.path, port.baud) as device:
        while not stop.wait(_POLL_S):
            if samples := lines.feed(read_waiting(device)):
                yield (heard_s := time.monotonic()), samples
            elif time.monotonic() - heard_s > SILENCE_LIMIT_S:
                raise DeviceError(f"{port.path} sends no line with a single number; check the options baud and column")


def _write_file(folder: Path, port: EcgPort, first: Batch, rest: Iterator[Batch]) -> None:
    """Write batches until the file has its hour. Its times run on the monotonic clock, which no one sets."""
    opened_s = first[0]
    start_ms = now_ms() - round(1000 * (time.monotonic() - opened_s))
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with open(folder / f"{start_ms}.jsonl", "xb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
        file.write(msgspec.json.encode(Header(VERSION, start_ms, port.rate_hz)) + b"\n")
        for read_s, samples in chain([first], rest):
            elapsed_ms = round(1000 * (read_s - opened_s), 1)
            counts = [
                int(value) if value is not None and value.is_integer() and abs(value) < 2**53 else value
                for value in samples
            ]
            file.write(msgspec.json.encode([elapsed_ms, counts]) + b"\n")
            file.flush()
            if elapsed_ms > FILE_SPAN_MS - 10_000:
                return
