"""Figures of raw samples. Each takes finite values only."""

from typing import NamedTuple

import numpy as np

from underbeat_edge.pipeline import Samples

NOISE_BAND_HZ = 10.0  # about the width that the heartbeat's views take in
_MOTION_BAND_HZ = (0.1, 3.0)


class Noise(NamedTuple):
    """What the spectrum shows besides the sleeper."""

    rms: float  # of the floor within NOISE_BAND_HZ, in the samples' units
    motion_rms: float  # of the slow motion
    motion_db: float  # the slow motion above that
    tone_hz: float | None  # a narrow line above 8 Hz, if one is far stronger than the floor


def clipped_shares(channel: Samples, rails: tuple[float, float] | None) -> list[float]:
    """The shares of samples cut off at the bottom and at the top: by the converter's rails, or by an amplifier's."""
    shares = []
    for sign, rail in zip((-1, 1), rails or (None, None), strict=True):
        values = sign * channel
        at_rail = 0.0 if rail is None else float(np.mean(values >= sign * rail - 0.5))
        shares.append(max(at_rail, _piled_share(values)))
    return shares


def _piled_share(values: Samples) -> float:
    """A smooth turn spends at most 2.4 times as long in its top band as in the next; a clipped one far longer."""
    levels = np.unique(values)
    if len(levels) < 16:  # too coarse to tell
        return 0.0
    top = np.quantile(values, 0.998, method="lower")
    band = max(float(np.diff(levels).min()), 0.002 * float(levels[-1] - levels[0]))
    depth = (top - values) / band
    piled, below = np.sum(depth < 0.99), np.sum((depth >= 0.99) & (depth < 2.99)) / 2
    return float(piled / len(values)) if piled > 6 * below + 0.005 * len(values) else 0.0


def noise(samples: Samples, rate_hz: float) -> Noise:
    """Needs at least 4 s of samples, of shape (n, channels)."""
    length = min(len(samples), round(8 * rate_hz))
    window = np.hanning(length)[:, None]
    pieces = [samples[start : start + length] for start in range(0, len(samples) - length + 1, length // 2)]
    spectra = [np.sum(np.abs(np.fft.rfft((p - p.mean(axis=0)) * window, axis=0)) ** 2, axis=1) for p in pieces]
    density = np.mean(spectra, axis=0) * 2 / (rate_hz * np.sum(window**2)) + 1e-30
    frequencies_hz = np.fft.rfftfreq(length, 1 / rate_hz)
    step_hz = frequencies_hz[1]

    # The floor is read where the heartbeat is weak, yet below any board's low-pass filter.
    floor = float(np.median(density[(frequencies_hz >= 6) & (frequencies_hz <= 45)])) * NOISE_BAND_HZ
    motion = float(density[(frequencies_hz >= _MOTION_BAND_HZ[0]) & (frequencies_hz <= _MOTION_BAND_HZ[1])].sum())
    peak = int(np.argmax(np.where(frequencies_hz >= 8, density, 0)))
    narrow = density[peak] > 100 * np.median(density[np.abs(frequencies_hz - frequencies_hz[peak]) < 2])
    strong = density[peak - 1 : peak + 2].sum() * step_hz > 10 * floor
    tone_hz = float(frequencies_hz[peak]) if narrow and strong else None
    return Noise(floor**0.5, (motion * step_hz) ** 0.5, 10 * np.log10(motion * step_hz / floor), tone_hz)
