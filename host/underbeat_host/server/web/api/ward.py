"""What the overview of the beds shows beside their live values. It changes slowly, so it is asked for less often."""

from dataclasses import dataclass
from itertools import takewhile
from typing import Annotated

from fastapi import APIRouter, Depends, Query

from underbeat_host.server.nights.last_night import LastNight
from underbeat_host.server.store.spells import Spell, read_spell
from underbeat_host.server.web.api.common import CurrentUser, Host, take_slow_turn, visible_beds

Limit = Annotated[int, Query(ge=1, le=200)]

router = APIRouter(tags=["beds"], dependencies=[Depends(take_slow_turn)])


@dataclass(frozen=True, slots=True)
class Spells:
    """By bed name. Pass `next_after` as `after` for the next page."""

    beds: dict[str, Spell]
    next_after: str | None


@dataclass(frozen=True, slots=True)
class LastNightsPage:
    """By bed name; null where the present resident has no night yet. Pass `next_after` as `after` for the next page."""

    beds: dict[str, LastNight | None]
    next_after: str | None


@router.get("/spells")
def list_spells(host: Host, user: CurrentUser, after: str = "", limit: Limit = 50) -> Spells:
    """How long each bed has been occupied or empty, and when its sleeper last made a large movement."""
    with host.database.reading() as connection:
        rest = [node for node in visible_beds(connection, user) if node.name > after]
        spells = {node.name: read_spell(connection, node) for node in rest[:limit]}
    return Spells(spells, rest[limit - 1].name if len(rest) > limit else None)


@router.get("/last-nights")
def list_last_nights(host: Host, user: CurrentUser, after: str = "", limit: Limit = 50) -> LastNightsPage:
    """Each bed's latest night with its marks. A page ends early if the nights take long to work out."""
    with host.database.reading() as connection:
        rest = [node for node in visible_beds(connection, user) if node.name > after]
        found = host.last_nights.get(connection, rest[:limit])
    done = list(takewhile(lambda node: node.id in found, rest))
    next_after = max((node.name for node in done), default=after) if len(done) < len(rest) else None
    return LastNightsPage({node.name: found[node.id] for node in done}, next_after)
