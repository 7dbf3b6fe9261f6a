"""Whether a node did worse on new settings than just before them."""

from collections.abc import Sequence
from statistics import median

from underbeat_protocol.vitals import Reason, State, Vitals

BASELINE_S = 120
_LEAST_EVIDENCE_S = 20
_LEAST_RATES = 5
# A wrong band or profile makes a rate double or halve. A resting sleeper's median seldom moves by these factors.
_RATES = (("heart rate", "heart_rate_bpm", 1.3), ("breathing rate", "breathing_rate_bpm", 1.5))


def is_too_early(before: Sequence[Vitals], after: Sequence[Vitals]) -> bool:
    """Whether the change has restarted a measurement that worked, and it has not yet had the time to show a result."""
    settled_s = sum(second.reason is not Reason.WARMING_UP for second in after)
    worked = len(_rates(before, "heart_rate_bpm")) >= _LEAST_RATES
    return worked and settled_s < min(len(after), _LEAST_EVIDENCE_S) and len(after) < BASELINE_S


def find_harm(before: Sequence[Vitals], after: Sequence[Vitals]) -> str | None:
    """What went wrong, in words that follow a node's name. An empty bed can show a fault, but nothing about rates."""
    if before and after and _fault_share(after) - _fault_share(before) > 0.5:
        return "went into fault"
    coverage_before, coverage_after = _coverage(before), _coverage(after)
    if coverage_before is not None and coverage_after is not None and coverage_before >= 0.5 > 5 * coverage_after:
        return f"gave a heart rate {coverage_after:.0%} of the time, down from {coverage_before:.0%}"
    for name, field, largest_factor in _RATES:
        old, new = _rates(before, field), _rates(after, field)
        factor = median(new) / median(old) if min(len(old), len(new)) >= _LEAST_RATES else 1
        if not 1 / largest_factor < factor < largest_factor:
            # No rate is named, because these words stay in the history of settings when a resident is erased.
            return f"gave a {name} {factor:.1f} times as high as before"
    return None


def _fault_share(seconds: Sequence[Vitals]) -> float:
    return sum(second.state is State.FAULT for second in seconds) / len(seconds)


def _rates(seconds: Sequence[Vitals], field: str) -> list[float]:
    return [rate for second in seconds if (rate := getattr(second, field)) is not None]


def _coverage(seconds: Sequence[Vitals]) -> float | None:
    occupied = [s for s in seconds if s.state in (State.RESTING, State.MOVING) and s.reason is not Reason.WARMING_UP]
    return len(_rates(occupied, "heart_rate_bpm")) / len(occupied) if len(occupied) >= _LEAST_EVIDENCE_S else None
