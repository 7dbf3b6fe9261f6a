"""From an ultra-wideband radargram to I/Q, after Chamaani, Akbarpour, Helbig and Sachs (2021), algorithm 2.

It looks ahead: clutter and range bin come from the whole recording. Departures from the paper:

- The result is the bin's analytic signal, not its real value, so that it has a phase to demodulate.
- The bin is the one with the highest median spread over short windows. The paper's overall spread would choose
  the spot where someone walked past the antenna.
- Motion compensation cross-correlates those windows' range profiles, not single frames, and moves the envelope
  only. Aligning every frame with the first would take breathing out as well, and leave phase steps.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage, signal

from underbeat_edge.pipeline import Samples
from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.front_end import MAX_SAMPLE_RATE_HZ, MIN_SAMPLE_RATE_HZ, FrontEnd, Signal

Frames = NDArray[np.complex128]

MIN_FRAME_RATE_HZ = 8.0
_MIN_BINS = 4
_PROFILE_S = 4  # about a breath
_LEAST_LIKENESS = 0.7  # a window whose profile fits the reference less well says nothing of where the body is
_SHIFT_MEDIAN_S = 5
_REACH_ECHO_WIDTHS = 4  # about half a metre on a XeThru X4; what moves further off is someone else


@dataclass(frozen=True, slots=True)
class BodyEcho:
    """The echo of the body, fit for every method and for the core."""

    samples: Samples  # I/Q of shape (n, 2), with NaN for lost frames
    front_end: FrontEnd  # at the frame rate, or a multiple of it where that is under 20 Hz
    range_bin: int  # where the body lies most of the time
    shift_bins: Samples  # how far from there it lies, each second


def radargram_to_iq(
    frames: ArrayLike, frame_rate_hz: float, carrier_ghz: float | None = None, *, compensate_motion: bool = True
) -> BodyEcho:
    """Remove clutter, follow the body and read its bin. `frames` has a row for each frame, real RF or complex."""
    radargram = _checked(frames, frame_rate_hz)
    sound = np.asarray(np.isfinite(radargram).all(axis=1))
    if sound.sum() < _PROFILE_S * frame_rate_hz:
        raise UnderbeatError(f"the radargram has under {_PROFILE_S} s of whole frames")
    clutter = radargram.mean(axis=0, where=sound[:, None], dtype=np.result_type(radargram, np.float64))
    seconds = np.array_split(np.arange(len(radargram)), round(len(radargram) / frame_rate_hz))
    seconds = [rows[sound[rows]] for rows in seconds if sound[rows].any()]
    profiles, turn_per_bin = _motion_profiles(radargram, clutter, seconds)
    if not profiles.any():
        raise UnderbeatError("nothing moves in the radargram: all its frames are the same")
    shifts = _shifts_bins(profiles) if compensate_motion else np.zeros(len(profiles))
    aligned = [np.roll(profile, -round(shift)) for profile, shift in zip(profiles, shifts, strict=True)]
    range_bin = int(np.median(aligned, axis=0).argmax())

    track = range_bin + np.interp(np.arange(len(radargram)), [rows.mean() for rows in seconds], shifts)
    to_baseband = np.exp(-1j * turn_per_bin * np.arange(radargram.shape[1]))
    echo = np.full(len(radargram), complex(np.nan, np.nan))
    for rows in seconds:
        echo[rows] = _read_between_bins(_analytic(radargram[rows] - clutter) * to_baseband, track[rows])
    factor = math.ceil(MIN_SAMPLE_RATE_HZ / frame_rate_hz)
    echo = _upsample(echo, factor)
    front_end = FrontEnd(frame_rate_hz * factor, Signal.IQ, carrier_ghz)
    return BodyEcho(np.column_stack([echo.real, echo.imag]), front_end, range_bin, shifts)


def _checked(frames: ArrayLike, frame_rate_hz: float) -> Frames:
    radargram = np.asarray(frames)
    if radargram.ndim != 2 or radargram.shape[1] < _MIN_BINS or radargram.dtype.kind not in "iufc":
        raise UnderbeatError(f"a radargram is a table of numbers, a frame a row, with {_MIN_BINS} range bins or more")
    if not MIN_FRAME_RATE_HZ <= frame_rate_hz <= MAX_SAMPLE_RATE_HZ:
        raise UnderbeatError(
            f"a frame rate of {frame_rate_hz:g} Hz is outside {MIN_FRAME_RATE_HZ:g} to {MAX_SAMPLE_RATE_HZ:g} Hz"
        )
    return radargram


def _analytic(frames: Frames) -> Frames:
    return frames if np.iscomplexobj(frames) else np.asarray(signal.hilbert(frames, axis=1))


def _motion_profiles(radargram: Frames, clutter: Frames, seconds: list[NDArray[np.intp]]) -> tuple[Samples, float]:
    """Each bin's spread around each second, and the carrier's turn from one bin to the next."""
    means = np.empty((len(seconds), radargram.shape[1]), np.complex128)
    powers, turn = np.empty(means.shape), 0j
    for index, rows in enumerate(seconds):
        frames = _analytic(radargram[rows] - clutter)
        means[index], powers[index] = frames.mean(axis=0), np.mean(np.abs(frames) ** 2, axis=0)
        turn += complex(np.vdot(frames[:, :-1], frames[:, 1:]))
    powers, means = (ndimage.uniform_filter1d(values, _PROFILE_S, axis=0) for values in (powers, means))
    variances = powers - np.abs(means) ** 2
    return np.sqrt(np.where(variances > 1e-12 * powers, variances, 0)), float(np.angle(turn))


def _shifts_bins(profiles: Samples) -> Samples:
    shapes = profiles - np.median(profiles, axis=1, keepdims=True)
    shapes /= np.maximum(np.linalg.norm(shapes, axis=1, keepdims=True), np.finfo(float).tiny)
    reference = shapes[np.argmax(shapes @ shapes.mean(axis=0))]  # the most typical second
    likeness = signal.fftconvolve(shapes, reference[None, ::-1], axes=1)
    lags = np.arange(1 - len(reference), len(reference))
    likeness[:, np.abs(lags) > _REACH_ECHO_WIDTHS * np.count_nonzero(reference > reference.max() / 2)] = 0
    shifts = lags[likeness.argmax(axis=1)]
    known = np.flatnonzero(likeness.max(axis=1) > _LEAST_LIKENESS)
    if not len(known):
        return np.zeros(len(profiles))
    steady = ndimage.median_filter(shifts[known], _SHIFT_MEDIAN_S, mode="nearest")
    return np.asarray(np.interp(np.arange(len(profiles)), known, steady))


def _read_between_bins(frames: Frames, positions: Samples) -> Frames:
    positions = np.clip(positions, 0, frames.shape[1] - 1)
    below = np.minimum(positions.astype(np.intp), frames.shape[1] - 2)
    rows, share = np.arange(len(frames)), positions - below
    return np.asarray((1 - share) * frames[rows, below] + share * frames[rows, below + 1])


def _upsample(echo: Frames, factor: int) -> Frames:
    if factor == 1:
        return echo
    lost = np.isnan(echo)
    bridged = np.interp(np.arange(len(echo)), np.flatnonzero(~lost), echo[~lost])
    return np.where(
        np.repeat(lost, factor), complex(np.nan, np.nan), signal.resample_poly(bridged, factor, 1, padtype="line")
    )
