"""Things in a bedroom that are not a person."""

import numpy as np
from scipy import signal

from underbeat_host.common.arrays import Floats
from underbeat_host.lab.simulator.signals import ColouredNoise, Echo, phasor, wander

_RECEIVER_BANDWIDTH_HZ = 40.0


class Fan:
    """A ceiling fan. Its housing wobbles once a turn, at a heart's pace; its blades flash as they cross the beam."""

    def __init__(self, rng: np.random.Generator, duration_s: float, rad_per_mm: float) -> None:
        self._rad_per_mm = rad_per_mm
        self._turns_hz = rng.uniform(55, 170) / 60
        self._slip_turns = wander(rng, duration_s, 20)  # an induction motor follows the mains voltage
        self._wobble_mm = rng.uniform(0.05, 0.6)
        self._reach_mm = rng.uniform(30, 150)  # of a blade's bright spot, along the line of sight
        self._blades = rng.uniform(0.4, 0.8, rng.integers(3, 6))
        self._phases_rad = rng.uniform(0, 2 * np.pi, 2)

    def render(self, time_s: Floats) -> Echo:
        angle_rad = 2 * np.pi * self._turns_hz * (time_s + 0.04 * self._slip_turns.at(time_s))
        wobble_rad = self._rad_per_mm * self._wobble_mm * np.sin(angle_rad)
        echo = phasor(wobble_rad + self._phases_rad[0])
        reach_rad = self._rad_per_mm * self._reach_mm
        for index, strength in enumerate(self._blades):
            blade = phasor(angle_rad + 2 * np.pi * index / len(self._blades))
            doppler_hz = reach_rad * self._turns_hz * blade.real
            passed = 1 / np.sqrt(1 + (doppler_hz / _RECEIVER_BANDWIDTH_HZ) ** 4)
            in_beam = (1 + blade.imag) / 2
            echo += strength * passed * in_beam * phasor(reach_rad * blade.imag + wobble_rad + self._phases_rad[1])
        return echo


class Curtain:
    """Three folds, each a damped pendulum that a gusty draught drives at about the pace of breathing."""

    def __init__(self, rng: np.random.Generator, duration_s: float, rad_per_mm: float, sample_rate_hz: float) -> None:
        self._swing_rad = rad_per_mm * rng.uniform(1, 10)
        self._gusts = wander(rng, duration_s, 12)
        natural_hz, damping = rng.uniform(0.3, 0.55), rng.uniform(0.08, 0.25)
        self._folds = []
        for strength in (0.8, 0.5, 0.3):
            pole = np.exp(2 * np.pi * natural_hz * rng.uniform(0.85, 1.15) * (1j - damping) / sample_rate_hz)
            sections = signal.zpk2sos([], [pole, pole.conjugate(), np.exp(-2 * np.pi / sample_rate_hz)], 1)
            swing = ColouredNoise(rng.spawn(1)[0], sections, round(30 * sample_rate_hz))
            self._folds.append((strength, rng.uniform(0, 2 * np.pi), swing))

    def render(self, time_s: Floats) -> Echo:
        swing_rad = self._swing_rad * np.exp(0.5 * self._gusts.at(time_s))
        echo = np.zeros(len(time_s), np.complex128)
        for strength, phase_rad, swing in self._folds:
            echo += strength * phasor(swing_rad * swing.take(len(time_s)) + phase_rad)
        return echo


class Mains:
    """Pick-up at 50 or 60 Hz, with supply ripple at twice that and a third harmonic.

    The ADC's clock is up to 2 % off the grid's, so at 100 Hz these alias into the breathing and heart bands.
    """

    def __init__(self, rng: np.random.Generator, duration_s: float) -> None:
        self._frequency_hz = rng.choice([50, 50, 60]) * (1 + rng.uniform(-0.02, 0.02))
        self._slip_cycles = wander(rng, duration_s, 60)  # the grid strays by about 20 mHz
        levels = np.array([1, rng.uniform(0.2, 1), rng.uniform(0.1, 0.4)])
        self._coupling = levels * phasor(np.pi / 4 + rng.uniform(-0.5, 0.5, 3))  # both wires pick up much the same
        self._phases_rad = rng.uniform(0, 2 * np.pi, 3)

    def render(self, time_s: Floats) -> Echo:
        angle_rad = 2 * np.pi * (self._frequency_hz * time_s + self._slip_cycles.at(time_s))
        hum = np.zeros(len(time_s), np.complex128)
        for index, coupling in enumerate(self._coupling):
            hum += coupling * phasor((index + 1) * angle_rad + self._phases_rad[index]).real
        return hum
