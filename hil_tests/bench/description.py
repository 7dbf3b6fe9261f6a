"""The file that describes a bench."""

import tomllib
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

BENCH_FORMAT_VERSION = 1
Action = Literal["play", "unplug", "plug", "reset", "restart_node", "set_clock"]


class BenchFileError(Exception):
    pass


class NodeDescription(msgspec.Struct, forbid_unknown_fields=True):
    name: str
    link: str
    emulate: Literal["a121", "bgt60", "sampler", "ads1115", "mcp3208", "mcp3008", "ti", "lines"] | None = None
    commands: dict[Action, Annotated[list[str], Meta(min_length=1)]] = {}
    clock_ratio: Annotated[float, Meta(ge=0.85, le=1.15)] = 1.1  # for the test of a wrong sample clock

    def __post_init__(self):
        if self.emulate and (self.commands or self.link not in ("serial", "mosquitto")):
            raise ValueError('an emulated node takes no commands, and its link is "serial" or "mosquitto"')
        if not self.emulate and "play" not in self.commands:
            raise ValueError("a node needs either `emulate` or a `play` command")
        if ("unplug" in self.commands) != ("plug" in self.commands):
            raise ValueError("give both `unplug` and `plug`, or neither")


class BenchDescription(msgspec.Struct, forbid_unknown_fields=True):
    underbeat_bench: int
    nodes: Annotated[list[NodeDescription], Meta(min_length=1)]
    data_dir: str | None = None
    folder: str = "."  # where commands run; reading makes it absolute

    def __post_init__(self):
        if len({node.name for node in self.nodes}) < len(self.nodes):
            raise ValueError("two nodes have the same name")
        if any(bool(node.emulate) == bool(self.data_dir) for node in self.nodes):
            raise ValueError("real nodes need the `data_dir` that they were enrolled in, and emulated ones take none")


def read_bench_file(path):
    try:
        data = Path(path).read_bytes()
        table = tomllib.loads(data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
        if table.get("underbeat_bench") != BENCH_FORMAT_VERSION:
            raise ValueError(f"needs the line underbeat_bench = {BENCH_FORMAT_VERSION}, the only format known here")
        bench = msgspec.convert(table, BenchDescription)
    except (OSError, ValueError, msgspec.ValidationError) as error:
        raise BenchFileError(f"{path}: {getattr(error, 'strerror', error)}") from None
    home = Path(path).resolve().parent
    bench.folder = str(home / Path(bench.folder).expanduser())
    bench.data_dir = bench.data_dir and str(home / Path(bench.data_dir).expanduser())
    return bench
