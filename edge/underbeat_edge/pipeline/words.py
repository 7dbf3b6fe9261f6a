"""Samples of any scale as the core's 32-bit words."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from underbeat_edge._core import lib
from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.front_end import Signal

Samples = NDArray[np.float64]
Words = NDArray[np.int32]

_PLACED_BITS = 24  # where the gain puts the signal: 32 times of headroom, and 24 bits below
_COARSE_BITS = 12  # a signal that stays under this has too few steps
_REVIEW_SAMPLES = 4096
_WILD = 1e30  # beyond this a value is a corrupt sample, not a measurement


def checked_samples(samples: ArrayLike, signal: Signal) -> Samples:
    """Floats of shape (n, 2) for I/Q, which may also come as complex numbers, or of shape (n,) for phase."""
    try:
        values = np.asarray(samples)
        if np.iscomplexobj(values):
            values = np.stack([values.real, values.imag], axis=-1)
        values = values.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise UnderbeatError(f"samples must be an array of numbers: {error}") from error
    kind, shape, tail = ("phase", "(n,)", ()) if signal == Signal.PHASE else ("I/Q", "(n, 2)", (2,))
    if values.ndim == 0 or (len(values) and values.shape[1:] != tail):
        raise UnderbeatError(f"{kind} samples must have the shape {shape}, not {values.shape}")
    return values.reshape(len(values), *tail)


def phase_words(phase_rad: Samples) -> Words:
    """Phase with 2^32 to the turn, so that wrapping the word wraps the angle."""
    good = abs(phase_rad) < _WILD
    turns = np.where(good, phase_rad, 0) / (2 * math.pi)
    words = np.zeros((len(phase_rad), 2), np.int32)
    angles = np.rint((turns - np.rint(turns)) * 2**32).astype(np.int64).astype(np.int32)
    words[:, 0] = np.where(good, np.maximum(angles, lib.UB_MISSING + 1), lib.UB_MISSING)
    return words


class IqScaler:
    """Chooses a power of two as the gain, so that counts and volts both fill the core's range.

    The gain changes only at samples that the stream itself singles out, never at the edge of a block.
    """

    def __init__(self) -> None:
        self._exponent: int | None = None
        self._seen = 0  # since the last review of the gain
        self._peak = 0.0

    def words(self, iq: Samples) -> Words:
        """The next samples of the stream."""
        words, start = np.empty(iq.shape, np.int32), 0
        while start < len(iq):
            end = min(start + _REVIEW_SAMPLES - self._seen, len(iq))
            peak = float(abs(iq[start:end]).max())
            if peak <= self._limit() and peak < _WILD:  # false for NaN
                self._scale(iq[start:end], words[start:end], peak)
            else:
                self._scale_with_care(iq[start:end], words[start:end])
            if self._seen == _REVIEW_SAMPLES and self._review():
                words[end - 1] = lib.UB_MISSING, lib.UB_RESCALED
            start = end
        return words

    def _limit(self) -> float:
        return 0.0 if self._exponent is None else math.ldexp(lib.UB_SAMPLE_LIMIT, -self._exponent)

    def _scale(self, iq: Samples, words: Words, peak: float) -> None:
        words[:] = np.rint(iq * 2.0 ** (self._exponent or 0))
        self._peak = max(self._peak, peak)
        self._seen += len(iq)

    def _scale_with_care(self, iq: Samples, words: Words) -> None:
        """Scale samples of which some are lost, or too large for the present gain."""
        size = np.maximum(abs(iq[:, 0]), abs(iq[:, 1]))
        lost = ~(size < _WILD)
        iq, size = np.where(lost[:, None], 0, iq), np.where(lost, 0, size)
        rescaled, start = [], 0
        while start < len(iq):
            too_large = size[start:] > self._limit()
            end = start + int(too_large.argmax()) if too_large.any() else len(iq)
            self._scale(iq[start:end], words[start:end], float(size[start:end].max(initial=0)))
            if end < len(iq):
                if self._exponent is not None:
                    rescaled.append(end)
                self._place(float(size[end]))
            start = end
        words[lost] = lib.UB_MISSING, 0
        words[rescaled] = lib.UB_MISSING, lib.UB_RESCALED

    def _review(self) -> bool:
        """Raise the gain again once a glitch or a start-up transient has passed."""
        peak, exponent = self._peak, self._exponent
        self._seen, self._peak = 0, 0.0
        if exponent is not None and 0 < math.ldexp(peak, exponent) < 2**_COARSE_BITS:
            self._place(peak)
        return self._exponent != exponent

    def _place(self, size: float) -> None:
        self._exponent = min(_PLACED_BITS - math.frexp(size)[1], 200)

    @property
    def unit(self) -> float:
        """One step of a word, in the input's units."""
        return 2.0 ** -(self._exponent or 0)
