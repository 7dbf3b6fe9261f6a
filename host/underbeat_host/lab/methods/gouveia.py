"""Gouveia, Albuquerque, Pinho and Vieira (2022): an FIR band-pass and a Daubechies-4 MODWT.

`catalogue` has the citation and our departures.
"""

import numpy as np

from underbeat_edge.pipeline import Samples
from underbeat_host.lab.methods.reports import Band, Block, Finding, finding_from_beats
from underbeat_host.lab.methods.stages import demodulation, filters, peaks, wavelets

RATE_HZ = 100.0
_PASS_BAND_HZ = (0.7, 2.0)
_WAVELET_BAND_HZ = (0.8, 3.0)  # levels 5 and 6
_LEVELS = 7


def motion(samples: Samples, sample_rate_hz: float) -> Samples:
    """The paper's at(n): chest motion at 100 Hz."""
    return filters.resample(demodulation.moving_dc_arctangent(samples, sample_rate_hz), sample_rate_hz, RATE_HZ)


def pulse(chest: Samples, pass_band_hz: Band = _PASS_BAND_HZ, wavelet_band_hz: Band = _WAVELET_BAND_HZ) -> Samples:
    """The paper's y(n), from motion at 100 Hz."""
    parts = wavelets.multiresolution(filters.fir_band_pass(chest, RATE_HZ, pass_band_hz, order=100), "db4", _LEVELS)
    return np.asarray(parts[wavelets.rows_in_band(RATE_HZ, _LEVELS, wavelet_band_hz)].sum(axis=0))


def modwt(block: Block) -> Finding:
    """The median rate of the beats between zero crossings."""
    chest = motion(block.samples, block.sample_rate_hz)
    cardiac = pulse(chest, block.heart_band_hz(_PASS_BAND_HZ), block.heart_band_hz(_WAVELET_BAND_HZ))
    beats_s = peaks.crossing_peak_times_s(peaks.upright(cardiac), RATE_HZ)
    return finding_from_beats(block, beats_s, lambda intervals_s: float(np.median(60 / intervals_s)))
