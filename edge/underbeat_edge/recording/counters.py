"""Mend the times that a board counts itself: the counter turns over, restarts with the board, or arrives garbled."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from underbeat_edge.pipeline import Samples

RESTART_GAP_S = 1.0  # how long a restart took is not known; any gap makes the analysis start afresh
_COUNTER_TURN = 2.0**32  # an Arduino's micros() turns over after 71 minutes
_NEAR_A_TURN = 0.99 * _COUNTER_TURN
_LONGEST_BOOT_S = 30.0
_GARBLED_RUN = 3  # this many times in a row may be wrong
_HELD_TIMES = 2 * _GARBLED_RUN + 2
_RESTARTS_ALLOWED = 3  # and one more for each of these spans, since a time that keeps falling is no restart
_SPAN_PER_RESTART_S = 120.0


def unwrapped(times: Samples, before: float = np.nan) -> Samples:
    """Undo the turns of a 32-bit counter; `before` is the time just before these, already unwrapped."""
    turns_before = before // _COUNTER_TURN if before >= _COUNTER_TURN > np.fmax.reduce(times, initial=0) else 0
    steps = np.diff(times, prepend=before - turns_before * _COUNTER_TURN)
    turned = (steps < -_NEAR_A_TURN) & (steps > -_COUNTER_TURN)
    return times + (turns_before + np.cumsum(turned)) * _COUNTER_TURN if turns_before or turned.any() else times


def in_seconds(chunks: Iterable[Samples], unit_s: float) -> Iterator[Samples]:
    """Rows that begin with a count of units, with that count in seconds and its turns undone."""
    before = np.nan
    for chunk in chunks:
        times = chunk[:, 0]
        if before >= _NEAR_A_TURN or not times.max(initial=0) < _NEAR_A_TURN:  # the maximum may be NaN
            times = unwrapped(times, before)
            before = np.fmax.reduce(times, initial=before)
        np.multiply(times, unit_s, out=chunk[:, 0])
        yield chunk


class TimeMender:
    """Mends the places where time goes back by more than `tolerance_s`. What it cannot explain, it leaves alone."""

    def __init__(self, tolerance_s: float, first_s: float, may_restart: bool) -> None:
        self._tolerance_s, self._first_s, self._may_restart = tolerance_s, first_s, may_restart
        self._offset_s = 0.0  # added to every time since the last restart
        self._garbled = self._restarts = 0
        self._first_restart_s = 0.0

    def mend(self, chunks: Iterable[Samples]) -> Iterator[Samples]:
        """Take and give rows that begin with a time in seconds. A row whose time is garbled becomes NaN."""
        held = np.empty((0, 1))  # the last few rows, which only the next chunk can show to be right or wrong
        for chunk in chunks:
            if self._offset_s:
                chunk[:, 0] += self._offset_s
            if len(chunk) > _HELD_TIMES and _rises(chunk[:, 0]) and _rises(np.r_[held[:, 0], chunk[0, 0]]):
                if len(held):
                    yield held
                rows, done = chunk, len(chunk) - _HELD_TIMES
            else:
                rows = np.concatenate([held, chunk]) if len(held) else chunk
                timed = self._mend_rows(rows, last=False)
                done = timed[-_HELD_TIMES:][0] if len(timed) else len(rows)
            held = rows[done:].copy("F")
            yield rows[:done]
        if len(held):
            self._mend_rows(held, last=True)
            yield held

    def notes(self) -> list[str]:
        """Sentences on what was mended."""
        notes = []
        if self._garbled:
            rows = (
                "1 row has a garbled time and counts"
                if self._garbled == 1
                else f"{self._garbled:,} rows have a garbled time and count"
            )
            notes.append(f"{rows} as lost.")
        if self._restarts:
            often = "" if self._restarts == 1 else f" {self._restarts:,} times, first"
            notes.append(
                f"The time restarts{often} after {self._first_restart_s:.0f} s. The length of the break is not known "
                f"and was taken as {RESTART_GAP_S:g} s, so later times may be wrong."
            )
        return notes

    def _mend_rows(self, rows: Samples, last: bool) -> NDArray[np.intp]:
        """Mend the rows in place, and return the places of those that have a time."""
        timed = np.flatnonzero(np.isfinite(rows[:, 0]))
        times_s = rows[timed, 0]
        for back in np.flatnonzero(np.diff(times_s) < -self._tolerance_s):
            here_s, ahead_s = times_s[back], times_s[back + 1 : back + 2 + _GARBLED_RUN]
            if len(ahead_s) <= _GARBLED_RUN and not last:
                break
            if not ahead_s[0] < here_s - self._tolerance_s:  # it was mended with the one before
                continue
            recovered = ahead_s >= here_s - self._tolerance_s
            if back and ahead_s[0] >= times_s[back - 1] - self._tolerance_s:
                garbled = slice(back, back + 1)
            elif recovered.any() or len(ahead_s) == 1:
                garbled = slice(back + 1, back + 1 + (recovered.argmax() or 1))
            else:
                if self._is_restart(here_s, ahead_s[0]):
                    shift_s = here_s + RESTART_GAP_S - ahead_s[0]
                    rows[timed[back + 1] :, 0] += shift_s
                    times_s = rows[timed, 0]
                    self._first_restart_s = self._first_restart_s or here_s - self._first_s
                    self._offset_s += shift_s
                    self._restarts += 1
                continue
            self._garbled += garbled.stop - garbled.start
            rows[timed[garbled]] = times_s[garbled] = np.nan
        return timed[np.isfinite(times_s)]

    def _is_restart(self, before_s: float, after_s: float) -> bool:
        if (
            not self._may_restart
            or self._restarts >= _RESTARTS_ALLOWED + (before_s - self._first_s) / _SPAN_PER_RESTART_S
        ):
            return False
        counted_before_s, counted_after_s = before_s - self._offset_s, after_s - self._offset_s
        begins_again = abs(counted_after_s - self._first_s) <= self._tolerance_s
        return begins_again or 0 <= counted_after_s <= min(_LONGEST_BOOT_S, counted_before_s / 2)


def _rises(times_s: Samples) -> bool:
    """Whether no time is missing or earlier than the one before."""
    return bool((times_s[1:] >= times_s[:-1]).all())
