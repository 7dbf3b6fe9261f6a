"""Made-up ECGs whose waves, rhythm and faults a test chooses."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Ecg:
    samples: np.ndarray
    rate_hz: float
    beats_s: np.ndarray

    @property
    def time_s(self):
        return np.arange(len(self.samples)) / self.rate_hz

    def during(self, start_s, end_s):
        return slice(round(start_s * self.rate_hz), round(end_s * self.rate_hz))

    def pop(self, at_s, height_mv, decay_s):
        """An electrode's potential jumps, and the amplifier recovers."""
        since_s = self.time_s - at_s
        self.samples += height_mv * np.exp(-np.maximum(since_s, 0) / decay_s) * (since_s >= 0)


def sinus_beats(rng, duration_s=60, rate_bpm=66):
    count = round(1.2 * duration_s * rate_bpm / 60)
    swing = 0.03 * np.sin(np.arange(count) * rng.uniform(1.2, 1.6)) + rng.normal(0, 0.015, count)
    beats_s = rng.uniform(0.3, 0.5) + np.r_[0, np.cumsum(60 / rate_bpm * (1 + swing))]
    return beats_s[beats_s < duration_s - 0.5]


def make_ecg(
    rng,
    rate_hz=250,
    rate_bpm=66,
    *,
    duration_s=60,
    t_wave=(0.3, 0.045),
    t_delay_s=0.28,
    alternate_height=1.0,
    wide_every=0,
    wide_wave=(1.2, 0.03),
    noise_mv=0.01,
):
    """A wave is its height in millivolts and its standard deviation in seconds. Wide beats come before their turn."""
    beats_s, interval_s = sinus_beats(rng, duration_s, rate_bpm), 60 / rate_bpm
    wide = np.arange(len(beats_s)) % wide_every == wide_every - 1 if wide_every else np.zeros(len(beats_s), bool)
    beats_s[wide] -= rng.uniform(0.2, 0.35) * interval_s * (not wide.all())
    time_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    samples = 0.08 * np.sin(1.5 * time_s) + rng.normal(0, noise_mv, len(time_s))
    for number, beat_s in enumerate(beats_s):
        if wide[number]:
            waves = [(0, *wide_wave), (0.25 * interval_s**0.5, -0.45 * wide_wave[0], 0.06)]
        else:
            height = alternate_height if number % 2 else 1.0
            waves = [(-0.16, 0.13, 0.022), (t_delay_s * interval_s**0.5, *t_wave)]
            waves += [(-0.028, -0.1 * height, 0.008), (0, height, 0.01), (0.03, -0.2 * height, 0.009)]
        near = slice(*np.searchsorted(time_s, [beat_s - 0.3, beat_s + 0.8]))
        for delay_s, height_mv, width_s in waves:
            samples[near] += height_mv * np.exp(-0.5 * ((time_s[near] - beat_s - delay_s) / width_s) ** 2)
    return Ecg(samples, rate_hz, beats_s)
