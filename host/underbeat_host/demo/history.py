"""Past nights for a simulated bed. Every second of them is the core's answer to the simulator's samples."""

import os
import secrets
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from underbeat_edge.pipeline import Pipeline
from underbeat_host.demo.beds import SimulatedResident
from underbeat_host.demo.sleepers import simulate_night
from underbeat_host.server.nights.calendar import Night
from underbeat_host.server.people.audit import Actor
from underbeat_host.server.people.residents import move_in
from underbeat_host.server.store.database import Database, now_ms
from underbeat_host.server.store.ledger import Ledger
from underbeat_host.server.store.nodes import get_node
from underbeat_protocol.boots import next_boot
from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.reports import Report, pack_vitals

_REPORTS_PER_COMMIT = 3600  # few enough to hold up no running host
_MOST_THREADS = 4


@dataclass(frozen=True, slots=True)
class PlannedNight:
    """One night that is yet to be simulated."""

    node_id: int
    boot: int
    start_ms: int
    duration_s: int
    stored_s: int  # less than its duration if it is still going on
    sleeper: SimulatedResident
    age: int  # 0 for the bed's last night, and -1 for one that has begun since
    departure: float  # 0 for a usual night, 1 for the furthest from it


def plan_nights(
    database: Database, node_name: str, sleepers: Sequence[SimulatedResident], before_ms: int | None = None
) -> list[PlannedNight]:
    """Move each sleeper in, and enter each night as a boot.

    The nights then come before a node that starts while they are still being simulated.
    """
    planned: list[PlannedNight] = []
    with database.writing() as connection:
        node = get_node(connection, node_name)
        if not node.simulated:
            raise UnderbeatError(f"{node.name} is a real bed; simulated nights go only to a simulated one")
        zone, ledger, boot = ZoneInfo(node.time_zone), Ledger(connection, []), None
        present = datetime.fromtimestamp((now_ms() if before_ms is None else before_ms) / 1000, zone)
        midnight = datetime.combine(present.date(), time(), zone)
        if midnight + timedelta(hours=sleepers[-1].rising_hour, minutes=sleepers[-1].rising_spread_minutes) > present:
            midnight -= timedelta(days=1)
        age = sum(sleeper.nights for sleeper in sleepers)
        for sleeper in sleepers:
            rng = np.random.default_rng(sleeper.seed)
            for nights_left in reversed(range(-1 if sleeper is sleepers[-1] else 0, sleeper.nights)):
                age -= 1
                late_minutes = sleeper.rising_spread_minutes * rng.uniform(-1, 1)
                rising = midnight + timedelta(days=-age, hours=sleeper.rising_hour, minutes=late_minutes)
                duration_s = round(3600 * sleeper.night_hours * rng.uniform(0.94, 1.02))
                start_ms = 1000 * (round(rising.timestamp()) - duration_s)
                if (stored_s := min(duration_s, int(present.timestamp()) - start_ms // 1000)) <= 0:
                    break
                if nights_left == sleeper.nights - 1:
                    day = Night.at(start_ms, node.time_zone, node.day_turn_hour)
                    move_in(connection, node, sleeper.name, day.start_ms, Actor("demo"))
                departure = max(0, sleeper.departing_nights - max(nights_left, 0)) / max(sleeper.departing_nights, 1)
                boot = next_boot(boot, secrets.randbits(40))
                ledger.boot_id(node.id, boot)
                planned.append(PlannedNight(node.id, boot, start_ms, duration_s, stored_s, sleeper, age, departure))
    return planned


def store_nights(
    database: Database,
    nights: Sequence[PlannedNight],
    stop: threading.Event,
    on_stored: Callable[[PlannedNight], object] = lambda night: None,
) -> None:
    """Simulate and store nights, several at once, until they are done or `stop` is set."""

    def store(night: PlannedNight) -> None:
        reports = _measure(night, stop)
        for first in range(0, len(reports), _REPORTS_PER_COMMIT):
            with database.writing() as connection:
                ledger = Ledger(connection, [night.boot])
                ledger.add_reports(night.node_id, night.boot, reports[first : first + _REPORTS_PER_COMMIT])
                ledger.flush()
        if reports:
            on_stored(night)

    # Threads suffice, because the core and NumPy let go of the interpreter's lock.
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        try:
            list(pool.map(store, nights))
        except BaseException:
            stop.set()
            raise


def _measure(night: PlannedNight, stop: threading.Event) -> list[Report]:
    if stop.is_set():
        return []
    simulation, _ = simulate_night(night.sleeper, night.age + 1, night.duration_s, night.departure)
    pipeline, reports, before = Pipeline(simulation.front_end, simulation.settings), [], None
    for block in simulation.blocks():
        if stop.is_set():
            return []
        for vitals in pipeline.feed(block):
            reports.append(pack_vitals(vitals, night.start_ms + 1000 * vitals.time_s, config_version=1, before=before))
            before = vitals
        if len(reports) >= night.stored_s:
            break
    return reports[: night.stored_s]
