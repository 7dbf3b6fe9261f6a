"""A ward of 40 simulated beds, some of them with a past, that can be kept live without any node."""

import msgspec
from sqlalchemy import update

from tests.support.nights import EMPTY, MOVING, ZONE, resting, store
from tests.support.users import ACTOR
from underbeat_host.server.fleet.registry import add_node
from underbeat_host.server.people.residents import move_in
from underbeat_host.server.store.database import now_ms
from underbeat_host.server.store.nodes import get_node
from underbeat_host.server.store.schema import contacts
from underbeat_protocol.reports import pack_vitals
from underbeat_protocol.vitals import Vitals

BED_COUNT = 40
LONG_LABEL = "Room 7, <b>the bed by the window</b> " + "that looks out on the garden " * 5
OUT_OF_BED, STILL, MARKED, SILENT = 3, 5, 9, 12  # the numbers of the beds that differ from the rest


def add_ward(database):
    """Beds 1 to 20 are in the group east, and the others in west. The heart rate of bed N is 90 - N."""
    with database.writing() as connection:
        for number in range(1, BED_COUNT + 1):
            name, label = f"bed-{number}", LONG_LABEL.strip() if number == 7 else f"Room {number}"
            add_node(connection, name, label=label, group="east" if number <= 20 else "west", time_zone=ZONE)
            move_in(connection, get_node(connection, name), f"Resident {number}", 1, ACTOR)
    for day in range(20, 26):
        store(database, f"2025-01-{day}T23:00", (61, resting(80 if day == 25 else 60)), name=f"bed-{MARKED}")


def store_recent_past(database):
    """Its last two minutes lie ahead, so that a slow test finds no gap before the present."""
    start_ms = now_ms() // 60_000 * 60_000 - 40 * 60_000
    store(database, start_ms, (15, resting()), (27, EMPTY), name=f"bed-{OUT_OF_BED}")
    store(database, start_ms, (1, EMPTY), (8, resting()), (1, MOVING), (32, resting()), name=f"bed-{STILL}")


def hear_ward(database):
    """As if every bed but the silent one had just reported."""
    time_ms = now_ms()
    with database.writing() as connection:
        for number in set(range(1, BED_COUNT + 1)) - {SILENT}:
            fields = EMPTY if number == OUT_OF_BED else resting(90 - number)
            report = msgspec.msgpack.encode(pack_vitals(Vitals(1, **fields), time_ms))
            own = update(contacts).where(contacts.c.node_id == get_node(connection, f"bed-{number}").id)
            connection.execute(own.values(last_contact_ms=time_ms, latest_received_ms=time_ms, latest_report=report))
