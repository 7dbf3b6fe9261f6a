"""Settings: their history, changing them, and going back."""

import json
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Path, Query, Request
from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import Connection, select

from underbeat_host.server.fleet import rollouts
from underbeat_host.server.fleet.assignments import parse_stages, parse_value
from underbeat_host.server.fleet.configs import Origin, read_history
from underbeat_host.server.fleet.registry import choose_nodes
from underbeat_host.server.store import schema
from underbeat_host.server.store.nodes import Node
from underbeat_host.server.web.api.common import Host, find_bed
from underbeat_protocol.errors import UnderbeatError

_MAX_ID = 2**31 - 1
Before = Annotated[int, Query(ge=1, le=_MAX_ID)]
Limit = Annotated[int, Query(ge=1, le=100)]

router = APIRouter(tags=["config"])


class _Choice(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    beds: list[str] = []
    group: str | None = None
    all: bool = False
    note: str = ""

    def nodes(self, connection: Connection) -> list[Node]:
        if bool(self.beds) + (self.group is not None) + self.all != 1:
            raise UnderbeatError("choose beds in one way: with `beds`, `group` or `all`")
        return choose_nodes(connection, self.beds, self.group, self.all)


class Change(_Choice):
    """New settings for `beds`, a `group` or `all`. A value may be text as in `fleet set`; null is the default."""

    settings: Annotated[dict[str, Any], Field(min_length=1, max_length=50)]
    stages: Annotated[str | None, Field(description="as in `1,25%`; without it, every bed changes at once")] = None
    soak_s: Annotated[float, Field(allow_inf_nan=False)] = rollouts.DEFAULT_SOAK_S


class Rollback(_Choice):
    """Undo the last change of `beds`, a `group` or `all`, or return one bed to a version."""

    to_version: int | None = None


@dataclass(frozen=True, slots=True)
class Outcome:
    """The version now wanted of each bed, or else the rollout that has begun."""

    wanted_versions: dict[str, int]
    rollout_id: int | None = None


@dataclass(frozen=True, slots=True)
class Version:
    """One entry of a history. `applied_ms` is the node's acknowledgement."""

    version: int
    overrides: dict[str, Any]
    created_ms: int
    author: str
    note: str
    rollout_id: int | None
    applied_ms: int | None
    refusal: str | None


@dataclass(frozen=True, slots=True)
class Config:
    """The wanted settings, and a page of versions, newest first. Pass `next_before` as `before` for the next."""

    wanted_version: int
    settings: dict[str, Any]
    overrides: dict[str, Any]
    versions: list[Version]
    next_before: int | None


@dataclass(frozen=True, slots=True)
class Rollouts:
    """A page of rollouts, newest first. Pass `next_before` as `before` for the next."""

    rollouts: list[rollouts.Rollout]
    next_before: int | None


@router.get("/beds/{name}/config")
def read_config(host: Host, name: str, before: Before = _MAX_ID, limit: Limit = 20) -> Config:
    """A bed's settings and their history."""
    with host.database.reading() as connection:
        history = read_history(connection, find_bed(connection, name).id)
    rest = [entry for entry in reversed(history) if entry.version < before]
    versions = [
        Version(e.version, e.overrides, e.created_ms, e.author, e.note, e.rollout_id, e.applied_ms, e.refusal)
        for e in rest[:limit]
    ]
    wanted, next_before = history[-1], versions[-1].version if len(rest) > limit else None
    return Config(wanted.version, wanted.settings.to_mapping(), wanted.overrides, versions, next_before)


@router.post("/config/changes")
def change_config(host: Host, request: Request, change: Change) -> Outcome:
    """Change all the chosen beds or none."""
    try:
        json.dumps(change.settings, ensure_ascii=False).encode()
    except (UnicodeEncodeError, RecursionError):
        raise UnderbeatError("the settings hold broken text, or are nested too deeply") from None
    settings = {
        name: parse_value(name, value) if isinstance(value, str) else value for name, value in change.settings.items()
    }
    origin = Origin(request.state.user, change.note)
    with host.database.writing() as connection:
        chosen = change.nodes(connection)
        if change.stages is None:
            return Outcome(rollouts.set_settings(connection, chosen, settings, origin))
        sizes = parse_stages(change.stages, len(chosen))
        return Outcome({}, rollouts.start_rollout(connection, chosen, settings, origin, sizes, change.soak_s))


@router.post("/config/rollbacks")
def roll_back_config(host: Host, request: Request, rollback: Rollback) -> Outcome:
    """A running rollout that any of the beds is part of is undone whole."""
    origin = Origin(request.state.user, rollback.note)
    with host.database.writing() as connection:
        chosen = rollback.nodes(connection)
        if rollback.to_version is not None and len(chosen) > 1:
            raise UnderbeatError("each bed counts its own versions, so `to_version` takes a single bed")
        return Outcome(rollouts.roll_back(connection, chosen, origin, rollback.to_version))


@router.get("/rollouts")
def list_rollouts(host: Host, before: Before = _MAX_ID, limit: Limit = 20) -> Rollouts:
    """Staged changes, with where each bed stands."""
    ids = schema.rollouts.c.id
    with host.database.reading() as connection:
        found = connection.scalars(select(ids).where(ids < before).order_by(ids.desc()).limit(limit + 1)).all()
        page = [rollout for each in found[:limit] for rollout in rollouts.read_rollouts(connection, each)]
    return Rollouts(page, found[limit - 1] if len(found) > limit else None)


@router.post("/rollouts/{rollout_id}/stop")
def stop_rollout(host: Host, request: Request, rollout_id: Annotated[int, Path(ge=1, le=_MAX_ID)]) -> rollouts.Rollout:
    """Stop a running rollout, and undo it on every bed that it reached."""
    with host.database.writing() as connection:
        # Locked first, or a rollout that ends just now would have one bed rolled back alone.
        row = select(schema.rollouts.c.state).where(schema.rollouts.c.id == rollout_id).with_for_update()
        state = connection.scalar(row)
        if state is None:
            raise HTTPException(404, f"there is no rollout {rollout_id}")
        members = list(rollouts.read_rollouts(connection, rollout_id)[0].progress)
        if state != rollouts.RolloutState.RUNNING or not members:
            raise HTTPException(409, f"rollout {rollout_id} has ended")
        rollouts.roll_back(connection, choose_nodes(connection, members[:1]), Origin(request.state.user))
        return rollouts.read_rollouts(connection, rollout_id)[0]
