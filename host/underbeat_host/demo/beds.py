"""The demo's beds and their sleepers."""

import math
from dataclasses import dataclass, field

from underbeat_host.lab.simulator import SCENES, Episode, Event, Scene, Simulation, simulate
from underbeat_host.lab.simulator.parameters import Choices
from underbeat_host.server.nights.calendar import NOON_HOUR

SCORED_S = 180  # of signal
QUICK_SPEED = 8  # seconds of signal a second, unless the demo stays
STAY_DURATION_S = 1800  # then the node starts again


@dataclass(frozen=True, slots=True)
class SimulatedResident:
    """How someone's past nights are simulated."""

    name: str
    seed: int  # chooses the body and the radar
    nights: int = 7
    departing_nights: int = 0  # the last ones, which have a faster heart, faster breaths and less rest
    night_hours: float = 8
    rising_hour: float = 6.75
    rising_spread_minutes: float = 20
    awake_spells: int = 1
    exits: int = 1
    breath_holds: int = 3
    body: Choices = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Bed:
    """A simulated bed, and how it reaches the host."""

    name: str
    label: str
    group: str
    sleepers: tuple[SimulatedResident, ...]  # the last one has it now
    episodes: tuple[Episode, ...]  # of its live signal
    on_serial: bool = False
    day_turn_hour: int = NOON_HOUR

    @property
    def link_name(self) -> str:
        return "serial" if self.on_serial else "MQTT"

    def simulate(self, duration_s: float) -> Simulation:
        sleeper = self.sleepers[-1]
        return simulate(Scene("a bed of the demo", body=sleeper.body, episodes=self.episodes), sleeper.seed, duration_s)


# The beds of every demo, whose first minutes are scored.
BEDS = (
    Bed(
        "demo-mqtt",
        "Room 1",
        "east-wing",
        (SimulatedResident("Resident A", seed=1, departing_nights=2),),
        (Episode(Event.TURN, 90, 96), Episode(Event.AWAY, 600, 720), Episode(Event.FIDGET, 1200, 1204)),
    ),
    Bed(
        "demo-serial",
        "Room 2",
        "east-wing",
        (SimulatedResident("Resident B", seed=2, night_hours=7, rising_spread_minutes=110, awake_spells=3, exits=3),),
        (Episode(Event.HOLD, 100, 122), Episode(Event.TURN, 400, 408), Episode(Event.AWAY, 1300, 1480)),
        on_serial=True,
    ),
)
# The beds of a demo that stays.
WARD = (
    *BEDS,
    Bed(
        "demo-uneven",
        "Room 3",
        "east-wing",
        (SimulatedResident("Resident C", seed=3, nights=3, body=SCENES["irregular"].body),),
        (Episode(Event.FIDGET, 300, 304), Episode(Event.TURN, 1000, 1008)),
    ),
    Bed(
        "demo-by-day",
        "Room 4",
        "west-wing",
        (SimulatedResident("Resident D", seed=4, nights=3, night_hours=7, rising_hour=15, exits=0),),
        (Episode(Event.AWAY, -math.inf),),
        day_turn_hour=20,
    ),
    Bed(
        "demo-new",
        "Room 5",
        "west-wing",
        (
            SimulatedResident("Resident E", seed=5, nights=2),
            SimulatedResident("Resident F", seed=6, nights=2, breath_holds=90),
        ),
        (Episode(Event.HOLD, 200, 225), Episode(Event.HOLD, 270, 290), Episode(Event.TURN, 800, 807)),
    ),
)
