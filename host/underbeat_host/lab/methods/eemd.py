"""The baseline of Pan, Zou and Gu (2022): a band-pass and ensemble empirical mode decomposition.

It stands apart from `pan` because PyEMD is slow to import. `catalogue` has the citation and our departures.
"""

import numpy as np
from PyEMD import EEMD

from underbeat_edge.pipeline import Samples
from underbeat_host.lab.methods.reports import Band, Block, Finding, finding_from_beats
from underbeat_host.lab.methods.stages import demodulation, filters, peaks

RATE_HZ = 16.0
BAND_HZ = (1.0, 3.0)
_TRIALS = 24
_SIFTINGS = 8
_MODES = 4  # each is about an octave, from 8 Hz down
_NOISE_LEVEL = 0.2


def heart_mode(values: Samples, band_hz: Band) -> Samples:
    """The intrinsic mode with the most power in the band, of a signal at 16 Hz."""
    if values.std() == 0:
        return values
    unit = values / values.std()
    # PyEMD scales its noise by the signal's range.
    ensemble = EEMD(trials=_TRIALS, noise_width=_NOISE_LEVEL / np.ptp(unit), parallel=False, FIXE=_SIFTINGS)
    ensemble.noise_seed(0)
    modes = ensemble.eemd(unit, max_imf=_MODES)
    grid_hz = np.fft.rfftfreq(len(unit), 1 / RATE_HZ)
    power = np.abs(np.fft.rfft(modes)[:, (grid_hz >= band_hz[0]) & (grid_hz <= band_hz[1])]) ** 2
    return np.asarray(modes[power.sum(axis=1).argmax()])


def eemd(block: Block) -> Finding:
    """Beats from the peaks of the heart's mode."""
    band_hz = block.heart_band_hz(BAND_HZ)
    motion = filters.resample(demodulation.arcsine(block.samples), block.sample_rate_hz, RATE_HZ)
    mode = heart_mode(filters.butterworth(motion, RATE_HZ, band_hz, prototype_order=5), band_hz)
    pulse = filters.resample(mode, RATE_HZ, 100.0)
    return finding_from_beats(block, peaks.peak_times_s(peaks.upright(pulse), 100.0, spacing_s=1 / band_hz[1]))
