"""Chamaani, Akbarpour, Helbig and Sachs (2021): the pulse rebuilt from poles or from variational modes.

`catalogue` has the citation and our departures.
"""

from collections.abc import Callable

from underbeat_edge.pipeline import Samples
from underbeat_host.lab.methods.reports import Band, Block, Finding, finding_from_beats
from underbeat_host.lab.methods.stages import demodulation, filters, modes, peaks

RATE_HZ = 25.0
BREATHING_BAND_HZ = (0.1, 0.4)
HEART_BAND_HZ = (0.8, 2.0)
_SEGMENT_SAMPLES = round(16 * RATE_HZ)
_PEAK_RATE_HZ = 100.0


def mpm(block: Block) -> Finding:
    """The paper's method."""
    return _finding(block, _pulse_from_poles)


def vmd(block: Block) -> Finding:
    """The paper's rival."""
    return _finding(block, _pulse_from_modes)


def _pulse_from_poles(segment: Samples, breathing_hz: Band, heart_hz: Band) -> Samples:
    return modes.heart_pulse(modes.matrix_pencil(segment, RATE_HZ), breathing_hz, heart_hz, tolerance_hz=0.03)


def _pulse_from_modes(segment: Samples, breathing_hz: Band, heart_hz: Band) -> Samples:
    found = modes.variational_modes(segment, RATE_HZ, count=9, half_width_hz=0.18)
    return modes.heart_pulse(found, breathing_hz, heart_hz, tolerance_hz=0.06, prefer_harmonics=True)


def _finding(block: Block, pulse_of: Callable[[Samples, Band, Band], Samples]) -> Finding:
    breathing_hz, heart_hz = block.breathing_band_hz(BREATHING_BAND_HZ), block.heart_band_hz(HEART_BAND_HZ)
    motion = filters.resample(demodulation.ellipse_arctangent(block.samples), block.sample_rate_hz, RATE_HZ)
    rebuilt = filters.by_segments(
        motion, _SEGMENT_SAMPLES, lambda segment: pulse_of(segment - segment.mean(), breathing_hz, heart_hz)
    )
    pulse = peaks.upright(filters.resample(rebuilt, RATE_HZ, _PEAK_RATE_HZ))
    spacing_s = 0.7 * peaks.period_s(pulse, _PEAK_RATE_HZ, heart_hz)
    return finding_from_beats(block, peaks.peak_times_s(pulse, _PEAK_RATE_HZ, spacing_s))
