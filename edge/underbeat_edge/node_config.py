"""node.toml: who a node is, and what it is plugged into. Its measuring settings come from the host."""

import json
import logging
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Self

import msgspec
from msgspec import Meta

from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.signing import KEY_BYTES, EncryptionKey, Key, node_key
from underbeat_protocol.topics import check_name

NODE_CONFIG_VERSION = 2  # version 2 added `encrypt`
_MAX_FILE_BYTES = 65536
_HINTS = {"spool_hours": "168", "allow_raw_streaming": "true"}
_log = logging.getLogger(__name__)


class _File(msgspec.Struct, forbid_unknown_fields=True):
    name: str
    key: str
    version: int = 1
    encrypt: bool = False
    link: str | None = None
    source: str | None = None
    state_dir: Annotated[str, Meta(pattern=r"\A[^\x00]+\Z")] | None = None
    spool_hours: Annotated[float, Meta(ge=0.01, le=24 * 366)] = 168.0
    allow_raw_streaming: bool = True


@dataclass(frozen=True, slots=True)
class NodeConfig:
    """A checked node.toml."""

    name: str
    key: Key = field(repr=False)
    link: str | None = field(repr=False)  # may hold a password
    source: str | None
    state_dir: Path
    spool_reports: int
    allow_raw_streaming: bool

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read a file from `fleet add` or `join`, also one that an editor saved again. No error quotes the key."""
        try:
            file = _parse(path)
            key = node_key(_key(file.key), file.encrypt)
            check_name(file.name)
        except UnderbeatError as error:
            raise UnderbeatError(f"{path}: {error}") from None
        if path.stat().st_mode & 0o007:
            _log.warning("%s holds this node's key, and anyone may read it; run chmod 600 on it", path)
        state_dir = path.parent / Path(file.state_dir or f"{file.name}.state").expanduser()
        spool_reports = round(3600 * file.spool_hours)
        return cls(file.name, key, file.link, file.source, state_dir, spool_reports, file.allow_raw_streaming)


def node_toml(name: str, key: Key, link: str, source: str | None, **choices: object) -> bytes:
    """The contents of a new config file. Without encryption it is version 1, which every release can read."""
    encrypted = isinstance(key, EncryptionKey)
    lines = [
        "# An Underbeat node. Anyone who can read this file can act as the node, so keep it private.",
        f"version = {NODE_CONFIG_VERSION if encrypted else 1}",
        f"name = {_toml_value(name)}",
        f'key = "{(key.secret if isinstance(key, EncryptionKey) else key).hex()}"',
        *(["encrypt = true"] if encrypted else []),
        f"link = {_toml_value(link)}",
        f"source = {_toml_value(source)}" if source else '# source = "sampler:"',
        *(f"{setting} = {_toml_value(value)}" for setting, value in choices.items()),
        *(f"# {setting} = {value}" for setting, value in _HINTS.items() if setting not in choices),
    ]
    try:
        return "\n".join([*lines, ""]).encode()
    except UnicodeError:
        raise UnderbeatError("the link and the source must be valid UTF-8 text") from None


def read_local_choices(path: Path, name: str) -> dict[str, Any]:
    """What the config of the node `name` sets besides its identity and link. A new key must not undo those."""
    if (owner := NodeConfig.read(path).name) != name:
        raise UnderbeatError(f"{path} belongs to the node {owner}, not to {name}; move it and its state folder away")
    file, defaults = _parse(path), _File(name, "")
    local = set(_File.__struct_fields__) - {"name", "key", "version", "encrypt", "link"}
    return {key: getattr(file, key) for key in sorted(local) if getattr(file, key) != getattr(defaults, key)}


def _toml_value(value: object) -> str:
    """TOML writes a string, number or truth value as JSON does, except that it also forbids DEL."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _parse(path: Path) -> _File:
    with path.open("rb") as file:
        data = file.read(_MAX_FILE_BYTES + 1)
    if len(data) > _MAX_FILE_BYTES:
        raise UnderbeatError(f"not a node's config: larger than {_MAX_FILE_BYTES} bytes")
    try:
        table = tomllib.loads(data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except UnicodeError:
        raise UnderbeatError("not UTF-8 text; save it as UTF-8") from None
    except (ValueError, RecursionError) as error:
        raise UnderbeatError(f"not valid TOML: {error}") from None
    if isinstance(version := table.get("version"), int) and version > NODE_CONFIG_VERSION:
        raise UnderbeatError(f"config format {version} is unknown here; upgrade Underbeat")
    try:
        return msgspec.convert(table, _File)
    except msgspec.ValidationError as error:
        raise UnderbeatError(f"{error}; `underbeat fleet add` writes a whole file") from None


def _key(text: str) -> bytes:
    try:
        if len(key := bytes.fromhex(text)) == KEY_BYTES:
            return key
    except ValueError:
        pass
    raise UnderbeatError(f"key must be the {2 * KEY_BYTES} hexadecimal digits that `underbeat fleet add` wrote")
