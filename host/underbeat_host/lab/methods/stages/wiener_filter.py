"""The FIR filter that best turns one signal into another."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, signal

from underbeat_edge.pipeline import Samples

_LOADING = 1e-3  # keeps the gain down where the input has no power


@dataclass(frozen=True, slots=True)
class WienerFilter:
    """An impulse response whose first `lead` taps come before the impulse."""

    taps: Samples
    lead: int

    def apply(self, values: Samples) -> Samples:
        """The filtered signal, on the input's clock."""
        return np.asarray(signal.oaconvolve(values, self.taps)[self.lead : self.lead + len(values)])


def fit_wiener(source: Samples, target: Samples, length: int, lead: int = 0) -> WienerFilter:
    """Solve the Wiener-Hopf equations for two signals of one length, which is over `length`."""
    zero_lag = len(source) - 1
    autocorrelation = signal.correlate(source, source)[zero_lag : zero_lag + length]
    if autocorrelation[0] <= 0:
        return WienerFilter(np.zeros(length), lead)
    autocorrelation[0] *= 1 + _LOADING
    cross = signal.correlate(target, source)[zero_lag - lead : zero_lag - lead + length]
    return WienerFilter(linalg.solve_toeplitz(autocorrelation, cross), lead)
