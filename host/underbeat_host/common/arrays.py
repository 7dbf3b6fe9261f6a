"""Small operations on times and spans of time. A set of spans has the shape (n, 2): starts and ends."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]


def runs(flags: Flags) -> Indices:
    """The first index of each run of true values, and the index after its last."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def merge(spans: Floats, closer_than: float = 0.0) -> Floats:
    """Sort spans, and join those that overlap or nearly do."""
    if not len(spans):
        return np.empty((0, 2))
    starts, ends = spans[np.argsort(spans[:, 0])].T
    ends = np.maximum.accumulate(ends)
    apart = starts[1:] > ends[:-1] + closer_than
    return np.column_stack([starts[np.r_[True, apart]], ends[np.r_[apart, True]]])


def touches(merged: Floats, starts: Floats, ends: Floats) -> Flags:
    """Whether any of the merged spans overlaps each stretch."""
    return np.asarray(np.searchsorted(merged[:, 0], ends) > np.searchsorted(merged[:, 1], starts, side="right"))


def nearest(rising: Floats, times: Floats) -> Indices:
    """The index of the closest entry to each time."""
    return np.searchsorted((rising[1:] + rising[:-1]) / 2, times)


def mean_rates_bpm(events_s: Floats, ends_s: Floats, window_s: float) -> Floats:
    """60 over the mean interval between the events of the window before each end; NaN with fewer than two."""
    first = np.searchsorted(events_s, ends_s - window_s, side="right")
    last = np.searchsorted(events_s, ends_s, side="right") - 1
    known = last > first
    rates_bpm = np.full(len(ends_s), np.nan)
    rates_bpm[known] = 60 * (last - first)[known] / (events_s[last[known]] - events_s[first[known]])
    return rates_bpm
