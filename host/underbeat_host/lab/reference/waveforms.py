"""What finding beats in an ECG, a PPG and a breathing belt have in common."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from underbeat_host.common.arrays import Flags, Floats, Indices, runs

_BRIDGED_S = 0.015  # a hole this short hides no beat
_RAIL_SHARE = 0.12  # of a second; the clipped tip of an R wave is shorter, and does no harm
_TEMPLATE_BEATS = 200


@dataclass(frozen=True, slots=True, eq=False)
class Detection:
    """The beats of a waveform."""

    times_s: Floats
    flipped: bool
    noisy_s: Floats  # spans in which what was found does not look like beats


def find_faults(samples: Floats, sample_rate_hz: float, shortest_flat_s: float = 0.5) -> dict[str, Floats]:
    """Spans in seconds, by cause, in which the samples cannot hold a waveform."""
    lost = ~np.isfinite(samples)
    holes_s = runs(lost) / sample_rate_hz
    flats_s = runs(samples[1:] == samples[:-1]) / sample_rate_hz
    flats_s = flats_s[np.diff(flats_s)[:, 0] >= shortest_flat_s]
    if len(flats_s) > len(samples) / sample_rate_hz / 4:  # a noiseless trace is flat between all its beats
        flats_s = flats_s[np.diff(flats_s)[:, 0] >= 4 * shortest_flat_s]
    return {
        "missing": holes_s[np.diff(holes_s)[:, 0] > _BRIDGED_S],
        "clipped": _clipped_spans(samples, ~lost, sample_rate_hz),
        "flat": flats_s,
    }


def _clipped_spans(samples: Floats, known: Flags, sample_rate_hz: float) -> Floats:
    spans = [np.empty((0, 2))]
    step = max(round(sample_rate_hz / 4), 1)
    if known.any() and len(samples) >= 4 * step:
        for rail in (samples.min(where=known, initial=np.inf), samples.max(where=known, initial=-np.inf)):
            quarters = (samples[: len(samples) // step * step] == rail).reshape(-1, step).mean(axis=1)
            share = ndimage.uniform_filter1d(quarters, 4)
            clipped, alive = share > _RAIL_SHARE, share < 0.999
            if (clipped & alive).sum() < 0.8 * alive.sum():  # otherwise that level is the trace's baseline
                spans.append(runs(clipped) * step / sample_rate_hz)
    return np.concatenate(spans)


def band_limit(
    samples: Floats, sample_rate_hz: float, blank_s: Floats, band_hz: tuple[float, float], least_rate_hz: float
) -> tuple[Floats, float]:
    """Bridge holes and blanked spans, resample to once or twice `least_rate_hz`, and filter without delay."""
    values = np.array(samples, dtype=np.float64)
    lost = ~np.isfinite(values)
    for first, last in np.clip(np.rint(blank_s * sample_rate_hz), 0, len(values)).astype(int):
        lost[first:last] = True
    if lost.all():
        values[:] = 0
    elif lost.any():
        edges: Indices = np.unique(np.clip(runs(lost) - np.array([1, 0]), 0, len(values) - 1))
        edges = edges[~lost[edges]]
        values[lost] = np.interp(np.flatnonzero(lost), edges, values[edges])
    values -= values.mean()
    values /= max(values.max(), -values.min()) or 1
    up, down = int(np.ceil(least_rate_hz / sample_rate_hz)), max(int(sample_rate_hz / least_rate_hz), 1)
    if up != down:
        values = signal.resample_poly(values, up, down, padtype="line")
    rate_hz = sample_rate_hz * up / down
    sections = signal.butter(2, band_hz, "bandpass", fs=rate_hz, output="sos")
    padding = min(round(rate_hz / band_hz[0]), len(values) - 1)
    return signal.sosfiltfilt(sections, values, padtype="even", padlen=padding), rate_hz


def lean(values: Floats, span: int) -> float:
    """From -1 to 1: how much further a trace reaches up than down, with one vote for each span of samples."""
    starts = np.arange(0, len(values), span)
    tops, bottoms = np.maximum.reduceat(values, starts), np.minimum.reduceat(values, starts)
    return float(np.mean((tops + bottoms) / (abs(tops) + abs(bottoms) + 1e-6)))


def cut(values: Floats, centres: Indices, before: int, after: int) -> Floats:
    """One row of samples around each centre."""
    return values.take(centres[:, None] + np.arange(-before, after + 1), mode="clip")


def peak_positions(values: Floats, peaks: Indices) -> Floats:
    """Peaks to a fraction of a sample, from the parabola through three points."""
    left, middle, right = cut(values, peaks, 1, 1).T
    bend = left - 2 * middle + right
    shift = np.divide(left - right, 2 * bend, out=np.zeros(len(peaks)), where=bend < 0)
    return np.asarray(peaks + np.clip(shift, -0.5, 0.5))


def likeness(values: Floats, peaks: Indices, before: int, after: int) -> Floats:
    """Each beat's correlation with the median of the beats around it."""
    result = []
    for group in np.array_split(peaks, max(len(peaks) // _TEMPLATE_BEATS, 1)):
        rows = cut(values, group, before, after)
        rows -= rows.mean(axis=1, keepdims=True)
        rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-30
        template = np.median(rows, axis=0)
        result.append(rows @ template / (np.linalg.norm(template) + 1e-30))
    return np.concatenate(result)


def spans_around(times_s: Floats, doubtful: Flags) -> Floats:
    """Each run of doubtful beats, out to just short of the good beat on either side."""
    fences_s = np.r_[0, times_s, np.inf]
    first, after = runs(doubtful).T
    return np.column_stack([fences_s[first] + 0.05, fences_s[after + 1] - 0.05])
