"""The levels of an analogue front-end: whether both channels live, and how much gain they need."""

import math

import numpy as np

from underbeat_edge.doctor import measures
from underbeat_edge.doctor.findings import Finding, Outcome
from underbeat_edge.pipeline import Samples

Rails = tuple[float, float]

# Shares of the converter's range. A third leaves room for deep breaths and for another posture.
_TARGET_SPAN, _LEAST_SPAN, _MOST_SPAN = 1 / 3, 0.05, 0.8
_RAIL_MARGIN = 0.02  # an op-amp's output stops a little short of its supply
_STILL_DB = 6  # motion this close to the noise is no motion
_CLEARLY_MORE_DB = 15
_CROSSTALK = 0.02  # a loose input picks up about this much of its neighbour
_COMMON_RAILS: tuple[Rails, ...] = ((0, 1023), (0, 4095), (0, 65535))
_COMMON_VOLTS: tuple[Rails, ...] = ((0, 3.3), (0, 5))
_PINNED_ADVICE = (
    "An amplifier may need three minutes to settle after it is switched on. If this stays, check that channel's wire "
    "and its coupling capacitors, and that the reference is at half the supply. Without coupling capacitors, the "
    "module's offset is too large for the gain."
)
_DEAD_ADVICE = (
    "Check that channel's wire from the module, through the amplifier, to the converter. "
    "If it is sound, move the radar by a millimetre and try again."
)


def level_findings(samples: Samples, rate_hz: float, rails: Rails | None) -> list[Finding]:
    """Gain is judged only once both channels work."""
    channels = _channels(samples, rate_hz, rails or _guess_rails(samples))
    return [channels] if channels.outcome is Outcome.FAIL else [channels, _gain(samples, rate_hz, rails)]


def _channels(samples: Samples, rate_hz: float, rails: Rails | None) -> Finding:
    noises = [measures.noise(channel[:, None], rate_hz) for channel in samples.T]
    faults, advice = [], {}
    for name, channel, own, other in zip("IQ", samples.T, noises, noises[::-1], strict=True):
        still = own.motion_db < _STILL_DB or not np.ptp(channel)
        silent = (still and other.motion_db > own.motion_db + _CLEARLY_MORE_DB) or not np.ptp(channel)
        dead = silent or own.motion_rms < _CROSSTALK * other.motion_rms
        if rail := _pinned_rail(channel, rails, still or dead):
            faults.append(f"{name} is pinned at the {rail} of the converter's range")
            advice[_PINNED_ADVICE] = True
        elif dead:
            faults.append(
                f"{name} is dead: " + ("it does not show the motion" if np.ptp(channel) else "it never changes")
            )
            advice[_DEAD_ADVICE] = True
    if faults:
        return Finding("channels", Outcome.FAIL, "; ".join(faults), " ".join(advice))
    i, q = (samples - samples.mean(axis=0)).T
    if np.std(i - q) < 0.002 * np.std(i):
        return Finding(
            "channels", Outcome.FAIL, "I and Q are the same", "Both inputs seem wired to one of the outputs."
        )
    return Finding("channels", Outcome.PASS, "neither I nor Q is dead or pinned")


def _pinned_rail(channel: Samples, rails: Rails | None, still: bool) -> str | None:
    """A small signal may work close to a rail, so a channel that moves is pinned only if it is mostly cut off."""
    if rails is None:
        return None
    margin = _RAIL_MARGIN * (rails[1] - rails[0])
    for name, rail, clipped in zip(("bottom", "top"), rails, measures.clipped_shares(channel, rails), strict=True):
        if np.mean(np.abs(channel - rail) <= margin) > 0.9 and (still or clipped > 0.5):
            return name
    return None


def _gain(samples: Samples, rate_hz: float, known_rails: Rails | None) -> Finding:
    rails = known_rails or _guess_rails(samples)
    shares = np.array([measures.clipped_shares(channel, known_rails) for channel in samples.T])
    spans = np.ptp(np.quantile(samples, [0.005, 0.995], axis=0), axis=0)
    if shares.sum(axis=1).max() > 0.001:
        return _clipping(shares, spans, rails)
    if rails is None:
        return Finding("clipping", Outcome.PASS, "none; the converter's range is not known")
    used = float(spans.max()) / (rails[1] - rails[0])
    assumed = "" if known_rails else f", taken to be {rails[0]:g} to {rails[1]:g}"
    figure = f"none; the signal spans {used:.1%} of the converter's range{assumed}"
    if used > _MOST_SPAN:
        return Finding("clipping", Outcome.WARN, figure, f"Lower the gain about {_times(used / _TARGET_SPAN)}.")
    if used >= _LEAST_SPAN:
        return Finding("clipping", Outcome.PASS, figure)
    factor = _times(_TARGET_SPAN / max(used, 1e-6))
    if measures.noise(samples, rate_hz).motion_db < _STILL_DB:
        advice = f"Only noise shows. If someone lies in the bed, raise the gain at least {factor}."
    else:
        advice = f"Raise the gain about {factor}, so that breathing spans a third of the range."
    return Finding("clipping", Outcome.WARN, figure, advice)


def _clipping(shares: Samples, spans: Samples, rails: Rails | None) -> Finding:
    """`shares` are those cut off at the bottom and at the top of each channel."""
    i_share, q_share = shares.sum(axis=1)
    # A sine that is cut off for a share p of the time is cut at cos(pi p) of its amplitude.
    kept = np.maximum(np.cos(np.pi * shares).mean(axis=1), 0.02)
    full_scale = float(spans.max()) if rails is None else rails[1] - rails[0]
    factor = float((spans / kept).max()) / full_scale / _TARGET_SPAN
    if factor < 1.5:
        advice = "The signal is small enough, but off centre. Bring that channel's offset to half the supply."
    else:
        advice = (
            f"Lower the gain {'about' if kept.min() > 0.3 else 'at least'} {_times(factor)}, and run the doctor again."
        )
    outcome = Outcome.FAIL if max(i_share, q_share) > 0.01 else Outcome.WARN
    return Finding("clipping", outcome, f"{i_share:.1%} of I and {q_share:.1%} of Q are clipped", advice)


def _guess_rails(samples: Samples) -> Rails | None:
    """For a source that does not know its converter: the smallest common range that holds the samples."""
    candidates = _COMMON_RAILS if np.array_equal(samples, samples.round()) else _COMMON_VOLTS
    return next((rails for rails in candidates if rails[0] <= samples.min() and samples.max() <= rails[1]), None)


def _times(factor: float) -> str:
    """To two digits, or one below 10."""
    return f"{round(factor, -max(0, int(math.log10(factor)) - 1)):.0f} times"
