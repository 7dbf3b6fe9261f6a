"""A study: one or more recordings, each with its reference, and the limits that they must meet together."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import msgspec
import numpy as np

from underbeat_host.common.arrays import Floats
from underbeat_host.lab.alignment.clocks import Basis
from underbeat_host.lab.alignment.track import RadarTrack
from underbeat_host.lab.readers import Recording
from underbeat_host.lab.validation.comparison import Comparison
from underbeat_host.lab.validation.measures import Measures, measure

RESULT_VERSION = 1
EXCERPT_S = 30


@dataclass(frozen=True, slots=True, eq=False)
class Excerpt:
    """Some of the radar's samples, for a plot."""

    time_s: Floats
    samples: Floats  # I/Q or phase


@dataclass(frozen=True, eq=False, kw_only=True)
class Entry:
    """One recording. It has a comparison, or else an error."""

    name: str
    reference_name: str
    comparison: Comparison | None = None
    error: str | None = None
    excerpt: Excerpt | None = None
    simulated: bool = False
    radar_notes: Sequence[str] = ()  # on what was guessed or damaged in the radar file

    @cached_property
    def measures(self) -> Measures:
        return measure([self.comparison] if self.comparison else [])

    @property
    def problem(self) -> str | None:
        """Why this recording gives no figures."""
        if self.comparison is None:
            return self.error
        if self.comparison.alignment.basis is Basis.REFUSED:
            remedy = "If you know the offset, give --offset or --fallback-offset"
            return f"{self.name}: no alignment: {self.comparison.alignment.note}. {remedy}"
        if not self.comparison.warmed_up.any():
            return f"{self.name}: it ends before scoring starts; lower --warm-up"
        if not self.comparison.scored.any():
            return f"{self.name}: the reference is usable for none of the scored time; check the offset"
        return None


@dataclass(frozen=True, slots=True)
class Limit:
    """A bound on a pooled figure."""

    figure: str  # a key of the JSON result, such as heart_rate.mae_bpm
    bound: float
    is_maximum: bool


@dataclass(frozen=True, slots=True)
class LimitResult:
    figure: str
    bound: float
    is_maximum: bool
    value: float | None
    met: bool  # never by a figure that is unknown


@dataclass(frozen=True, eq=False)
class Study:
    entries: Sequence[Entry]
    method: str
    limits: Sequence[Limit] = field(default_factory=list)

    @property
    def comparisons(self) -> list[Comparison]:
        return [entry.comparison for entry in self.entries if entry.comparison]

    @cached_property
    def pooled(self) -> Measures:
        return measure(self.comparisons)

    @property
    def verdicts(self) -> list[LimitResult]:
        verdicts = []
        for limit in self.limits:
            group, name = limit.figure.split(".")
            value = getattr(getattr(self.pooled, group), name, None)
            met = value is not None and (value <= limit.bound if limit.is_maximum else value >= limit.bound)
            verdicts.append(LimitResult(limit.figure, limit.bound, limit.is_maximum, value, met))
        return verdicts

    def to_json(self) -> bytes:
        """The pooled figures at the top, with the alignment and the reference too if there is one recording."""
        recordings = [_describe(entry) for entry in self.entries]
        only = recordings[0] if len(recordings) == 1 else {}
        result = {
            "underbeat_validation": RESULT_VERSION,
            "method": self.method,
            "passed": all(v.met for v in self.verdicts) and not any(entry.problem for entry in self.entries),
            "limits": self.verdicts,
            "alignment": only.get("alignment"),
            "reference": only.get("reference"),
            **msgspec.to_builtins(self.pooled),
            "recordings": recordings,
        }
        return msgspec.json.format(msgspec.json.encode(result)) + b"\n"


def _describe(entry: Entry) -> dict[str, Any]:
    comparison = entry.comparison
    reference: dict[str, Any] = {"name": entry.reference_name}
    if comparison:
        reference |= {
            "kind": comparison.reference.kind,
            "channel": comparison.reference.channel,
            "beats": len(comparison.reference.beat_times_s),
            "flipped": comparison.reference.flipped,
            "left_out_s": sum(comparison.reference.left_out_by_cause_s.values()),
            "left_out_by_cause_s": comparison.reference.left_out_by_cause_s,
            "left_out_spans_s": comparison.reference.left_out_s.round(3).tolist(),
            "normal_share": comparison.reference.normal_share(),
            "interpretation": comparison.reference.interpretation,
        }
    return {
        "name": entry.name,
        "problem": entry.problem,
        "simulated": entry.simulated,
        "radar_notes": list(entry.radar_notes),
        "window_s": comparison and comparison.track.window_s,
        "alignment": comparison and comparison.alignment,
        "reference": reference,
        **msgspec.to_builtins(entry.measures),
        "hrv_windows": comparison.hrv if comparison else [],
    }


def best_excerpt_start_s(track: RadarTrack) -> int:
    """The start of the first half minute with the most heart rates."""
    rated = np.isfinite(track.heart_rate_bpm)
    return int(np.convolve(rated, np.ones(min(EXCERPT_S, len(rated))), "valid").argmax())


def cut_excerpt(recording: Recording, start_s: float) -> Excerpt:
    """Read a recording only as far as its excerpt."""
    rate_hz = recording.front_end.sample_rate_hz
    first, count = round(start_s * rate_hz), round(EXCERPT_S * rate_hz)
    samples = np.concatenate(list(_slices(recording.blocks(), first, first + count)))
    return Excerpt((first + np.arange(len(samples))) / rate_hz, samples)


def _slices(blocks: Iterable[Floats], first: int, after: int) -> Iterable[Floats]:
    done = 0
    for block in blocks:
        yield block[max(first - done, 0) : after - done].copy()
        if (done := done + len(block)) >= after:
            return
