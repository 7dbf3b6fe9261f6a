"""The drawing of a night in its report."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from underbeat_host.server.nights.summary import Spell
from underbeat_host.server.nights.timeline import LANE_TITLES, Lane, Timeline

_HEART_COLOUR, _BREATHING_COLOUR, _ASLEEP_COLOUR = "#a4446a", "#1b7089", "#3f5aa8"
_LANE_COLOURS = {
    Lane.IN_BED: "#4f8f7b",
    Lane.MOVING: "#c48420",
    Lane.EMPTY: "#6f8fb5",
    Lane.PAUSE: "#7a5bb0",
    Lane.UNKNOWN: "#9aa0a6",
    Lane.GAP: "#555b61",
}
_TICK_MINUTES = (1, 2, 5, 15, 30, 60, 120, 180, 240, 360, 720)
_FONT_POINTS = 9


def draw_night(timeline: Timeline, asleep: Sequence[Spell], clock: Callable[[int], str], *, narrow: bool) -> Figure:
    """What happened in the bed, above the two rates. The narrow one is drawn at the width of a phone."""
    rows = [("Asleep", _ASLEEP_COLOUR, [(each.start_ms, each.end_ms) for each in asleep])] if asleep else []
    for lane, title in LANE_TITLES.items():
        spans = [(each.start_ms, each.end_ms) for each in timeline.episodes if each.lane is lane]
        if spans or lane is Lane.IN_BED:
            rows.append((title, _LANE_COLOURS.get(lane, _HEART_COLOUR), spans))
    heights = (0.2 * len(rows), 1.1, 0.9)
    figure = Figure(figsize=(3.7 if narrow else 10, sum(heights) + 1.3), layout="constrained")
    lanes, heart, breathing = figure.subplots(3, sharex=True, height_ratios=heights)
    for row, (_, colour, spans) in enumerate(rows):
        bars = [(start_ms, end_ms - start_ms) for start_ms, end_ms in spans]
        lanes.broken_barh(bars, (row - 0.35, 0.7), facecolor=colour, edgecolor=colour, linewidth=0.3)
    lanes.set_yticks(range(len(rows)), [title for title, _, _ in rows])
    lanes.set(xlim=(timeline.start_ms, timeline.end_ms), ylim=(len(rows) - 0.5, -0.5))
    _draw_rate(heart, timeline, timeline.heart_rate_bpm, "Heart rate (bpm)", _HEART_COLOUR)
    _draw_rate(breathing, timeline, timeline.breathing_rate_bpm, "Breaths a minute", _BREATHING_COLOUR)
    ticks_ms = _round_times(timeline, clock, 5 if narrow else 14)
    lanes.set_xticks(ticks_ms, [clock(each).replace(" ", "\n") for each in ticks_ms])
    for axes in (lanes, heart, breathing):
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=_FONT_POINTS, labelbottom=axes is not heart)
    return figure


def _draw_rate(axes: Axes, timeline: Timeline, rates_bpm: Sequence[float | None], title: str, colour: str) -> None:
    values = np.array(rates_bpm, dtype=np.float64)
    times_ms = timeline.start_ms + 1000 * timeline.step_s * (np.arange(len(values)) + 0.5)
    axes.plot(times_ms, values, ".-", color=colour, linewidth=1, markersize=1)
    axes.set_title(title, loc="left", color=colour, fontsize=_FONT_POINTS + 1, fontweight="bold")
    axes.grid(color="#e6e6e6", linewidth=0.6)
    if np.isfinite(values).any():
        axes.set_ylim(np.nanmin(values) - 3, np.nanmax(values) + 3)
        axes.locator_params("y", nbins=4, integer=True)
    else:
        axes.set_yticks([])


def _round_times(timeline: Timeline, clock: Callable[[int], str], most: int) -> list[int]:
    """Real time runs on evenly, and only the labels show a change of the clocks."""
    minutes_ms = range(timeline.start_ms + -timeline.start_ms % 60_000, timeline.end_ms, 60_000)
    step = next((each for each in _TICK_MINUTES if len(minutes_ms) <= most * each), _TICK_MINUTES[-1])
    ticks_ms: list[int] = []
    for time_ms in minutes_ms:
        hour, minute = map(int, clock(time_ms).split()[0].split(":"))
        if (60 * hour + minute) % step == 0 and (not ticks_ms or time_ms - ticks_ms[-1] > 0.6 * 60_000 * step):
            ticks_ms.append(time_ms)
    return ticks_ms
