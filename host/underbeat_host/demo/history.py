"""Past nights for a simulated bed. Every second of them is the core's answer to the simulator's samples."""

import dataclasses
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
from underbeat_host.lab.simulator import SCENES, Episode, Event, Simulation, simulate
from underbeat_host.server.store.database import Database, now_ms
from underbeat_host.server.store.ledger import Ledger
from underbeat_host.server.store.nodes import get_node
from underbeat_protocol.boots import next_boot
from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.reports import Report, pack_vitals

_SAMPLE_RATE_HZ = 50
_RISING_TIME = time(6, 45)
_RISING_SPREAD_S = 1500
_REPORTS_PER_COMMIT = 3600  # few enough to hold up no running host
_MOST_THREADS = 4


@dataclass(frozen=True, slots=True)
class Night:
    """One night that is yet to be simulated."""

    node_id: int
    boot: int
    start_ms: int
    duration_s: int
    sleeper_seed: int
    number: int  # from 1, the oldest
    departure: float  # 0 for a usual night, 1 for the furthest from it


def plan_nights(
    database: Database,
    node_name: str,
    seed: int,
    nights: int = 7,
    departing_nights: int = 2,
    night_hours: float = 8,
    before_ms: int | None = None,
) -> list[Night]:
    """Enter each night as a boot, so that they come before a node that starts while they are still simulated.

    The seed chooses the sleeper, whose last `departing_nights` have a faster heart, faster breaths and less rest.
    """
    rng, planned, boot = np.random.default_rng(seed), [], None
    with database.writing() as connection:
        node = get_node(connection, node_name)
        if not node.simulated:
            raise UnderbeatError(f"{node.name} is a real bed; simulated nights go only to a simulated one")
        zone, ledger = ZoneInfo(node.time_zone), Ledger(connection, [])
        present = datetime.fromtimestamp((now_ms() if before_ms is None else before_ms) / 1000, zone)
        last_morning = datetime.combine(present.date(), _RISING_TIME, zone)
        if last_morning + timedelta(seconds=_RISING_SPREAD_S) > present:
            last_morning -= timedelta(days=1)
        for number in range(1, nights + 1):
            morning = last_morning - timedelta(days=nights - number)
            end_s = round(morning.timestamp() + rng.uniform(-_RISING_SPREAD_S, _RISING_SPREAD_S))
            duration_s = round(3600 * night_hours * rng.uniform(0.94, 1.02))
            departure = max(0, number - nights + departing_nights) / max(departing_nights, 1)
            boot = next_boot(boot, secrets.randbits(40))
            ledger.boot_id(node.id, boot)
            planned.append(Night(node.id, boot, 1000 * (end_s - duration_s), duration_s, seed, number, departure))
    return planned


def store_nights(
    database: Database,
    nights: Sequence[Night],
    stop: threading.Event,
    on_stored: Callable[[Night], object] = lambda night: None,
) -> None:
    """Simulate and store nights, several at once, until they are done or `stop` is set."""

    def store(night: Night) -> None:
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


def _measure(night: Night, stop: threading.Event) -> list[Report]:
    if stop.is_set():
        return []
    simulation = _simulate(night)
    pipeline, reports, before = Pipeline(simulation.front_end, simulation.settings), [], None
    for block in simulation.blocks():
        if stop.is_set():
            return []
        for vitals in pipeline.feed(block):
            reports.append(pack_vitals(vitals, night.start_ms + 1000 * vitals.time_s, config_version=1, before=before))
            before = vitals
    return reports


def _simulate(night: Night) -> Simulation:
    usual = simulate("adult", night.sleeper_seed, 1)
    rng = np.random.default_rng([night.sleeper_seed, night.number])
    body, departure = dataclasses.asdict(usual.body), night.departure
    heart_bpm = body["heart_rate_bpm"] + rng.uniform(-1.5, 1.5) + 15 * departure
    body["breathing_rate_bpm"] += rng.uniform(-0.4, 0.4) + 6 * departure
    for name in ("sinus_arrhythmia", "slow_variability"):
        body[name] *= 1 - 0.5 * departure
    # The heart slows towards the middle of the night, and quickens in each 90-minute cycle of sleep.
    times_s = np.arange(0, night.duration_s, 120.0)
    course = 0.04 - 0.08 * np.sin(np.pi * times_s / night.duration_s) + 0.025 * np.sin(2 * np.pi * times_s / 5400)
    fidgets_s = night.duration_s * rng.uniform(0.1, 0.9, round(departure * night.duration_s / 400))
    scene = dataclasses.replace(
        SCENES["night"],
        heart_steps=tuple(zip(times_s.tolist(), (heart_bpm * (1 + course)).tolist(), strict=True)),
        episodes=tuple(Episode(Event.FIDGET, start_s, start_s + 6) for start_s in fidgets_s.tolist()),
    )
    body["heart_rate_bpm"] = heart_bpm
    seed = int(rng.integers(2**31))
    return simulate(scene, seed, night.duration_s, _SAMPLE_RATE_HZ, body=body, radar=dataclasses.asdict(usual.radar))
