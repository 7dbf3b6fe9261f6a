"""The demo's two sleepers."""

from dataclasses import dataclass

from underbeat_host.lab.simulator import Episode, Event, Scene, Simulation, simulate

SCORED_S = 180  # of signal
QUICK_SPEED = 8  # seconds of signal a second, unless the demo stays
STAY_DURATION_S = 1800  # then the node starts again


@dataclass(frozen=True, slots=True)
class Bed:
    """A simulated bed, and how it reaches the host."""

    name: str
    on_serial: bool
    seed: int
    departing_nights: int
    episodes: tuple[Episode, ...]

    @property
    def link_name(self) -> str:
        return "serial" if self.on_serial else "MQTT"

    def simulate(self, duration_s: float) -> Simulation:
        return simulate(Scene("a bed of the demo", episodes=self.episodes), self.seed, duration_s)


BEDS = (
    Bed(
        "demo-mqtt",
        on_serial=False,
        seed=1,
        departing_nights=2,
        episodes=(Episode(Event.TURN, 90, 96), Episode(Event.AWAY, 600, 720), Episode(Event.FIDGET, 1200, 1204)),
    ),
    Bed(
        "demo-serial",
        on_serial=True,
        seed=2,
        departing_nights=0,
        episodes=(Episode(Event.HOLD, 100, 122), Episode(Event.TURN, 400, 408), Episode(Event.AWAY, 1300, 1480)),
    ),
)
