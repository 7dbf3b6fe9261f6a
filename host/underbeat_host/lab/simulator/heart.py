"""What a beat does to the chest wall, and to an ECG."""

from dataclasses import dataclass

import numpy as np

from underbeat_host.common.arrays import Floats, Indices
from underbeat_host.lab.simulator.parameters import Body
from underbeat_host.lab.simulator.rhythms import Breaths
from underbeat_host.lab.simulator.signals import bell, overlap_add, phasor, smooth_step

_PULSE_S = 1.0  # at 70 bpm
_TABLE_HZ = 4000
_SOUND_S = 0.16
_BEFORE_R_S = 0.3
# P, Q, R, S and T in a lead like II: time from R at 70 bpm, width, millivolts, and whether it moves with the rate.
_ECG_WAVES = (
    (-0.16, 0.022, 0.13, True),
    (-0.028, 0.009, -0.12, False),
    (0.0, 0.011, 1.1, False),
    (0.03, 0.01, -0.25, False),
    (0.26, 0.045, 0.3, True),
)


@dataclass(frozen=True, slots=True)
class Beats:
    """Every beat of a scene."""

    times_s: Floats  # of the R peaks
    stretch: Floats  # length of systole against that at 70 bpm
    strength: Floats  # about 1


def describe_beats(times_s: Floats, body: Body, breaths: Breaths, rng: np.random.Generator) -> Beats:
    """A beat is stronger after a long filling time, and weaker on a full chest."""
    if len(times_s) < 2:
        return Beats(times_s, np.ones(len(times_s)), np.ones(len(times_s)))
    interval_s = np.clip(np.diff(times_s, prepend=2 * times_s[0] - times_s[1]), 0.2, 1.7)
    usual_s = np.convolve(np.pad(interval_s, (7, 0), mode="edge"), np.full(8, 1 / 8), mode="valid")
    strength = np.clip(interval_s / usual_s, 0.4, 1.4) ** 0.8
    strength *= np.exp(body.beat_to_beat_variation * rng.standard_normal(len(times_s)))
    strength *= np.exp(-rng.uniform(0.1, 0.4) * (breaths.volume(times_s) - 0.4))
    return Beats(times_s, np.minimum((usual_s * 70 / 60) ** 0.45, 1.15), strength)


class Pulse:
    """The heartbeat as one posture shows it: a quick rise and slow fall, a second wave, a recoil and two sounds."""

    def __init__(self, body: Body, rng: np.random.Generator) -> None:
        self._body = body
        self._delay_s = rng.uniform(0.03, 0.08)  # from the R peak to the first sound
        self._systole_s = rng.uniform(0.29, 0.35)
        time_s = np.arange(int(_PULSE_S * _TABLE_HZ)) / _TABLE_HZ
        peak_s, order = rng.uniform(0.12, 0.18), rng.uniform(2.2, 3.5)
        shape = (time_s / peak_s * np.exp(1 - time_s / peak_s)) ** order
        run_off = smooth_step(time_s / (1.2 * peak_s)) * (1 - smooth_step(time_s / _PULSE_S))
        shape += rng.uniform(0.3, 1.5) * max(1 - body.second_wave, 0) * run_off
        shape /= shape.max()
        second_s = self._systole_s + rng.uniform(0.07, 0.12)
        second_height = max(body.second_wave - float(np.interp(second_s, time_s, shape)), body.second_wave / 3)
        shape += second_height * bell(time_s, second_s, rng.uniform(0.045, 0.07))
        recoil = np.sin(2 * np.pi * rng.uniform(5, 10) * time_s + rng.uniform(0, 2 * np.pi))
        shape += rng.uniform(0.03, 0.12) * recoil * time_s**2 / 0.01 * np.exp(2 - time_s / 0.05)
        shape *= 1 - (time_s / time_s[-1]) ** 8
        self._table_mm = rng.choice([-1, 1]) * body.heart_mm * shape / np.ptp(shape)
        self._sound_hz = rng.uniform(16, 28), rng.uniform(24, 40)
        self._sound_phase_rad = rng.uniform(0, 2 * np.pi)
        self._second_sound = rng.uniform(0.3, 0.8)

    def motion_mm(self, time_s: Floats, sample_rate_hz: float, beats: Beats) -> Floats:
        if self._body.smooth_harmonic:
            return self._smooth_motion_mm(time_s, beats)
        first, last = np.searchsorted(beats.times_s, [time_s[0] - 2, time_s[-1]])
        starts_s = beats.times_s[first:last] + self._delay_s
        stretch, strength = beats.stretch[first:last], beats.strength[first:last]

        def wave(since_s: Floats, beat: Indices) -> Floats:
            position = since_s * (_TABLE_HZ / stretch[beat])
            return np.asarray(strength[beat] * self._table_mm.take(np.rint(position).astype(np.intp), mode="clip"))

        def sound(at_s: Floats, pitch_hz: float, width_s: float) -> Floats:
            def burst(since_s: Floats, beat: Indices) -> Floats:
                # A stronger beat closes its valves a little differently, so no two sounds are the same.
                phase_rad = 2 * np.pi * pitch_hz * since_s + self._sound_phase_rad + 3 * strength[beat]
                carrier = phasor(phase_rad.ravel()).real.reshape(since_s.shape)
                return np.asarray(strength[beat] * bell(since_s, _SOUND_S / 2, width_s) * carrier)

            return overlap_add(time_s, sample_rate_hz, at_s - _SOUND_S / 2, _SOUND_S, burst)

        closures_s = np.maximum.accumulate(starts_s + self._systole_s * stretch)
        sounds = sound(starts_s + 0.03, self._sound_hz[0], 0.022)
        sounds += self._second_sound * sound(closures_s, self._sound_hz[1], 0.016)
        waves_mm = overlap_add(time_s, sample_rate_hz, starts_s, 1.15 * _PULSE_S, wave)
        return np.asarray(waves_mm + self._body.heart_sound_mm * sounds)

    def _smooth_motion_mm(self, time_s: Floats, beats: Beats) -> Floats:
        """A pulse with no edge to time, as soft tissue or a thick mattress leaves it."""
        angle_rad = 2 * np.pi * np.interp(time_s - self._delay_s, beats.times_s, np.arange(len(beats.times_s)))
        harmonic = self._body.smooth_harmonic * np.sin(2 * angle_rad + self._sound_phase_rad)
        return np.asarray(self._body.heart_mm / 2 * (np.sin(angle_rad) + harmonic))


def ecg_mv(time_s: Floats, sample_rate_hz: float, beats: Beats, breaths: Breaths, rng: np.random.Generator) -> Floats:
    """A single lead with baseline wander and muscle noise."""

    def complexes(since_s: Floats, beat: Indices) -> Floats:
        total = np.zeros(since_s.shape)
        for at_s, width_s, height_mv, moves in _ECG_WAVES:
            scale = beats.stretch[beat] if moves else 1.0
            total += height_mv * bell(since_s - _BEFORE_R_S, at_s * scale, width_s * scale)
        return total

    lead = overlap_add(time_s + _BEFORE_R_S, sample_rate_hz, beats.times_s, 0.85, complexes)
    volume = breaths.volume(time_s)
    return np.asarray(lead * (1 - 0.1 * volume) + 0.1 * volume + 0.015 * rng.standard_normal(len(time_s)))
