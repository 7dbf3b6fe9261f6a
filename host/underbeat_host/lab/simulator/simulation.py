"""Put a scene, a seed and a radar together."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from underbeat_host.common.arrays import Floats
from underbeat_host.lab.simulator.heart import describe_beats, ecg_mv
from underbeat_host.lab.simulator.parameters import Body, Choices, Radar, draw
from underbeat_host.lab.simulator.receiver import Receiver
from underbeat_host.lab.simulator.rhythms import Breaths, beat_times
from underbeat_host.lab.simulator.room import Curtain, Fan
from underbeat_host.lab.simulator.scenes import SCENES, Scene
from underbeat_host.lab.simulator.signals import Waveform
from underbeat_host.lab.simulator.sleeper import Sleeper, SleeperEcho
from underbeat_host.lab.simulator.timeline import Schedule, night_episodes
from underbeat_host.lab.simulator.truth import Truth, find_truth
from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.front_end import FrontEnd
from underbeat_protocol.settings import Settings

MAX_DURATION_S = 7 * 24 * 3600
ECG_RATE_HZ = 250.0
_BLOCK_SAMPLES = 12_000  # small enough to stay in the cache
_SHORTEST_GIVEN_INTERVAL_S = 0.1


class _Stream(IntEnum):
    """Each part has random numbers of its own, so that changing one leaves the others alone. Only append."""

    BODY = 0
    RADAR = 1
    EPISODES = 2
    RHYTHMS = 3
    CHEST = 4
    PARTNER = 5
    PARTNER_CHEST = 6
    FAN = 7
    CURTAIN = 8
    RECEIVER = 9
    ECG = 10


def _rng(seed: int, stream: _Stream) -> np.random.Generator:
    return np.random.default_rng([seed, stream])


@dataclass(frozen=True, slots=True)
class Block:
    """Consecutive samples, with the motion that made them."""

    time_s: Floats
    iq: Floats  # ADC counts of shape (n, 2); NaN while the ADC is silent
    displacement_mm: Floats  # of the sleeper's chest; 0 while out of bed
    heart_mm: Floats  # the heart's part of it


@dataclass(frozen=True)
class Simulation:
    """One run of a scene. Samples are made when asked for, and are the same each time."""

    scene: Scene
    seed: int
    duration_s: float
    front_end: FrontEnd
    radar: Radar
    sleeper: Sleeper
    partner: Sleeper | None

    @property
    def body(self) -> Body:
        return self.sleeper.body

    @property
    def settings(self) -> Settings:
        """The defaults for this kind of sleeper."""
        return Settings(profile=self.scene.profile)

    @cached_property
    def truth(self) -> Truth:
        return find_truth(self.sleeper, self.duration_s)

    def blocks(self) -> Iterator[Floats]:
        """I/Q counts, ready for `Pipeline.feed`."""
        return (block.iq for block in self.detailed_blocks())

    def samples(self) -> Floats:
        """All I/Q counts in one array."""
        return np.concatenate(list(self.blocks()))

    def displacement_mm(self) -> Floats:
        """The chest's true displacement at every sample."""
        return np.concatenate([block.displacement_mm for block in self.detailed_blocks()])

    def detailed_blocks(self) -> Iterator[Block]:
        rate_hz, seed, radar = self.front_end.sample_rate_hz, self.seed, self.radar
        assert self.front_end.mm_per_rad is not None
        rad_per_mm = 1 / self.front_end.mm_per_rad
        chest = SleeperEcho(self.sleeper, rate_hz, rad_per_mm, _rng(seed, _Stream.CHEST))
        partner = self.partner and SleeperEcho(self.partner, rate_hz, rad_per_mm, _rng(seed, _Stream.PARTNER_CHEST))
        partner_gain = self.scene.partner_echo * np.exp(2j * np.pi * _rng(seed, _Stream.PARTNER_CHEST).random())
        fan = Fan(_rng(seed, _Stream.FAN), self.duration_s, rad_per_mm)
        curtain = Curtain(_rng(seed, _Stream.CURTAIN), self.duration_s, rad_per_mm, rate_hz)
        receiver = Receiver(radar, self.sleeper.timeline, self.duration_s, rate_hz, _rng(seed, _Stream.RECEIVER))
        for time_s in self._times(rate_hz):
            echo, displacement_mm, heart_mm = chest.render(time_s)
            if partner:
                echo += partner_gain * partner.render(time_s)[0]
            if radar.fan_echo:
                echo += radar.fan_echo * fan.render(time_s)
            if radar.curtain_echo:
                echo += radar.curtain_echo * curtain.render(time_s)
            yield Block(time_s, receiver.sample(time_s, echo), displacement_mm, heart_mm)

    def ecg_blocks(self, sample_rate_hz: float = ECG_RATE_HZ) -> Iterator[Floats]:
        """The sleeper's ECG in millivolts, on the radar's clock. It is worn out of bed too."""
        rng = _rng(self.seed, _Stream.ECG)
        for time_s in self._times(sample_rate_hz):
            if len(self.truth.beat_times_s):
                yield ecg_mv(time_s, sample_rate_hz, self.sleeper.beats, self.sleeper.breaths, rng)
            else:
                yield 0.015 * rng.standard_normal(len(time_s))

    def ecg(self, sample_rate_hz: float = ECG_RATE_HZ) -> Floats:
        """The whole ECG in one array."""
        return np.concatenate(list(self.ecg_blocks(sample_rate_hz)))

    def _times(self, sample_rate_hz: float) -> Iterator[Floats]:
        count = round(self.duration_s * sample_rate_hz)
        for first in range(0, count, _BLOCK_SAMPLES):
            yield np.arange(first, min(first + _BLOCK_SAMPLES, count)) / sample_rate_hz


