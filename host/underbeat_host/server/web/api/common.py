"""What the routes share."""

import asyncio
from dataclasses import dataclass, field
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from sqlalchemy import Connection

from underbeat_host.server.nights.summary import Summaries
from underbeat_host.server.store.database import Database
from underbeat_host.server.store.nodes import Node, get_node
from underbeat_protocol.errors import UnderbeatError


@dataclass(frozen=True, slots=True)
class Problem:
    """Why a request was refused."""

    detail: str


@dataclass(frozen=True, slots=True)
class Shared:
    """One application's state."""

    database: Database
    summaries: Summaries = field(default_factory=Summaries)
    # Weeks of nights take seconds, and must leave threads free for the live values.
    slow_turns: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(2))


async def _shared(request: Request) -> Shared:
    shared: Shared = request.app.state.shared
    return shared


Host = Annotated[Shared, Depends(_shared)]


def find_bed(connection: Connection, name: str) -> Node:
    """Or else 404."""
    try:
        return get_node(connection, name)
    except UnderbeatError as error:
        raise HTTPException(404, str(error)) from error
