"""Who lived in a bed, and when."""

from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import Connection, select, update

from underbeat_host.server.store.nodes import Node
from underbeat_host.server.store.schema.people import residents
from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.reports import MAX_TIME_MS

ERASED_NAME = "(erased)"


@dataclass(frozen=True, slots=True)
class Resident:
    """One person's time in one bed. `moved_out_ms` is None while they live there."""

    id: int
    name: str
    moved_in_ms: int
    moved_out_ms: int | None
    number: int = 1  # counts the residents of this bed alone, so unlike `id` it tells nothing about other beds

    @property
    def span_ms(self) -> tuple[int, int]:
        """The start, and the end that is not included."""
        return self.moved_in_ms, MAX_TIME_MS if self.moved_out_ms is None else self.moved_out_ms


@dataclass(frozen=True, slots=True)
class Occupancy:
    """A span of time in which a bed did not change hands. `resident` is None if nobody was entered for it."""

    start_ms: int
    end_ms: int
    resident: Resident | None


def read_residents(connection: Connection, node_id: int) -> list[Resident]:
    """A bed's residents, the earliest first."""
    query = select(residents).where(residents.c.node_id == node_id).order_by(residents.c.moved_in_ms, residents.c.id)
    rows = enumerate(connection.execute(query), 1)
    return [Resident(row.id, row.name, row.moved_in_ms, row.moved_out_ms, number) for number, row in rows]


def present_resident_names(connection: Connection) -> dict[int, str]:
    """The names of those who have not moved out, by node id."""
    query = select(residents.c.node_id, residents.c.name).where(residents.c.moved_out_ms.is_(None))
    return {row.node_id: row.name for row in connection.execute(query)}


def occupancy_at(bed_residents: Sequence[Resident], time_ms: int) -> Occupancy:
    """Whose bed it was at a moment, given `read_residents`. A bed without residents has one span for all time."""
    start_ms = 0
    for resident in bed_residents:
        moved_in_ms, moved_out_ms = resident.span_ms
        if time_ms < moved_in_ms:
            return Occupancy(start_ms, moved_in_ms, None)
        if time_ms < moved_out_ms:
            return Occupancy(moved_in_ms, moved_out_ms, resident)
        start_ms = moved_out_ms
    return Occupancy(start_ms, MAX_TIME_MS, None)


def find_resident(connection: Connection, node: Node, name_or_number: str) -> Resident:
    """A resident of this bed, by name in any letter case, or by the number that `underbeat resident list` shows."""
    known, wanted = read_residents(connection, node.id), " ".join(name_or_number.split()).casefold()
    found = [each for each in known if str(each.number) == wanted] or [
        each for each in known if each.name.casefold() == wanted
    ]
    if not found:
        raise UnderbeatError(
            f"{node.name} has no resident {name_or_number[:80]!r}; `underbeat resident list` shows them"
        )
    if len(found) > 1:
        numbers = " or ".join(str(each.number) for each in found)
        raise UnderbeatError(f"{len(found)} residents of {node.name} have that name; give the number {numbers}")
    return found[0]


def erase_name(connection: Connection, resident: Resident) -> None:
    """Forget who a resident was. The dates stay, so that the times before and after them never join up."""
    connection.execute(update(residents).where(residents.c.id == resident.id).values(name=ERASED_NAME))
