"""Iwata, Thanh, Sun and Ishibashi (2021): a band-pass, and a matched filter with an SVD template.

`catalogue` has the citation and our departures.
"""

import numpy as np

from underbeat_edge.pipeline import Samples
from underbeat_host.lab.methods.reports import Band, Block, Finding, finding_from_beats
from underbeat_host.lab.methods.stages import demodulation, filters, peaks

RATE_HZ = 100.0
BAND_HZ = (0.6, 2.5)


def band_passed(motion: Samples, band_hz: Band = BAND_HZ) -> Samples:
    """Motion at 100 Hz through the order-20 band-pass."""
    return filters.butterworth(motion, RATE_HZ, band_hz, prototype_order=10)


def enhanced(motion: Samples, band_hz: Band = BAND_HZ, *, vector: int = 3, length: int = 200) -> Samples:
    """The band-passed motion, matched to a singular vector (counted from 1) of the unfiltered motion."""
    return filters.matched_filter(band_passed(motion, band_hz), filters.singular_vectors(motion, length)[vector - 1])


def beat_times_s(pulse: Samples, band_hz: Band = BAND_HZ) -> Samples:
    """The peaks of either waveform."""
    return peaks.peak_times_s(peaks.upright(pulse), RATE_HZ, spacing_s=1 / band_hz[1])


def bpf(block: Block) -> Finding:
    """The paper's baseline."""
    return _finding(block, band_passed(_motion(block), block.heart_band_hz(BAND_HZ)))


def svd_mf(block: Block) -> Finding:
    """The paper's method."""
    return _finding(block, enhanced(_motion(block), block.heart_band_hz(BAND_HZ)))


def _motion(block: Block) -> Samples:
    return filters.resample(demodulation.arctangent(block.samples), block.sample_rate_hz, RATE_HZ)


def _finding(block: Block, pulse: Samples) -> Finding:
    beats_s = beat_times_s(pulse, block.heart_band_hz(BAND_HZ))
    return finding_from_beats(block, beats_s, lambda intervals_s: float(np.mean(60 / intervals_s)))  # equation 14
