"""A cubic spline and Welch's spectrum in NumPy. Importing SciPy's would take longer than analysing a night."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from underbeat_host.common.arrays import Floats


def cubic_spline(knots: Floats, values: Floats, points: Floats) -> Floats:
    """The not-a-knot spline through four or more rising knots, at `points`: SciPy's `CubicSpline` by default."""
    widths = np.diff(knots)
    chords = np.diff(values) / widths
    slopes = _knot_slopes(widths, chords)
    piece = np.searchsorted(knots[1:-1], points, side="right")
    offsets, width = points - knots[piece], widths[piece]
    cubic = (slopes[piece] + slopes[piece + 1] - 2 * chords[piece]) / width**2
    square = (chords[piece] - slopes[piece]) / width - cubic * width
    return np.asarray(values[piece] + offsets * (slopes[piece] + offsets * (square + offsets * cubic)))


def welch_density(series: Floats, rate_hz: float, segment: int, overlap: int, points: int) -> tuple[Floats, Floats]:
    """Frequencies in Hz and the one-sided power density, from Hann-windowed segments padded to an even `points`."""
    window = np.hanning(segment + 1)[:-1]
    segments = sliding_window_view(series, segment)[:: segment - overlap]
    spectra = np.fft.rfft((segments - segments.mean(axis=1, keepdims=True)) * window, points)
    density = (spectra.real**2 + spectra.imag**2).mean(axis=0) / (rate_hz * (window @ window))
    density[1:-1] *= 2
    return np.linspace(0, rate_hz / 2, len(density)), density


def _knot_slopes(widths: Floats, chords: Floats) -> Floats:
    """Solve the tridiagonal system that makes the second derivative continuous, by Thomas's algorithm."""

    def end_value(outer: int, inner: int) -> float:  # the third derivative is continuous at the knot next to each end
        span = widths[outer] + widths[inner]
        return float(
            ((widths[outer] + 2 * span) * widths[inner] * chords[outer] + widths[outer] ** 2 * chords[inner]) / span
        )

    spans = widths[:-1] + widths[1:]
    lower, upper = [0.0, *widths[1:].tolist(), float(spans[-1])], [float(spans[0]), *widths[:-1].tolist(), 0.0]
    diagonal = [float(widths[1]), *(2 * spans).tolist(), float(widths[-2])]
    inner = 3 * (widths[1:] * chords[:-1] + widths[:-1] * chords[1:])
    slopes = [end_value(0, 1), *inner.tolist(), end_value(-1, -2)]
    for row in range(1, len(slopes)):
        ratio = lower[row] / diagonal[row - 1]
        diagonal[row] -= ratio * upper[row - 1]
        slopes[row] -= ratio * slopes[row - 1]
    slopes[-1] /= diagonal[-1]
    for row in reversed(range(len(slopes) - 1)):
        slopes[row] = (slopes[row] - upper[row] * slopes[row + 1]) / diagonal[row]
    return np.array(slopes)
