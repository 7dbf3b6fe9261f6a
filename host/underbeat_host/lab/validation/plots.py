"""The figures of an agreement study, in a style fit for print. Nothing here needs a display."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from underbeat_host.common.arrays import Floats, runs
from underbeat_host.lab.reference.strips import Strip
from underbeat_host.lab.validation.comparison import Comparison
from underbeat_host.lab.validation.measures import RateAgreement

# From Okabe and Ito's palette, which survives colour blindness and grey printing.
RADAR_COLOUR, REFERENCE_COLOUR, ACCENT_COLOUR, SILENT_COLOUR = "#0072b2", "#222222", "#d55e00", "#f6dcae"
LEFT_OUT_COLOUR = "#ecc9dc"
WIDE_IN, SQUARE_IN = (10.0, 2.9), (3.4, 3.1)
_MOST_VECTOR_POINTS = 1500  # more would make the page large and slow, so they become an image inside the drawing


def new_axes(x_label: str, y_label: str, size_in: tuple[float, float] = SQUARE_IN) -> tuple[Figure, Axes]:
    """An empty plot in the common style."""
    figure = Figure(figsize=size_in, layout="constrained")
    axes = figure.add_subplot()
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)
    return figure, axes


def rates_over_time(comparison: Comparison, *, breathing: bool = False) -> Figure:
    """Both rates, with the stretches shaded in which the radar was silent or the reference left out."""
    track = comparison.track
    ours = track.breathing_rate_bpm if breathing else track.heart_rate_bpm
    theirs = comparison.breathing_rate_bpm if breathing else comparison.heart_rate_bpm
    unit, unit_s = ("h", 3600) if len(ours) > 7200 else ("min", 60) if len(ours) > 600 else ("s", 1)
    figure, axes = new_axes(f"Radar time ({unit})", "Breaths a minute" if breathing else "Heart rate (bpm)", WIDE_IN)
    time, width = track.time_s / unit_s, 1.4 if len(ours) < 1800 else 0.5
    dot = 8 if len(ours) < 200 else 3 * width
    dense = len(ours) > _MOST_VECTOR_POINTS
    axes.plot(time, theirs, color=REFERENCE_COLOUR, linewidth=width, label="Reference", rasterized=dense)
    axes.plot(time, ours, ".", color=RADAR_COLOUR, markersize=dot, mew=0, label="Radar", rasterized=dense)

    scored = comparison.warmed_up & np.isfinite(theirs)
    _shade(axes, (runs(scored & np.isnan(ours)) + 0.5) / unit_s, "Radar silent", SILENT_COLOUR, dense)
    _shade(axes, (runs(~scored) + 0.5) / unit_s, "Not scored", "#ececec", dense)
    _shade(axes, comparison.reference.left_out_s / unit_s, "Reference left out", LEFT_OUT_COLOUR, dense)
    shown = np.r_[ours, theirs][np.isfinite(np.r_[ours, theirs])]
    if len(shown):
        axes.set_ylim(shown.min() - 3, shown.max() + 3)
    axes.set_xlim(0, (len(ours) + 0.5) / unit_s)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, frameon=False, markerscale=8 / dot, fontsize=9)
    return figure


def reference_strip(strip: Strip, name: str) -> Figure:
    """A piece of the reference's waveform, with a mark above each beat that was accepted."""
    figure, axes = new_axes("Reference time (s)", name, (WIDE_IN[0], 2.3))
    axes.plot(strip.time_s, strip.samples, color=REFERENCE_COLOUR, linewidth=0.6)
    marks = np.full(len(strip.beat_times_s), 0.96)
    axes.plot(strip.beat_times_s, marks, "v", color=RADAR_COLOUR, label="Beat", transform=axes.get_xaxis_transform())
    _shade(axes, strip.left_out_s, "Reference left out", LEFT_OUT_COLOUR)
    axes.margins(y=0.15)
    axes.set_xlim(strip.time_s[0], strip.time_s[-1])
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize=9)
    return figure


def _shade(axes: Axes, spans: Floats, label: str, colour: str, dense: bool = False) -> None:
    if len(spans):
        bars, across = [(start, end - start) for start, end in spans], axes.get_xaxis_transform()
        axes.broken_barh(bars, (0, 1), label=label, color=colour, lw=0.2, transform=across, rasterized=dense, zorder=0)


def bland_altman(radar_bpm: Floats, reference_bpm: Floats, agreement: RateAgreement) -> Figure:
    figure, axes = new_axes("Mean of the two (bpm)", "Radar \N{MINUS SIGN} reference (bpm)")
    _dots(axes, (radar_bpm + reference_bpm) / 2, radar_bpm - reference_bpm)
    for level, style in (
        (agreement.bias_bpm, "-"),
        (agreement.lower_limit_bpm, "--"),
        (agreement.upper_limit_bpm, "--"),
    ):
        if level is not None:
            axes.axhline(level, color=ACCENT_COLOUR, linestyle=style, linewidth=1)
    axes.margins(y=0.12)
    return figure


def scatter(radar_bpm: Floats, reference_bpm: Floats) -> Figure:
    figure, axes = new_axes("Reference (bpm)", "Radar (bpm)")
    _dots(axes, reference_bpm, radar_bpm)
    limits = (np.nanmin([radar_bpm, reference_bpm]) - 1, np.nanmax([radar_bpm, reference_bpm]) + 1)
    axes.plot(limits, limits, color=ACCENT_COLOUR, linewidth=1)
    axes.set(xlim=limits, ylim=limits, aspect="equal")
    return figure


def histogram(values: Floats, x_label: str, y_label: str) -> Figure:
    figure, axes = new_axes(x_label, y_label)
    axes.hist(values, int(np.clip(2 * np.sqrt(len(values)), 8, 80)), histtype="stepfilled", color=RADAR_COLOUR)
    axes.locator_params(axis="y", integer=True)
    return figure


def iq_plane(iq: Floats) -> Figure:
    figure, axes = new_axes("I", "Q")
    axes.plot(iq[:, 0], iq[:, 1], color=RADAR_COLOUR, linewidth=0.4, rasterized=len(iq) > _MOST_VECTOR_POINTS)
    axes.set_aspect("equal", adjustable="datalim")
    axes.locator_params(nbins=4)
    return figure


def phase_over_time(time_s: Floats, phase_rad: Floats) -> Figure:
    """For a radar that gives no I and Q."""
    figure, axes = new_axes("Radar time (s)", "Phase (rad)")
    axes.plot(time_s, phase_rad, color=RADAR_COLOUR, linewidth=0.6, rasterized=len(time_s) > _MOST_VECTOR_POINTS)
    return figure


def pooled_rates(comparisons: Sequence[Comparison]) -> tuple[Floats, Floats]:
    """The radar's and the reference's heart rate, in every second that has both."""
    ours, theirs = np.concatenate([each.rate_pairs() for each in comparisons], axis=1)
    return ours[np.isfinite(ours)], theirs[np.isfinite(ours)]


def _dots(axes: Axes, x: Floats, y: Floats) -> None:
    dense = len(x) > _MOST_VECTOR_POINTS
    alpha = float(np.clip(12 / np.sqrt(len(x)), 0.35, 0.7))
    axes.plot(x, y, ".", color=RADAR_COLOUR, markersize=3 if dense else 6, mew=0, alpha=alpha, rasterized=dense)
