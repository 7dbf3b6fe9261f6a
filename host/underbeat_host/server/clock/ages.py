"""How old the stored data is for certain. A clock that leaps ahead must not make it look older."""

from collections.abc import Sequence

from underbeat_host.server.clock.verdicts import Period
from underbeat_protocol.reports import MAX_TIME_MS

_BELIEVED_PAUSE = 0.1  # of the age in question: a restart, or a night without power


def certainly_older_before_ms(periods: Sequence[Period], age_ms: int) -> int:
    """The time before which all data is at least that old. `periods` are in order, the oldest first.

    Age is counted in the time that hosts ran. A long pause between two runs may as well be a wrong clock, so it
    counts only if the operating system vouched for the clock on both sides.
    """
    known = [period for period in periods if period.number is not None]
    if not known:
        return 0
    corrected_ms = _count_back(known, age_ms, corrected=True)
    # A correction may itself follow a wrong clock.
    return corrected_ms if known[-1].is_synchronised else min(corrected_ms, _count_back(known, age_ms, corrected=False))


def _count_back(periods: Sequence[Period], left_ms: int, *, corrected: bool) -> int:
    longest_pause_ms = _BELIEVED_PAUSE * left_ms
    reached_ms, later = MAX_TIME_MS, None
    for period in reversed(periods):
        shift_ms = (period.correction_ms or 0) if corrected else 0
        start_ms, end_ms = (period.start_ms or 0) + shift_ms, (period.end_ms or 0) + shift_ms
        is_vouched_for = later is not None and later.is_synchronised and period.is_synchronised
        if reached_ms - end_ms > longest_pause_ms and not is_vouched_for:
            reached_ms = end_ms
        if reached_ms - start_ms >= left_ms:
            break
        if start_ms < reached_ms:
            left_ms, reached_ms, later = left_ms - (reached_ms - start_ms), start_ms, period
    return max(0, reached_ms - left_ms)
