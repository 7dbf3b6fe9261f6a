"""The check of a front-end as one self-contained page."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from underbeat_host.common.page import Plot, Section, render_page
from underbeat_host.lab.methods.catalogue import GOUVEIA
from underbeat_host.lab.methods.gouveia import RATE_HZ
from underbeat_host.lab.validation.plots import (
    ACCENT_COLOUR,
    RADAR_COLOUR,
    REFERENCE_COLOUR,
    WIDE_IN,
    histogram,
    new_axes,
)
from underbeat_host.lab.wiener import report as front_end_report
from underbeat_host.lab.wiener.check import FrontEndCheck

_EXCERPT_S = 15


def render_check(check: FrontEndCheck, subtitle: str, context: Sequence[str]) -> str:
    """The verdict, the tables, and the paper's Figures 7 to 9."""
    errors = histogram(check.timing.interval_errors_ms, "Interval error (ms)", "Intervals")
    has_course = sum(not segment.fitted_here for segment in check.refreshed.segments) > 1
    plots = [
        Plot.of(_excerpt(check), "The radar's cardiac signal and the refreshed model, on data not used for fitting."),
        *(
            Plot.of(_course(check, name), f"{name.title()} over time.")
            for name in ("correlation", "residual", "coherence")
            if has_course
        ),
        Plot.of(_response(check), "The static filter's impulse response."),
        Plot.of(errors, "The error of the wide-band radar intervals (radar minus reference)."),
    ]
    method = (
        f"The model follows {GOUVEIA}. A Wiener filter turns the reference into the radar's 0.7-2 Hz cardiac signal. "
        "Its figures are means over the minutes that it was not fitted to. That narrow band blurs the beats, so the "
        "verdict uses a second filter, from the beats to the chest's acceleration. Its shape is used to time each beat "
        "in the radar signal. The heart sounds are used instead if they time the beats better."
    )
    sections = [
        Section("Verdict", paragraphs=front_end_report.describe_verdict(check)),
        Section("Figures", paragraphs=context, tables=front_end_report.tables(check), plots=plots),
        Section("Method", paragraphs=[method]),
    ]
    return render_page("Can this radar measure heart-rate variability?", subtitle, sections)


def _excerpt(check: FrontEndCheck) -> Figure:
    unseen = next(segment for segment in check.refreshed.segments if not segment.fitted_here)
    first = round((unseen.start_s + unseen.end_s - _EXCERPT_S) / 2 * RATE_HZ)
    shown = np.arange(first, first + round(_EXCERPT_S * RATE_HZ))
    time_s, scale = check.start_s + shown / RATE_HZ, check.mm_per_unit or 1.0
    figure, axes = new_axes("Radar time (s)", "Motion (mm)" if check.mm_per_unit else "Motion (no scale)", WIDE_IN)
    axes.plot(time_s, scale * check.radar[shown], color=RADAR_COLOUR, label="Radar")
    axes.plot(time_s, scale * check.refreshed.estimate[shown], color=REFERENCE_COLOUR, lw=1, label="Model")
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize=9)
    return figure


def _course(check: FrontEndCheck, name: str) -> Figure:
    figure, axes = new_axes("Radar time (min)", name.title())
    for label, model, style, colour in (
        ("Static", check.static, "x-", ACCENT_COLOUR),
        ("Refreshed", check.refreshed, ".-", RADAR_COLOUR),
    ):
        unseen = [segment for segment in model.segments if not segment.fitted_here]
        minutes = [(check.start_s + (segment.start_s + segment.end_s) / 2) / 60 for segment in unseen]
        axes.plot(minutes, [getattr(segment, name) for segment in unseen], style, color=colour, lw=1, label=label)
    axes.set_ylim(min(0, axes.get_ylim()[0]), max(1, axes.get_ylim()[1]))
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize=9)
    return figure


def _response(check: FrontEndCheck) -> Figure:
    wiener = check.static.filters[0]
    figure, axes = new_axes("Time from the beat (s)", "Weight")
    axes.plot((np.arange(len(wiener.taps)) - wiener.lead) / RATE_HZ, wiener.taps, color=RADAR_COLOUR, lw=1)
    return figure
