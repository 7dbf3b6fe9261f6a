"""The Wiener model of Gouveia, Albuquerque, Pinho and Vieira (2022): from an ECG to the radar's cardiac signal.

All signals are at 100 Hz and on one clock. Departures from the paper:

- A recording under 2 minutes is cut into halves rather than minutes, and its filter is shortened in proportion.
- A quarter of the taps come before the R peak, where the paper delays the radar by 0.1 s: our filters add no delay.
- The static filter comes from the best minute of the first 5, which stand in for the paper's baseline.
- A filter is judged on the minutes that it was not fitted to, since 1024 taps also fit a minute of noise in part.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import signal

from underbeat_edge.pipeline import Samples
from underbeat_host.lab.methods.gouveia import RATE_HZ
from underbeat_host.lab.methods.stages import filters
from underbeat_host.lab.methods.stages.wiener_filter import WienerFilter, fit_wiener

TAPS = 1024
_MINUTE = round(60 * RATE_HZ)
_MINUTES_PER_SLOT = 5


@dataclass(frozen=True, slots=True, kw_only=True)
class SegmentFit:
    """How well the model fits one minute."""

    start_s: float
    end_s: float
    fitted_here: bool  # the filter came from this minute, so its figures flatter
    correlation: float
    residual: float  # the error's energy over the radar's
    coherence: float  # at the radar's strongest frequency


@dataclass(frozen=True, slots=True)
class Model:
    """The radar signal that an ECG predicts."""

    filters: tuple[WienerFilter, ...]  # one, or one for each 5 minutes
    estimate: Samples  # the paper's ERS
    segments: tuple[SegmentFit, ...]


def emphasise_r_peaks(ecg: Samples, sample_rate_hz: float) -> Samples:
    """The paper's x(n). Lost samples become silence."""
    known = np.isfinite(ecg)
    bridged = np.interp(np.arange(len(ecg)), np.flatnonzero(known), ecg[known])
    return filters.fir_band_pass(filters.resample(bridged, sample_rate_hz, RATE_HZ), RATE_HZ, (6, 20), order=15)


def fit_model(ecg: Samples, radar: Samples, *, refreshed: bool) -> Model:
    """The paper's approach A1, or with `refreshed` its A2, for `emphasise_r_peaks` and `gouveia.pulse` outputs."""
    edges = np.linspace(0, len(radar), max(2, len(radar) // _MINUTE) + 1).astype(int).tolist()
    minutes = [slice(start, end) for start, end in pairwise(edges)]
    # The last slot takes the odd minutes, so that each has one to fit and one to judge by.
    cuts = [*range(0, max(1, len(minutes) - 1), _MINUTES_PER_SLOT), len(minutes)]
    slots = [minutes[start:end] for start, end in pairwise(cuts)]
    chosen = [_best_filter(ecg, radar, slot) for slot in (slots if refreshed else slots[:1])]
    estimate = np.zeros(len(radar))
    for index, slot in enumerate(slots):
        span = slice(slot[0].start, slot[-1].stop)
        estimate[span] = _predict(chosen[index if refreshed else 0][0], ecg, span)
    fitted = [minute for _, minute in chosen]
    segments = tuple(_judge(radar, estimate, minute, minute in fitted) for minute in minutes)
    return Model(tuple(wiener for wiener, _ in chosen), estimate, segments)


def correlation(first: Samples, second: Samples) -> float:
    """Pearson's, or 0 where either signal is flat."""
    return float(np.corrcoef(first, second)[0, 1]) if first.std() > 0 and second.std() > 0 else 0.0


def _best_filter(ecg: Samples, radar: Samples, slot: list[slice]) -> tuple[WienerFilter, slice]:
    def fit(minute: slice) -> tuple[WienerFilter, slice]:
        length = min(TAPS, TAPS * (minute.stop - minute.start) // _MINUTE)
        return fit_wiener(ecg[minute], radar[minute], length, lead=length // 4), minute

    def merit(candidate: tuple[WienerFilter, slice]) -> float:
        wiener, own = candidate
        return sum(correlation(radar[minute], _predict(wiener, ecg, minute)) for minute in slot if minute != own)

    return max(map(fit, slot), key=merit)


def _predict(wiener: WienerFilter, ecg: Samples, span: slice) -> Samples:
    start = max(0, span.start - len(wiener.taps))
    return wiener.apply(ecg[start : span.stop + len(wiener.taps)])[span.start - start : span.stop - start]


def _judge(radar: Samples, estimate: Samples, minute: slice, fitted_here: bool) -> SegmentFit:
    measured, predicted = radar[minute], estimate[minute]
    residual, coherence = 1.0, 0.0
    if measured.std() > 0 and predicted.std() > 0:
        length = min(TAPS, len(measured) // 4)
        strongest = signal.welch(measured, nperseg=length)[1].argmax()
        coherence = float(signal.coherence(measured, predicted, nperseg=length)[1][strongest])
        residual = float(np.sum((measured - predicted) ** 2) / np.sum(measured**2))
    return SegmentFit(
        start_s=minute.start / RATE_HZ,
        end_s=minute.stop / RATE_HZ,
        fitted_here=fitted_here,
        correlation=correlation(measured, predicted),
        residual=residual,
        coherence=coherence,
    )
