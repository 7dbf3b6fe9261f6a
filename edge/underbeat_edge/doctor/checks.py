"""Turn what was heard into findings, each with advice."""

import statistics
from collections import Counter
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from underbeat_edge.doctor import measures
from underbeat_edge.pipeline import Samples
from underbeat_edge.sources.timeline import HARMLESS_RATE_ERROR
from underbeat_protocol.front_end import FrontEnd, Signal
from underbeat_protocol.vitals import Reason, Vitals

_WARM_UP_S = 20
_TIMED_AFTER_S = 5
_GOOD_MOTION_DB, _LEAST_MOTION_DB = 30, 10

_REASON_ADVICE = {
    Reason.WARMING_UP: "The signal keeps starting over. Lie still, mend any gaps, and listen for longer.",
    Reason.NO_ONE: "Nothing breathes in view. Aim the antenna at the chest, with no metal in between.",
    Reason.MOVEMENT: "Something moves. Lie still, keep others a metre away, and fix the sensor and its cable firmly.",
    Reason.WEAK_SIGNAL: "The heartbeat is lost in noise. Move the sensor under the heart, or nearer, and try again.",
    Reason.AMBIGUOUS: "Two rhythms compete. Aim at one sleeper only, and move the sensor a few centimetres.",
    Reason.INTERFERENCE: "A machine's rhythm is in view. Switch off fans and mattress pumps, or aim away from them.",
    Reason.NO_SAMPLES: "Gaps break the signal. Mend those first.",
    Reason.FROZEN: "The samples do not change. Check the radar's supply, and its wires to the converter.",
    Reason.RAILED: "A channel is stuck. Check its wire, and lower the gain.",
}


class Outcome(StrEnum):
    """How much a finding matters."""

    OK = "ok"
    NOTE = "note"
    MEND = "MEND"


@dataclass(frozen=True, slots=True)
class Finding:
    """One line of the report."""

    topic: str
    verdict: Outcome
    figure: str
    advice: str = ""


@dataclass(frozen=True, slots=True)
class Examination:
    """What was heard."""

    samples: Samples
    front_end: FrontEnd
    reports: list[Vitals]
    phase_rad: Samples  # the core's displacement in the last 10 s, wherever it knew the scale
    stated_rate_hz: float | None = None  # this and the rest are known of live front-ends only
    measured_rate_hz: float | None = None
    rails: tuple[float, float] | None = None
    fault: str | None = None


def findings(heard: Examination) -> list[Finding]:
    """The findings, in the order in which to mend them."""
    samples = heard.samples if heard.samples.ndim == 2 else heard.samples[:, None]
    present = np.isfinite(samples.sum(axis=1))
    if present.sum() < 4 * heard.front_end.sample_rate_hz:
        figure = "too few to judge" if present.any() else "none came"
        return [Finding("samples", Outcome.MEND, figure, heard.fault or "Check the source, or listen for longer.")]
    start, rate_hz = int(present.argmax()), heard.front_end.sample_rate_hz
    if heard.stated_rate_hz not in (None, rate_hz):  # the source marks where it corrected the rate as a gap
        start += round(_TIMED_AFTER_S * rate_hz)
    samples, found = samples[present], [_gaps(present[start:], heard.fault), _rate(heard)]
    if heard.front_end.signal == Signal.IQ:
        found += [_clipping(samples, heard.rails), _arc(samples, heard)]
    else:
        samples = np.unwrap(samples, axis=0)
    return [*found, _noise(samples, rate_hz), _quality(heard.reports)]


def _gaps(present: np.ndarray, fault: str | None) -> Finding:
    gaps = int(np.sum(present[:-1] & ~present[1:]))
    if not gaps:
        return Finding("samples", Outcome.OK, "none lost")
    lost = 1 - present.mean()
    advice = fault or "Each gap interrupts the rates. Check the cable and the supply, and stop other heavy programs."
    verdict = Outcome.MEND if lost > 0.02 or gaps > 2 else Outcome.NOTE
    return Finding("samples", verdict, f"{lost:.1%} lost, in {gaps} gap{'s' * (gaps > 1)}", advice)


def _rate(heard: Examination) -> Finding:
    stated_hz, measured_hz = heard.stated_rate_hz, heard.measured_rate_hz
    if stated_hz is None or measured_hz is None:
        figure = f"{heard.front_end.sample_rate_hz:g} Hz as stated, not measured"
        return Finding("sample rate", Outcome.NOTE, figure, "Only a live front-end can be timed, over 3 s or more.")
    figure = f"{measured_hz:.2f} Hz measured, {stated_hz:g} Hz stated"
    if abs(measured_hz / stated_hz - 1) <= HARMLESS_RATE_ERROR:
        return Finding("sample rate", Outcome.OK, figure)
    if heard.front_end.sample_rate_hz == stated_hz:
        verdict = Outcome.MEND if measured_hz < 0.8 * stated_hz else Outcome.NOTE
        advice = "Conversions are missed, and filled in. Set I2C to 400 kHz, lower `rate`, or stop other programs."
        return Finding("sample rate", verdict, figure, advice)
    advice = "The node follows the measured rate. If the board paces itself with delay(), use a timer instead."
    return Finding("sample rate", Outcome.NOTE, figure, advice)


