"""Building blocks for waveforms that are made a block at a time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from underbeat_host.common.arrays import Floats, Indices

Echo = NDArray[np.complex128]


@dataclass(frozen=True, slots=True)
class Waveform:
    """Evenly spaced values, the first at time 0."""

    values: Floats
    sample_rate_hz: float

    @property
    def duration_s(self) -> float:
        return len(self.values) / self.sample_rate_hz

    def at(self, time_s: Floats) -> Floats:
        """Interpolate with a cubic, since the corners of straight lines would show as acceleration."""
        position = time_s * self.sample_rate_hz
        index = position.astype(np.intp)
        x = position - index
        a, b, c, d = (self.values.take(index + shift, mode="clip") for shift in (-1, 0, 1, 2))
        return np.asarray(b + x / 2 * (c - a + x * (2 * a - 5 * b + 4 * c - d + x * (3 * (b - c) + d - a))))


def wander(rng: np.random.Generator, duration_s: float, step_s: float) -> Waveform:
    """A smooth random curve of about unit deviation that forgets its past in `step_s`."""
    return Waveform(rng.standard_normal(int(duration_s / step_s) + 3), 1 / step_s)


class ColouredNoise:
    """Endless noise of unit deviation with the spectrum of a filter."""

    def __init__(self, rng: np.random.Generator, sections: Floats, settling_samples: int) -> None:
        self._rng, self._sections = rng, sections
        self._state = np.zeros((len(sections), 2))
        response = signal.sosfilt(sections, signal.unit_impulse(settling_samples))
        self._gain = 1 / float(np.linalg.norm(response))
        self.take(settling_samples)

    def take(self, count: int) -> Floats:
        values, self._state = signal.sosfilt(self._sections, self._rng.standard_normal(count), zi=self._state)
        return np.asarray(self._gain * values)


def low_pass_noise(rng: np.random.Generator, sample_rate_hz: float, *corners_hz: float) -> ColouredNoise:
    """Noise that falls by a further 6 dB an octave at each corner."""
    poles = np.exp(-2 * np.pi * np.array(corners_hz) / sample_rate_hz)
    return ColouredNoise(rng, signal.zpk2sos([], poles, 1), round(sample_rate_hz / min(corners_hz)) + 8)


def phasor(phase_rad: Floats) -> Echo:
    """exp(j phase) to 1e-6. Single-precision sines are vectorised, and several times faster."""
    turns = phase_rad / (2 * np.pi)
    reduced = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    result = np.empty(len(reduced), np.complex128)
    result.real, result.imag = np.cos(reduced), np.sin(reduced)
    return result


def smooth_step(x: Floats) -> Floats:
    """From 0 at x <= 0 to 1 at x >= 1, level at both ends."""
    x = np.clip(x, 0, 1)
    return np.asarray(x * x * (3 - 2 * x))


def bell(time_s: Floats, centre_s: Floats | float, width_s: Floats | float) -> Floats:
    return np.exp(-0.5 * ((time_s - centre_s) / width_s) ** 2)


def overlap_add(
    time_s: Floats, sample_rate_hz: float, starts_s: Floats, length_s: float, shape: Callable[[Floats, Indices], Floats]
) -> Floats:
    """Sum a copy of `shape(time since the start, event index)` for each of the rising `starts_s`."""
    first, last = np.searchsorted(starts_s, [time_s[0] - length_s, time_s[-1]])
    events = np.arange(first, last)[:, None]
    position = (starts_s[events] - time_s[0]) * sample_rate_hz
    index = np.ceil(position).astype(np.intp) + np.arange(int(length_s * sample_rate_hz))
    values = shape((index - position) / sample_rate_hz, events)
    outside_in_end_bins = np.clip(index + 1, 0, len(time_s) + 1)
    return np.bincount(outside_in_end_bins.ravel(), values.ravel(), len(time_s) + 2)[1:-1].astype(np.float64)
