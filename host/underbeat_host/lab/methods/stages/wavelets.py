"""Multiresolution analysis by the maximal overlap discrete wavelet transform (MODWT)."""

import numpy as np
import pywt

from underbeat_edge.pipeline import Samples


def multiresolution(values: Samples, wavelet: str, levels: int) -> Samples:
    """Rows that sum to the signal: the details of levels 1 to `levels`, then the smooth."""
    # The transform is circular and wants a multiple of 2**levels; mirrored margins keep the two ends apart.
    margin = 4 * 2**levels
    padded = np.pad(values, (margin, margin + -len(values) % 2**levels), "symmetric")
    parts = pywt.mra(padded, wavelet, level=levels, transform="swt")
    return np.array(parts[::-1])[:, margin : margin + len(values)]


def rows_in_band(rate_hz: float, levels: int, band_hz: tuple[float, float]) -> list[int]:
    """The detail rows whose octaves overlap a band. Row r holds rate / 2**(r + 2) to rate / 2**(r + 1)."""
    return [
        row for row in range(levels) if rate_hz / 2 ** (row + 2) < band_hz[1] and rate_hz / 2 ** (row + 1) > band_hz[0]
    ]


def energy_weighted(parts: Samples) -> Samples:
    """Pan's equations 11 and 12: the rows summed, each by its share of their energy."""
    energies = np.sum(parts**2, axis=1)
    return np.asarray(energies @ parts / (energies.sum() or 1.0))
