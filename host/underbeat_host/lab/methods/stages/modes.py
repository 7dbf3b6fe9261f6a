"""Two ways to split a signal into narrow oscillations, and Chamaani's choice of the heart's among them."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from underbeat_edge.pipeline import Samples

Band = tuple[float, float]

_SINGULAR_TOLERANCE = 1e-4
_HEART_TOLERANCE = 0.1
_HEART_HARMONICS = 4
_VMD_ITERATIONS = 500
_VMD_TOLERANCE = 1e-5


@dataclass(frozen=True, slots=True)
class Modes:
    """Real oscillations, one a row."""

    frequencies_hz: Samples
    waveforms: Samples


@dataclass(frozen=True, slots=True)
class Poles(Modes):
    """Damped sinusoids. A conjugate pair counts once."""

    damping_per_s: Samples  # negative where the pole decays


def matrix_pencil(values: Samples, rate_hz: float) -> Poles:
    """Chamaani's equations 8 to 15."""
    hankel = sliding_window_view(values, round(0.4 * len(values)) + 1)
    _, strengths, right = np.linalg.svd(hankel, full_matrices=False)
    order = max(1, np.count_nonzero(strengths[:-2] > _SINGULAR_TOLERANCE * strengths[0]))  # the pencil needs M < L
    kept = right[:order].T
    roots = np.linalg.eigvals(np.linalg.lstsq(kept[:-1], kept[1:], rcond=None)[0]).astype(np.complex128)
    exponents = np.log(roots[roots != 0])
    # A growing pole counts from the last sample, so that no column of the Vandermonde matrix overflows.
    steps = np.arange(len(values))[:, None] - np.where(exponents.real > 0, len(values) - 1, 0)
    vandermonde = np.exp(steps * exponents)
    parts = (vandermonde * np.linalg.lstsq(vandermonde, values, rcond=None)[0]).real.T
    upper = exponents.imag >= 0
    paired = (exponents.imag > 0) & (exponents.imag < np.pi)
    return Poles(
        frequencies_hz=exponents.imag[upper] * rate_hz / (2 * np.pi),
        waveforms=(parts * np.where(paired, 2, 1)[:, None])[upper],
        damping_per_s=exponents.real[upper] * rate_hz,
    )


def variational_modes(values: Samples, rate_hz: float, count: int, half_width_hz: float) -> Modes:
    """Dragomiretskiy and Zosso's decomposition (2014), without the multiplier, so that noise may stay outside."""
    margin = len(values) // 2
    mirrored = np.pad(values, margin, "symmetric")
    remainder = np.fft.rfft(mirrored)
    grid_hz = np.fft.rfftfreq(len(mirrored), 1 / rate_hz)
    centres_hz = _tallest_peaks_hz(values, rate_hz, count, spacing_hz=half_width_hz)
    spectra = np.zeros((len(centres_hz), len(grid_hz)), np.complex128)
    for _ in range(_VMD_ITERATIONS):
        change = 0.0
        for index, old in enumerate(spectra):
            new = (remainder + old) / (1 + ((grid_hz - centres_hz[index]) / half_width_hz) ** 2)
            step, power = new - old, new.real**2 + new.imag**2
            total = power.sum() or 1.0
            change += np.vdot(step, step).real / total
            remainder -= step
            spectra[index], centres_hz[index] = new, grid_hz @ power / total
        if change < _VMD_TOLERANCE:
            break
    return Modes(centres_hz, np.fft.irfft(spectra, len(mirrored))[:, margin : margin + len(values)])


def heart_pulse(
    modes: Modes, breathing_band_hz: Band, heart_band_hz: Band, tolerance_hz: float, *, prefer_harmonics: bool = False
) -> Samples:
    """Drop breathing and its harmonics, take the strongest mode left in the heart's band, and add its harmonics.

    A mode within `tolerance_hz` of a multiple of a rate is a harmonic of it. With `prefer_harmonics`, a heart mode that
    has a second or third harmonic beats a stronger one that has none, as a breathing mode always does.
    """
    frequencies_hz, strengths = modes.frequencies_hz, modes.waveforms.std(axis=1)
    kept = np.argsort(-strengths)
    breathing_hz = _fundamental_hz(frequencies_hz[kept], breathing_band_hz, tolerance_hz)
    if breathing_hz is not None:
        nearest_hz = breathing_hz * np.round(frequencies_hz[kept] / breathing_hz)
        kept = kept[np.abs(frequencies_hz[kept] - nearest_hz) >= tolerance_hz]
    heart_hz = _fundamental_hz(frequencies_hz[kept], heart_band_hz, tolerance_hz if prefer_harmonics else 0)
    if heart_hz is None:
        return np.zeros(modes.waveforms.shape[1])
    ratios = frequencies_hz[kept] / heart_hz
    harmonics = np.clip(ratios.round(), 1, _HEART_HARMONICS)
    return np.asarray(modes.waveforms[kept[np.abs(ratios / harmonics - 1) < _HEART_TOLERANCE]].sum(axis=0))


def _fundamental_hz(strongest_first_hz: Samples, band_hz: Band, tolerance_hz: float) -> float | None:
    candidates_hz: list[float] = [hz for hz in strongest_first_hz.tolist() if band_hz[0] <= hz <= band_hz[1]]
    with_harmonics_hz = [
        hz for hz in candidates_hz if np.abs(strongest_first_hz[:, None] - [2 * hz, 3 * hz]).min() < tolerance_hz
    ]
    return next(iter(with_harmonics_hz + candidates_hz), None)


def _tallest_peaks_hz(values: Samples, rate_hz: float, count: int, spacing_hz: float) -> Samples:
    grid_hz, power = signal.periodogram(values, rate_hz, window="hann", nfft=4 * len(values))
    peaks, _ = signal.find_peaks(power, distance=max(1.0, spacing_hz / grid_hz[1]))
    return np.asarray(grid_hz[peaks[np.argsort(-power[peaks])[:count]]])
