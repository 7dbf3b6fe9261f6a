"""Whether a node did worse on new settings than just before them."""

from collections.abc import Sequence

from underbeat_protocol.vitals import Reason, State, Vitals

BASELINE_S = 120
_LEAST_EVIDENCE_S = 20


def find_harm(before: Sequence[Vitals], after: Sequence[Vitals]) -> str | None:
    """What went wrong, in words that follow a node's name. An empty bed can show a fault, but not lost rates."""
    if before and after and _fault_share(after) - _fault_share(before) > 0.5:
        return "went into fault"
    coverage_before, coverage_after = _coverage(before), _coverage(after)
    if coverage_before is not None and coverage_after is not None and coverage_before >= 0.5 > 5 * coverage_after:
        return f"gave a heart rate {coverage_after:.0%} of the time, down from {coverage_before:.0%}"
    return None


def _fault_share(seconds: Sequence[Vitals]) -> float:
    return sum(second.state is State.FAULT for second in seconds) / len(seconds)


def _coverage(seconds: Sequence[Vitals]) -> float | None:
    occupied = [s for s in seconds if s.state in (State.RESTING, State.MOVING) and s.reason is not Reason.WARMING_UP]
    if len(occupied) < _LEAST_EVIDENCE_S:
        return None
    return sum(second.heart_rate_bpm is not None for second in occupied) / len(occupied)
