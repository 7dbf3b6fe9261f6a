"""Compute the SVD template from a stretch of still sleep."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from underbeat_edge.pipeline import Pipeline, Samples
from underbeat_edge.pipeline.design import RATE_HZ
from underbeat_edge.pipeline.trace import PULSE_DELAY_S
from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.front_end import FrontEnd
from underbeat_protocol.settings import Settings
from underbeat_protocol.template import TEMPLATE_FULL_SCALE, TEMPLATE_LENGTH, Template
from underbeat_protocol.vitals import State

MIN_BEATS = 10
ENOUGH_BEATS = 600  # more would add nothing but time
_SLACK = 12  # samples that a cut may shift by, to line up with the others
_ALIGNMENTS = 4
_KEPT_SAMPLES = 5 * RATE_HZ  # a beat is reported up to 3 s late
_STEP_S = 60
_GOOD_SHARE, _FAIR_SHARE = 0.5, 0.3


@dataclass(frozen=True, slots=True)
class Calibration:
    """A template, and how well it describes the beats that it came from.

    Attributes:
        template: The shape of the heartbeat.
        beat_count: How many beats it was computed from.
        explained_share: The share of those beats' power that it explains, from 0 to 1.

    Example:
        >>> from underbeat_host import api
        >>> api.calibrate(api.simulate("adult", duration_s=60).recording).beat_count > 20
        True
    """

    template: Template
    beat_count: int
    explained_share: float

    @property
    def quality(self) -> str:
        """`good` if it explains half of the power or more, `fair` from 30 %, and otherwise `poor`."""
        if self.explained_share >= _GOOD_SHARE:
            return "good"
        return "fair" if self.explained_share >= _FAIR_SHARE else "poor"

    def describe(self) -> str:
        """One line for the user."""
        advice = "; the beats differ too much in shape for it to help" if self.quality == "poor" else ""
        return f"{self.quality} template: it explains {self.explained_share:.0%} of {self.beat_count} beats{advice}"


def calibrate(front_end: FrontEnd, blocks: Iterable[Samples], settings: Settings | None = None) -> Calibration:
    """Take the first singular vector of the trusted beats, in the posture that has the most of them."""
    settings = dataclasses.replace(settings or Settings(), template=None)
    cuts = _cuts_of_best_posture(front_end, blocks, settings)
    if len(cuts) < MIN_BEATS:
        raise UnderbeatError(
            f"only {len(cuts)} clean beats in one posture, and a template needs {MIN_BEATS}; "
            "record a minute or more of lying still"
        )
    shape, share = _first_singular_vector(np.array(cuts))
    samples = np.rint(shape / abs(shape).max() * TEMPLATE_FULL_SCALE)
    return Calibration(Template(tuple(int(value) for value in samples)), len(cuts), share)


def _cuts_of_best_posture(front_end: FrontEnd, blocks: Iterable[Samples], settings: Settings) -> list[Samples]:
    pipeline = Pipeline(front_end, settings, trace=True)
    step, reach = round(_STEP_S * front_end.sample_rate_hz), TEMPLATE_LENGTH // 2 + _SLACK
    best: list[Samples] = []
    current: list[Samples] = []
    time_s, pulse = np.empty(0), np.empty(0)
    for samples in (block[start : start + step] for block in blocks for start in range(0, len(block), step)):
        reports, trace = pipeline.feed(samples), pipeline.take_trace()
        time_s = np.concatenate([time_s[-_KEPT_SAMPLES:], trace.time_s])
        pulse = np.concatenate([pulse[-_KEPT_SAMPLES:], trace.pulse])
        for report in reports:
            if report.state != State.RESTING:
                current = []
            for beat in report.beats:
                middle = int(np.searchsorted(time_s, beat.time_s + PULSE_DELAY_S - 0.5 / RATE_HZ))
                if beat.interval_ms is not None and reach <= middle <= len(pulse) - reach:
                    current.append(pulse[middle - reach : middle + reach].copy())
            if len(current) > len(best):
                best = current
            if len(best) >= ENOUGH_BEATS:
                return best
    return best


def _first_singular_vector(wide_cuts: Samples) -> tuple[Samples, float]:
    shifted = sliding_window_view(wide_cuts, TEMPLATE_LENGTH, axis=1)
    shifts = np.full(len(wide_cuts), _SLACK)
    for _ in range(_ALIGNMENTS):
        cuts = shifted[np.arange(len(shifted)), shifts]
        _, strengths, vectors = np.linalg.svd(cuts, full_matrices=False)
        shape = vectors[0] if (cuts @ vectors[0]).sum() >= 0 else -vectors[0]
        shifts = (shifted @ shape).argmax(axis=1)
    return shape, float(strengths[0] ** 2 / (strengths**2).sum())
