"""Edanami et al.: three band-passes and locally projective adaptive signal separation (LoPASS).

`catalogue` has the citation and our departures.
"""

from underbeat_edge.pipeline import Samples
from underbeat_host.lab.methods.reports import Block, Finding, finding_from_beats
from underbeat_host.lab.methods.stages import demodulation, filters, peaks
from underbeat_host.lab.methods.stages.projection import project_locally

RATE_HZ = 100.0
_HEART_BAND_HZ = (0.75, 3.0)
_PEAK_SPACING_S = 0.6
_BREATHING_RATE_HZ = 20.0
_PULSE_RATE_HZ = 50.0


def separate(motion: Samples, slowest_hz: float = _HEART_BAND_HZ[0]) -> Samples:
    """The pulse in motion at 100 Hz: what is left when breathing is projected out, with its noise projected out."""
    coarse = filters.resample(motion, RATE_HZ, _BREATHING_RATE_HZ)
    # A vector longer than the slowest beat is shaped by breathing, so its neighbours' beats average out.
    breathing = project_locally(coarse, round(1.125 * _BREATHING_RATE_HZ / slowest_hz), neighbours=50, rank=2)
    breathing = filters.resample(breathing, _BREATHING_RATE_HZ, _PULSE_RATE_HZ)
    rest = filters.resample(motion, RATE_HZ, _PULSE_RATE_HZ)[: len(breathing)] - breathing
    return filters.resample(project_locally(rest, length=40, neighbours=30, rank=1), _PULSE_RATE_HZ, RATE_HZ)


def bpf_5(block: Block) -> Finding:
    """0.75-5 Hz."""
    return _band_pass(block, 5.0)


def bpf_10(block: Block) -> Finding:
    """0.75-10 Hz."""
    return _band_pass(block, 10.0)


def bpf_20(block: Block) -> Finding:
    """0.75-20 Hz."""
    return _band_pass(block, 20.0)


def lopass(block: Block) -> Finding:
    """The filter that the paper ranks first."""
    return _finding(block, separate(_motion(block), block.heart_band_hz(_HEART_BAND_HZ)[0]))


def _motion(block: Block) -> Samples:
    return filters.resample(demodulation.arctangent(block.samples), block.sample_rate_hz, RATE_HZ)


def _band_pass(block: Block, high_hz: float) -> Finding:
    low_hz, _ = block.heart_band_hz(_HEART_BAND_HZ)
    return _finding(block, filters.butterworth(_motion(block), RATE_HZ, (low_hz, high_hz), prototype_order=5))


def _finding(block: Block, pulse: Samples) -> Finding:
    spacing_s = min(_PEAK_SPACING_S, 0.7 * peaks.period_s(pulse, RATE_HZ, block.heart_band_hz(_HEART_BAND_HZ)))
    return finding_from_beats(block, peaks.peak_times_s(peaks.upright(pulse), RATE_HZ, spacing_s))
