"""Who lives in a bed, and who did before."""

from dataclasses import dataclass, replace
from typing import Annotated

from fastapi import APIRouter, HTTPException
from pydantic import Field
from sqlalchemy import Connection

from underbeat_host.server.people import residents
from underbeat_host.server.people.residents import parse_move_time
from underbeat_host.server.store.nodes import Node
from underbeat_host.server.store.residents import Resident, read_residents
from underbeat_host.server.web.api.common import CurrentActor, Host, StrictBody, find_bed

LocalTime = Annotated[str | None, Field(description="as in 2026-03-28 or 2026-03-28T15:30, in the bed's time zone")]

router = APIRouter(tags=["people"])


@dataclass(frozen=True, slots=True)
class BedResident:
    """`number` counts the residents of this bed from 1. `moved_out_ms` is null while they live there."""

    number: int
    name: str
    moved_in_ms: int
    moved_out_ms: int | None


@dataclass(frozen=True, slots=True)
class BedResidents:
    """All residents of a bed, the earliest first."""

    residents: list[BedResident]


class MoveIn(StrictBody):
    """A new resident. Without `moved_in`, they move in now."""

    name: str
    moved_in: LocalTime = None


class MoveOut(StrictBody):
    """Without `moved_out`, the resident moves out now."""

    moved_out: LocalTime = None


class ResidentCorrection(StrictBody):
    """A field that is left out stays as it is. A `moved_out` of null means that the resident still lives there."""

    name: str | None = None
    moved_in: LocalTime = None
    moved_out: LocalTime = None


@router.get("/beds/{name}/residents")
def list_residents(host: Host, name: str) -> BedResidents:
    """The present resident and the earlier ones."""
    with host.database.reading() as connection:
        return _listing(connection, find_bed(connection, name))


@router.post("/beds/{name}/residents")
def move_resident_in(host: Host, actor: CurrentActor, name: str, move: MoveIn) -> BedResidents:
    """Give the bed to someone new, who starts without a baseline or a template. Whoever lives there moves out."""
    with host.database.writing() as connection:
        node = find_bed(connection, name)
        residents.move_in(connection, node, move.name, parse_move_time(move.moved_in, node), actor)
        return _listing(connection, node)


@router.post("/beds/{name}/move-out")
def move_resident_out(host: Host, actor: CurrentActor, name: str, move: MoveOut) -> BedResidents:
    """Leave the bed without a resident."""
    with host.database.writing() as connection:
        node = find_bed(connection, name)
        residents.move_out(connection, node, parse_move_time(move.moved_out, node), actor)
        return _listing(connection, node)


@router.patch("/beds/{name}/residents/{number}")
def edit_resident(
    host: Host, actor: CurrentActor, name: str, number: int, correction: ResidentCorrection
) -> BedResidents:
    """Correct a resident's name or dates."""
    with host.database.writing() as connection:
        node = find_bed(connection, name)
        resident = numbered_resident(connection, node, number)
        if correction.name is not None:
            resident = replace(resident, name=correction.name)
        if correction.moved_in is not None:
            resident = replace(resident, moved_in_ms=parse_move_time(correction.moved_in, node))
        if "moved_out" in correction.model_fields_set:
            text = correction.moved_out
            resident = replace(resident, moved_out_ms=None if text is None else parse_move_time(text, node))
        residents.correct_resident(connection, node, resident, actor)
        return _listing(connection, node)


@router.delete("/beds/{name}/residents/{number}")
def remove_resident(host: Host, actor: CurrentActor, name: str, number: int) -> BedResidents:
    """Undo the latest move-in, if it was a mistake. No measurement is deleted."""
    with host.database.writing() as connection:
        node = find_bed(connection, name)
        residents.remove_resident(connection, node, numbered_resident(connection, node, number), actor)
        return _listing(connection, node)


def numbered_resident(connection: Connection, node: Node, number: int) -> Resident:
    """Or else 404."""
    for resident in read_residents(connection, node.id):
        if resident.number == number:
            return resident
    raise HTTPException(404, f"{node.name} has no resident with that number")


def _listing(connection: Connection, node: Node) -> BedResidents:
    known = read_residents(connection, node.id)
    return BedResidents([BedResident(each.number, each.name, each.moved_in_ms, each.moved_out_ms) for each in known])
