"""Pair radar beats with reference beats that are already on the radar's clock."""

import numpy as np

from underbeat_host.common.arrays import Flags, Floats, Indices, nearest

PAIRING_TOLERANCE_S = 0.15  # as ANSI/AAMI EC57 allows a beat detector
RUN_GAP_S = 10.0  # after a silence this long, the radar may have learnt a new template
MIN_RUN_BEATS = 8
_LONGEST_RUN_S = 50.0


def split_runs(beats_s: Floats, breaks_s: Floats | None = None) -> list[Indices]:
    """The indices of runs of beats with no long silence and no break, each under a minute."""
    result = []
    firsts = 1 + np.flatnonzero(np.diff(beats_s) > RUN_GAP_S)
    if breaks_s is not None:
        firsts = np.union1d(firsts, np.searchsorted(beats_s, breaks_s))
    for run in np.split(np.arange(len(beats_s)), firsts):
        if len(run):
            fences_s = np.linspace(beats_s[run[0]], beats_s[run[-1]], 2 + int(np.ptp(beats_s[run]) / _LONGEST_RUN_S))
            result += np.split(run, np.searchsorted(beats_s[run], fences_s[1:-1]))
    return result


def local_lags_s(
    radar_s: Floats, reference_s: Floats, expected_s: float, reach_s: float, breaks_s: Floats | None = None
) -> Floats:
    """For each radar beat, how far its run of beats trails the reference.

    One lag within `reach_s` of `expected_s` serves all. A run keeps its own only where that clearly fits better, as it
    does after a turn, when the radar marks another point of the heartbeat.
    """
    if not len(radar_s):
        return np.empty(0)
    lags_s = np.arange(-reach_s, reach_s + 0.005, 0.01)
    fit = _fit(radar_s[:: len(radar_s) // 2000 + 1], reference_s, expected_s + lags_s)
    common_s = expected_s + lags_s[np.argmax(fit * (1 - 0.02 * abs(lags_s)))]
    result = np.full(len(radar_s), common_s)
    lags_s = np.arange(-50, 51) / 100
    for run in split_runs(radar_s, breaks_s):
        if len(run) >= MIN_RUN_BEATS:
            fit = _fit(radar_s[run], reference_s, common_s + lags_s)
            if fit.max() > max(0.6, 1.5 * fit[50]):
                result[run] += lags_s[np.argmax(fit * (1 - 0.1 * abs(lags_s)))]
    return result


def pair_beats(radar_s: Floats, reference_s: Floats) -> tuple[Indices, Flags]:
    """Each radar beat's nearest reference beat, and whether the two are a pair: close, and each other's nearest."""
    partner = nearest(reference_s, radar_s)
    mutual = nearest(radar_s, reference_s[partner]) == np.arange(len(radar_s))
    return partner, mutual & (abs(radar_s - reference_s[partner]) <= PAIRING_TOLERANCE_S)


def _fit(radar_s: Floats, reference_s: Floats, lags_s: Floats) -> Floats:
    """From 0 to 1: how well the beats coincide at each lag."""
    first, last = np.searchsorted(reference_s, [radar_s[0] - lags_s[-1], radar_s[-1] - lags_s[0]])
    around_s = reference_s[max(first - 1, 0) : last + 1]
    time_s = radar_s - lags_s[:, None]
    return np.asarray(np.exp(-(((time_s - around_s[nearest(around_s, time_s)]) / 0.04) ** 2)).mean(axis=1))
