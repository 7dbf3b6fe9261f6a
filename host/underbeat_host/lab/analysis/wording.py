"""A summary in words, for the terminal."""

from collections.abc import Mapping

from underbeat_host.lab.analysis.summary import Summary
from underbeat_host.lab.readers import Recording
from underbeat_protocol.front_end import Signal
from underbeat_protocol.vitals import Reason, State


def describe(recording: Recording, summary: Summary) -> dict[str, str]:
    """Each line of the summary, by its label."""
    front_end, seconds = recording.front_end, summary.duration_s
    carrier = "no carrier given" if front_end.carrier_ghz is None else f"{front_end.carrier_ghz:g} GHz"
    signal = "I/Q" if front_end.signal == Signal.IQ else "phase"
    lines = {
        "read": f"{_duration(seconds)} of {signal} from {recording.origin}, {front_end.sample_rate_hz:g} Hz, {carrier}",
        "states": _shares(summary.state_seconds, seconds),
        "heart rate": _rate(summary.median_heart_rate_bpm, "bpm", summary.heart_rate_coverage),
        "withheld": _shares(summary.reason_seconds, seconds),
        "breathing": _rate(summary.median_breathing_rate_bpm, "a minute", summary.breathing_rate_coverage),
        "beats": f"{summary.beats:,}, with {_counted(summary.trusted_intervals, 'trusted interval')}",
        "HRV": "none: no 5 minutes have enough trusted intervals",
    }
    if summary.breathing_pauses:
        lines["breathing"] += f"; {_counted(summary.breathing_pauses, 'pause')}"
    if summary.median_sdnn_ms is not None:
        rmssd = "" if summary.median_rmssd_ms is None else f", RMSSD {summary.median_rmssd_ms:.0f} ms"
        windows = _counted(summary.hrv_windows, "window")
        lines["HRV"] = f"median SDNN {summary.median_sdnn_ms:.0f} ms{rmssd}, in {windows} of 5 minutes"
    return {label: text for label, text in lines.items() if text}


def _duration(seconds: int) -> str:
    if seconds < 120:
        return f"{seconds} s"
    return (
        f"{seconds // 60} min {seconds % 60} s" if seconds < 3600 else f"{seconds // 3600} h {seconds // 60 % 60} min"
    )


def _percent(share: float) -> str:
    return "under 1 %" if share < 0.01 else f"{min(round(100 * share), 100 if share == 1 else 99)} %"


def _shares(seconds: Mapping[State, int] | Mapping[Reason, int], total_s: int) -> str:
    longest_first = sorted(seconds.items(), key=lambda item: -item[1])
    return ", ".join(f"{name} {_percent(count / total_s)}" for name, count in longest_first if count)


def _rate(median: float | None, unit: str, coverage: float) -> str:
    return "none" if median is None else f"median {median:.1f} {unit}, given for {_percent(coverage)} of the time"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