def _clipping(samples: Samples, rails: tuple[float, float] | None) -> Finding:
    if stuck := [name for name, span in zip("IQ", np.ptp(samples, axis=0), strict=True) if span == 0]:
        advice = "Check the radar's supply and that channel's wire, and that its offset lies in the converter's range."
        return Finding("clipping", Outcome.MEND, f"no change at all on {' and '.join(stuck)}", advice)
    i_share, q_share = (measures.clipped_share(channel, rails) for channel in samples.T)
    if max(i_share, q_share) > 0.001:
        advice = "Lower the gain, centre that channel's offset at half the supply, or move the sensor further away."
        verdict = Outcome.MEND if max(i_share, q_share) > 0.01 else Outcome.NOTE
        return Finding("clipping", verdict, f"{i_share:.1%} of I and {q_share:.1%} of Q", advice)
    if rails is None:
        return Finding("clipping", Outcome.OK, "none")
    used = float(np.ptp(samples, axis=0).max()) / (rails[1] - rails[0])
    figure = f"none; the signal spans {used:.1%} of the converter's range"
    if used < 0.02:
        return Finding("clipping", Outcome.NOTE, figure, "Raise the gain until breathing spans a tenth to a half.")
    return Finding("clipping", Outcome.OK, figure)


def _arc(samples: Samples, heard: Examination) -> Finding:
    i, q = (samples - samples.mean(axis=0)).T
    if i.any() and np.std(i - q) < 0.002 * np.std(i):
        return Finding("arc", Outcome.MEND, "I and Q are the same", "Both inputs seem wired to one of the outputs.")
    if len(heard.phase_rad) < 400:
        advice = (
            "The arc is too short to fit, or the board is AC-coupled. Rates still work, but no millimetres are given. "
            "A DC-coupled board nearer the chest gives a longer arc."
        )
        return Finding("arc", Outcome.NOTE, "no circle found in I/Q", advice)
    low, high = np.quantile(heard.phase_rad, [0.01, 0.99])
    mm_per_rad = heard.front_end.mm_per_rad
    travel = f", {(high - low) * mm_per_rad:.2f} mm of motion" if mm_per_rad else ""
    return Finding("arc", Outcome.OK, f"{np.degrees(high - low):.0f} degrees{travel}")


def _noise(samples: Samples, rate_hz: float) -> Finding:
    if not np.ptp(samples, axis=0).any():
        return Finding("noise", Outcome.MEND, "none at all", "A working radar is never this quiet.")
    noise = measures.noise(samples, rate_hz)
    figure = f"{noise.rms:.3g} rms in {measures.NOISE_BAND_HZ:g} Hz; the motion is {noise.motion_db:.0f} dB above it"
    verdict, advice = Outcome.OK, []
    if noise.motion_db < _GOOD_MOTION_DB:
        verdict = Outcome.MEND if noise.motion_db < _LEAST_MOTION_DB else Outcome.NOTE
        advice.append(f"Aim for {_GOOD_MOTION_DB} dB: move the sensor nearer the chest, and give it a quiet supply.")
    if noise.tone_hz is not None:
        verdict = Outcome.NOTE if verdict == Outcome.OK else verdict
        advice.append(
            f"A tone at {noise.tone_hz:.1f} Hz may be mains hum or its alias. Shorten and twist the analogue wires, "
            "keep them and the beam from lamps and power supplies, and fit the low-pass filter."
        )
    return Finding("noise", verdict, figure, " ".join(advice))


def _quality(reports: list[Vitals]) -> Finding:
    settled = reports[_WARM_UP_S:]
    if len(settled) < 5:
        return Finding("signal quality", Outcome.NOTE, "not judged", f"Listen for {_WARM_UP_S + 5} s or more.")
    rates_bpm = [report.heart_rate_bpm for report in settled if report.heart_rate_bpm is not None]
    quality = statistics.median(report.signal_quality for report in settled)
    figure = f"{quality:.2f} of 1; a heart rate in {len(rates_bpm)} of the last {len(settled)} s"
    figure += f", about {statistics.median(rates_bpm):.0f} bpm" if rates_bpm else ""
    if len(rates_bpm) >= 0.8 * len(settled):
        return Finding("signal quality", Outcome.OK, figure)
    [(reason, _)] = Counter(report.reason for report in settled if report.reason).most_common(1)
    verdict = Outcome.NOTE if len(rates_bpm) >= 0.4 * len(settled) else Outcome.MEND
    return Finding("signal quality", verdict, figure, _REASON_ADVICE.get(reason, f"The node's reason is {reason}."))
