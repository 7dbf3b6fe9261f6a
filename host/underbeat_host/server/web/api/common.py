"""What the routes share."""

import asyncio
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from pydantic import BaseModel, ConfigDict
from sqlalchemy import Connection

from underbeat_host.server.nights.last_night import LastNights
from underbeat_host.server.people.audit import Actor
from underbeat_host.server.people.users import User
from underbeat_host.server.store.database import Database
from underbeat_host.server.store.nodes import Node, get_node, list_nodes
from underbeat_host.server.web.guard import client_address
from underbeat_host.server.web.logins import Logins
from underbeat_protocol.errors import UnderbeatError


@dataclass(frozen=True, slots=True)
class Problem:
    """Why a request was refused."""

    detail: str


class StrictBody(BaseModel):
    """A request's body. A misspelt field or a wrong type is an error."""

    model_config = ConfigDict(extra="forbid", strict=True)


@dataclass(frozen=True, slots=True)
class Shared:
    """One application's state."""

    database: Database
    logins: Logins
    last_nights: LastNights = field(default_factory=LastNights)
    # Slow requests wait for a turn, so that they leave threads free for the live values.
    slow_turns: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(2))
    download_turns: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(1))


async def _shared(request: Request) -> Shared:
    shared: Shared = request.app.state.shared
    return shared


async def _user(request: Request) -> User:
    user: User = request.state.user
    return user


async def _actor(request: Request) -> Actor:
    return Actor(request.state.user.name, client_address(request))


Host = Annotated[Shared, Depends(_shared)]
CurrentUser = Annotated[User, Depends(_user)]
CurrentActor = Annotated[Actor, Depends(_actor)]


async def take_slow_turn(host: Host) -> AsyncIterator[None]:
    """A dependency for routes that may take a second or more."""
    async with host.slow_turns:
        yield


def find_bed(connection: Connection, name: str) -> Node:
    """Or else 404. The access rules have already checked the bed that a route's path names."""
    try:
        return get_node(connection, name)
    except UnderbeatError:
        raise HTTPException(404, no_such_bed(name)) from None


def find_visible_bed(connection: Connection, user: User, name: str) -> Node:
    """A hidden bed gets the same answer as one that does not exist."""
    if user.sees(node := find_bed(connection, name)):
        return node
    raise HTTPException(404, no_such_bed(name))


def no_such_bed(name: str) -> str:
    """The message for a bed that is hidden or does not exist."""
    return f"no node is named {name[:80]!r}; `underbeat fleet list` shows them"


def visible_beds(connection: Connection, user: User) -> list[Node]:
    """The beds that a user may know of, by name."""
    return [node for node in list_nodes(connection) if user.sees(node)]
