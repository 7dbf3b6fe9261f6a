"""What finding beats in an ECG, a PPG and a breathing belt have in common."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage, signal

from underbeat_host.common.arrays import Flags, Floats, Indices, runs
from underbeat_host.lab.reference.rhythm import inside

_BRIDGED_S = 0.015  # a hole this short hides no beat
_RAIL_SHARE = 0.12  # of a second; the clipped tip of an R wave is shorter, and does no harm
_TEMPLATE_BEATS = 200


@dataclass(frozen=True, slots=True, eq=False)
class Detection:
    """The beats of a waveform."""

    times_s: Floats
    flipped: bool
    doubts_s: dict[str, Floats]  # by cause, the spans in which the beats cannot be believed
    normal: Flags | None = None  # false for a beat with the shape of an ectopic one

    @classmethod
    def of_noise(cls) -> Self:
        return cls(np.empty(0), False, {"noisy": np.array([[0, np.inf]])})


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


def usual_height(values: Floats, span: int) -> Floats:
    """For each sample, the median of the maxima of the seven spans around it."""
    maxima = np.maximum.reduceat(values, np.arange(0, len(values), span))
    return np.repeat(ndimage.median_filter(maxima, 7, mode="mirror"), span)[: len(values)]


def unit_rows(rows: Floats) -> Floats:
    """Rows without their means and of length 1, so that the product of two is their correlation."""
    rows = rows - rows.mean(axis=-1, keepdims=True)
    return np.asarray(rows / (np.linalg.norm(rows, axis=-1, keepdims=True) + 1e-30))


def likeness(values: Floats, peaks: Indices, before: int, after: int, typical: Flags | None = None) -> Floats:
    """Each peak's correlation with the median shape of the typical peaks around it."""
    models = np.arange(len(peaks)) if typical is None else np.flatnonzero(typical)
    groups = np.array_split(models, max(len(models) // _TEMPLATE_BEATS, 1))
    result = []
    for group, judged in zip(groups, np.split(peaks, [group[0] for group in groups[1:]]), strict=True):
        template = np.median(unit_rows(cut(values, peaks[group], before, after)), axis=0)
        result.append(unit_rows(cut(values, judged, before, after)) @ unit_rows(template))
    return np.concatenate(result)


def spans_around(times_s: Floats, doubtful: Flags) -> Floats:
    """Each run of doubtful beats, out to just short of the good beat on either side."""
    fences_s = np.r_[0, times_s, np.inf]
    first, after = runs(doubtful).T
    return inside(np.column_stack([fences_s[first], fences_s[after + 1]]))
