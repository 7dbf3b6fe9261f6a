"""A body as the radar sees it: chest, belly, limbs and the parts that lie still."""

from dataclasses import dataclass

import numpy as np

from underbeat_host.common.arrays import Floats
from underbeat_host.lab.simulator.heart import Beats, Pulse
from underbeat_host.lab.simulator.parameters import Body
from underbeat_host.lab.simulator.rhythms import Breaths
from underbeat_host.lab.simulator.signals import Echo, Waveform, low_pass_noise, phasor, smooth_step
from underbeat_host.lab.simulator.timeline import BED_EXIT_S, Schedule

_SWAY_CORNERS_HZ = (0.05, 3.0)
_MOVEMENT_CORNERS_HZ = (0.7, 1.5, 3.0)


@dataclass(frozen=True, slots=True)
class Sleeper:
    """The facts about one person in a scene."""

    body: Body
    timeline: Schedule
    breaths: Breaths
    beats: Beats
    heart_motion: Waveform | None = None  # millimetres; takes the place of the modelled pulse


@dataclass(frozen=True, slots=True)
class _Posture:
    pulse: Pulse
    distance_mm: float
    echo: float
    breathing_gain: float
    heart_gain: float
    belly_gain: float
    belly_lag_s: float
    belly_phase_rad: float
    still_echo: complex  # hips, head and bedding move the circle's centre


def _draw_posture(body: Body, rng: np.random.Generator, *, first: bool) -> _Posture:
    change = 0.0 if first else 1.0  # the body's figures are those of its first posture
    return _Posture(
        pulse=Pulse(body, rng),
        distance_mm=change * rng.uniform(-40, 40),
        echo=np.exp(change * rng.uniform(-0.5, 0.3)),
        breathing_gain=np.exp(change * rng.uniform(-0.7, 0.2)),
        heart_gain=np.exp(change * rng.uniform(-0.5, 0.2)),
        belly_gain=rng.uniform(0.6, 1.4),
        belly_lag_s=rng.uniform(0, 3) / body.breathing_rate_bpm,
        belly_phase_rad=rng.uniform(0, 2 * np.pi),
        still_echo=complex(*rng.normal(0, 0.4, 2)),
    )


class SleeperEcho:
    """Renders one sleeper, block after block."""

    def __init__(self, sleeper: Sleeper, sample_rate_hz: float, rad_per_mm: float, rng: np.random.Generator) -> None:
        self._sleeper, self._sample_rate_hz, self._rad_per_mm = sleeper, sample_rate_hz, rad_per_mm
        posture_rng, sway_rng, trunk_rng, limb_rng = rng.spawn(4)
        shifts = sleeper.timeline.shifts
        in_scene = shifts.ends_s > 0
        self._shift_starts_s, self._shift_ends_s = shifts.starts_s[in_scene], shifts.ends_s[in_scene]
        self._postures = [_draw_posture(sleeper.body, posture_rng, first=k == 0) for k in range(in_scene.sum() + 1)]
        self._sway = low_pass_noise(sway_rng, sample_rate_hz, *_SWAY_CORNERS_HZ)
        self._trunk = low_pass_noise(trunk_rng, sample_rate_hz, *_MOVEMENT_CORNERS_HZ)
        self._limb = low_pass_noise(limb_rng, sample_rate_hz, *_MOVEMENT_CORNERS_HZ)

    def render(self, time_s: Floats) -> tuple[Echo, Floats, Floats]:
        """The echo, the chest's displacement in millimetres, and the heart's part of that."""
        timeline, count = self._sleeper.timeline, len(time_s)
        echo, chest_mm, heart_mm = np.zeros(count, np.complex128), np.zeros(count), np.zeros(count)
        presence = 1 - timeline.in_transit_or_away.envelope(time_s, BED_EXIT_S)
        if not presence.any():
            return echo, chest_mm, heart_mm
        trunk_mm = self._sleeper.body.sway_mm * self._sway.take(count)
        shares = self._posture_shares(time_s)
        for posture, share in shares:
            trunk_mm += share * posture.distance_mm
        if timeline.movements.near(time_s):
            moving = timeline.movements.envelope(time_s, 0.5)
            trunk_mm += (2 * moving + 12 * timeline.shifts.envelope(time_s, 0.8)) * self._trunk.take(count)
            echo += 0.7 * moving * phasor(self._rad_per_mm * 25 * self._limb.take(count))
        for posture, share in shares:
            own_echo, own_chest_mm, own_heart_mm = self._render_posture(posture, time_s, trunk_mm)
            echo += share * own_echo
            chest_mm += share * own_chest_mm
            heart_mm += share * own_heart_mm
        return presence * echo, chest_mm * (presence > 0), heart_mm * (presence > 0)

    def _posture_shares(self, time_s: Floats) -> list[tuple[_Posture, Floats]]:
        """Each shift fades one posture into the next."""
        first = int(np.searchsorted(self._shift_ends_s, time_s[0]))
        last = int(np.searchsorted(self._shift_starts_s, time_s[-1]))
        spans = zip(self._shift_starts_s[first:last], self._shift_ends_s[first:last], strict=True)
        reached = [np.ones(len(time_s)), *(smooth_step((time_s - a) / (b - a)) for a, b in spans), np.zeros(1)]
        return [(self._postures[first + k], reached[k] - reached[k + 1]) for k in range(len(reached) - 1)]

    def _render_posture(self, posture: _Posture, time_s: Floats, trunk_mm: Floats) -> tuple[Echo, Floats, Floats]:
        sleeper, body = self._sleeper, self._sleeper.body
        if sleeper.heart_motion is None:
            heart_mm = posture.heart_gain * posture.pulse.motion_mm(time_s, self._sample_rate_hz, sleeper.beats)
        else:
            heart_mm = sleeper.heart_motion.at(time_s)
        depth_mm = body.breathing_mm * posture.breathing_gain
        breathing_mm = depth_mm * sleeper.breaths.volume(time_s)
        if body.second_hump:
            breathing_mm += depth_mm * body.second_hump * sleeper.breaths.volume(time_s - 30 / body.breathing_rate_bpm)
        chest_mm = trunk_mm + breathing_mm + heart_mm
        belly_mm = depth_mm * posture.belly_gain * sleeper.breaths.volume(time_s - posture.belly_lag_s)
        belly_mm += trunk_mm + 0.3 * heart_mm
        nearer = 1 + 0.008 * breathing_mm  # the echo goes with the inverse square of a distance of 25 cm
        echo = nearer * phasor(self._rad_per_mm * chest_mm)
        echo += body.belly_echo * phasor(self._rad_per_mm * belly_mm + posture.belly_phase_rad)
        return posture.echo * echo + posture.still_echo, chest_mm, heart_mm
