"""Pan, Zou and Gu (2022): wavelets, a breath-hold template, and three estimators of the rate.

`catalogue` has the citation and our departures.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from underbeat_edge.pipeline import Samples
from underbeat_host.common.arrays import Indices
from underbeat_host.lab.methods.reports import Band, Block, Finding
from underbeat_host.lab.methods.stages import demodulation, filters, spectrum, wavelets

RATE_HZ = 32.0
BAND_HZ = (0.8, 2.0)
_LEVELS = 6
_HOLD_SAMPLES = round(5 * RATE_HZ)


def breath_hold(motion: Samples) -> slice:
    """The 5 s in which the chest moves least."""
    start = int(sliding_window_view(motion, _HOLD_SAMPLES).var(axis=1).argmin())
    return slice(start, start + _HOLD_SAMPLES)


def pulse(motion: Samples, band_hz: Band = BAND_HZ) -> Samples:
    """Sections 3.2 and 3.3, on motion at 32 Hz."""
    parts = wavelets.multiresolution(filters.differentiate(signal.detrend(motion)), "coif5", _LEVELS)
    separated = wavelets.energy_weighted(parts[wavelets.rows_in_band(RATE_HZ, _LEVELS, band_hz)])
    return filters.matched_filter(separated, separated[breath_hold(motion)])


def fft_twv(block: Block) -> Finding:
    """The first of the paper's two rivals."""
    return _finding(block, spectrum.fft_twv)


def ftpr(block: Block) -> Finding:
    """The second rival."""
    return _finding(block, spectrum.ftpr)


def ftpr_twv(block: Block) -> Finding:
    """The paper's method."""
    return _finding(block, spectrum.ftpr_twv)


def _finding(block: Block, estimator: Callable[[Samples, float, Indices, int, Band], Samples]) -> Finding:
    band_hz = block.heart_band_hz(BAND_HZ)
    motion = filters.resample(demodulation.arcsine(block.samples), block.sample_rate_hz, RATE_HZ)
    ends = np.minimum(np.round(block.report_times_s * RATE_HZ).astype(np.intp), len(motion))
    length = round(block.settings.window_s * RATE_HZ)
    return Finding(60 * estimator(pulse(motion, band_hz), RATE_HZ, ends, length, band_hz))