def simulate(
    scene: str | Scene,
    seed: int = 0,
    duration_s: float | None = None,
    sample_rate_hz: float = 100,
    *,
    carrier_ghz: float = 24,
    body: Choices | None = None,
    radar: Choices | None = None,
    beat_times_s: ArrayLike | None = None,
    heart_motion: Waveform | None = None,
) -> Simulation:
    """Set up a scene, by name or by recipe.

    `body` and `radar` fix fields of `Body` and `Radar` that the seed would draw. `beat_times_s` takes the place of the
    modelled rhythm, and `heart_motion` (in millimetres) of the modelled pulse; with that alone, no beats are known.
    Either sets the duration unless one is given.
    """
    if isinstance(scene, str):
        if scene not in SCENES:
            raise UnderbeatError(f"no scene is named {scene!r}; the scenes are {', '.join(SCENES)}")
        scene = SCENES[scene]
    if seed < 0:
        raise UnderbeatError(f"the seed must be 0 or more, not {seed}")
    front_end = FrontEnd(sample_rate_hz, carrier_ghz=carrier_ghz)
    given_s = None if beat_times_s is None else _checked_beats(beat_times_s)
    if heart_motion is not None:
        if not np.isfinite(heart_motion.values).all():
            raise UnderbeatError("the heart's displacement has gaps; give a value for every sample")
        given_s = np.empty(0) if given_s is None else given_s
        natural_s = heart_motion.duration_s
    else:
        natural_s = scene.duration_s if given_s is None else float(np.ceil(given_s[-1] + 0.001))
    duration_s = natural_s if duration_s is None else duration_s
    if not 1 <= duration_s <= MAX_DURATION_S:
        raise UnderbeatError(f"the duration must be between 1 s and 7 days, not {duration_s:g} s")

    own_body = draw(Body, _rng(seed, _Stream.BODY), {**scene.body, **(body or {})})
    extra = night_episodes(_rng(seed, _Stream.EPISODES), duration_s) if scene.restless else []
    timeline = Schedule([*scene.episodes, *extra])
    sleeper = _sleeper(own_body, timeline, scene, duration_s, _rng(seed, _Stream.RHYTHMS), given_s, heart_motion)
    partner = None
    if scene.partner_echo:
        rng = _rng(seed, _Stream.PARTNER)
        partner = _sleeper(draw(Body, rng, {}), Schedule([]), SCENES["adult"], duration_s, rng, None, None)
    own_radar = draw(Radar, _rng(seed, _Stream.RADAR), {**scene.radar, **(radar or {})})
    return Simulation(scene, seed, duration_s, front_end, own_radar, sleeper, partner)


def _sleeper(
    body: Body,
    timeline: Schedule,
    scene: Scene,
    duration_s: float,
    rng: np.random.Generator,
    beats_s: Floats | None,
    heart_motion: Waveform | None,
) -> Sleeper:
    breath_rng, rhythm_rng, strength_rng = rng.spawn(3)
    breaths = Breaths(body, timeline, scene.breathing_steps, duration_s, breath_rng)
    if beats_s is None:
        beats_s = beat_times(body, breaths, timeline, scene.heart_steps, duration_s, rhythm_rng)
    return Sleeper(body, timeline, breaths, describe_beats(beats_s, body, breaths, strength_rng), heart_motion)


def _checked_beats(times_s: ArrayLike) -> Floats:
    beats_s = np.asarray(times_s, dtype=np.float64)
    if beats_s.ndim != 1 or len(beats_s) < 2 or not np.isfinite(beats_s).all() or beats_s[0] < 0:
        raise UnderbeatError("give at least two beat times, in seconds from the start")
    if (close := np.flatnonzero(np.diff(beats_s) < _SHORTEST_GIVEN_INTERVAL_S)).size:
        before_s, after_s = beats_s[close[0] : close[0] + 2]
        raise UnderbeatError(f"beat times must rise by 0.1 s or more, but {after_s:g} follows {before_s:g}")
    return beats_s
