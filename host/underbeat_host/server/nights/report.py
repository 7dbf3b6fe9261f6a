"""One night as a page that can be printed or sent on."""

from collections.abc import Iterator
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
from matplotlib.figure import Figure
from sqlalchemy import Connection

from underbeat_host.common.page import Plot, Section, render_page
from underbeat_host.common.tables import Table
from underbeat_host.server.nights.calendar import Night
from underbeat_host.server.nights.measures import KINDS, Kind, show_duration
from underbeat_host.server.nights.summary import NightSummary, summarise_night
from underbeat_host.server.nights.timeline import LANE_TITLES, Lane, Timeline, read_timeline
from underbeat_host.server.nights.trends import BASELINE_NIGHTS, LEAST_BASELINE_NIGHTS, TrendFigure, find_trend
from underbeat_host.server.store.nodes import Node

_MARGIN_MS, _HOUR_MS = 1_800_000, 3_600_000
_HEART_COLOUR, _BREATHING_COLOUR = "#a4446a", "#1b7089"
_LANE_COLOURS = dict(zip(Lane, ("#4f8f7b", "#c48420", "#7a5bb0", "#6f8fb5", "#9aa0a6", "#555b61"), strict=True))
_LISTED_LANES = (Lane.EMPTY, Lane.UNKNOWN, Lane.GAP)


def night_report(connection: Connection, node: Node, night: Night) -> str:
    """A self-contained HTML page."""
    nights = [summarise_night(connection, node, night.shifted(days)) for days in range(-BASELINE_NIGHTS, 1)]
    summary, judged = nights[-1], find_trend(nights)[-1].figures
    start_ms = max(summary.start_ms - _MARGIN_MS, night.start_ms)
    end_ms = min(summary.end_ms + _MARGIN_MS, night.end_ms)
    timeline = read_timeline(connection, node, start_ms, end_ms, by_second=False)
    figures = Table(
        ("", "This night", "Rests on", "Usual range", "Against it"), [_row(kind, judged[kind.key]) for kind in KINDS]
    )
    caption = f"Means of each minute, and what happened in the bed. Times are in {node.time_zone}."
    sections = [
        Section(
            "The night",
            warnings=list(_warnings(summary)),
            paragraphs=[_outline(summary)],
            plots=[Plot.of(_draw(timeline, node.time_zone), caption)],
        ),
        Section(
            "Summary",
            paragraphs=[
                "Each figure rests on the share of the night that is given beside it. The usual range comes from the "
                f"{BASELINE_NIGHTS} nights before, and needs {LEAST_BASELINE_NIGHTS} that were measured well enough. "
                "A figure outside it is no diagnosis."
            ],
            tables=[figures, *_breaks(timeline, summary)],
        ),
        Section("What the figures mean", paragraphs=[f"{kind.title}: {kind.meaning}" for kind in KINDS]),
    ]
    name = (f"{node.label} ({node.name})" if node.label else node.name) + ", simulated" * node.simulated
    return render_page(name, f"The night of {night.evening:%A} {night.evening.day} {night.evening:%B %Y}", sections)


def _warnings(summary: NightSummary) -> Iterator[str]:
    if summary.simulated:
        yield "This bed is simulated. No person was measured."
    if not summary.finished:
        yield "This night is not over, so its figures will change."
    if summary.uncertain_time_s:
        yield f"The node's clock was not set for {show_duration(summary.uncertain_time_s)}, so times may be off."


def _outline(summary: NightSummary) -> str:
    if not summary.figures["time_in_bed_s"].value:
        return "Nobody was seen in bed."
    went, got_up = (
        "an unknown time" if time_ms is None else _clock(time_ms, summary.time_zone)
        for time_ms in (summary.went_to_bed_ms, summary.got_up_ms)
    )
    naps_s = summary.other_time_in_bed_s
    naps = f" Another {show_duration(naps_s)} in bed between the two noons is not counted." * (naps_s >= 60)
    return f"Went to bed at {went}, and got up at {got_up}.{naps}"


def _row(kind: Kind, figure: TrendFigure) -> tuple[str, ...]:
    usual, verdict = "-", "-"
    if figure.baseline is not None:
        usual = f"{kind.number(figure.baseline.low)} to {kind.number(figure.baseline.high)}"
        verdict = (figure.departure or "within") if figure.comparable else "not compared"
    share = "-" if figure.value is None else f"{int(100 * figure.coverage)} %"
    return kind.title, kind.show(figure.value), share, usual, verdict


def _breaks(timeline: Timeline, summary: NightSummary) -> list[Table]:
    rows = [
        (LANE_TITLES[episode.lane], *(_clock(ms, summary.time_zone) for ms in (episode.start_ms, episode.end_ms)))
        for episode in sorted(timeline.episodes, key=lambda episode: episode.start_ms)
        if episode.lane in _LISTED_LANES
        and episode.end_ms > summary.start_ms + 60_000
        and episode.start_ms < summary.end_ms - 60_000
    ]
    return [Table(("Breaks", "From", "To"), rows)] if rows else []


def _clock(time_ms: int, time_zone: str) -> str:
    local = datetime.fromtimestamp(time_ms / 1000, ZoneInfo(time_zone))
    comes_twice = local.replace(fold=0).utcoffset() != local.replace(fold=1).utcoffset()
    return f"{local:%H:%M %Z}" if comes_twice else f"{local:%H:%M}"


def _draw(timeline: Timeline, time_zone: str) -> Figure:
    figure = Figure(figsize=(10, 4.9), layout="constrained")
    heart, breathing, lanes = figure.subplots(3, sharex=True, height_ratios=(4, 3, 3))
    time_ms = timeline.start_ms + 1000 * timeline.step_s * (np.arange(len(timeline.heart_rate_bpm)) + 0.5)
    for axes, rates_bpm, title, colour in (
        (heart, timeline.heart_rate_bpm, "Heart rate\n(bpm)", _HEART_COLOUR),
        (breathing, timeline.breathing_rate_bpm, "Breaths\na minute", _BREATHING_COLOUR),
    ):
        values = np.array(rates_bpm, dtype=np.float64)
        axes.plot(time_ms, values, ".-", color=colour, linewidth=1, markersize=1.5)
        axes.set_ylabel(title)
        axes.grid(color="#e6e6e6", linewidth=0.6)
        if np.isfinite(values).any():
            axes.set_ylim(np.nanmin(values) - 3, np.nanmax(values) + 3)
        else:
            axes.set_yticks([])
    for row, lane in enumerate(Lane):
        spans = [(each.start_ms, each.end_ms - each.start_ms) for each in timeline.episodes if each.lane is lane]
        lanes.broken_barh(spans, (row - 0.35, 0.7), facecolor=_LANE_COLOURS[lane])
    lanes.set_yticks(range(len(Lane)), LANE_TITLES.values())
    # Real time runs on evenly, and only the labels show a change of the clocks.
    quarters_ms = range(timeline.start_ms + -timeline.start_ms % (_HOUR_MS // 4), timeline.end_ms, _HOUR_MS // 4)
    hours_ms = [each for each in quarters_ms if _clock(each, time_zone)[3:5] == "00"]
    hours_ms = hours_ms[:: 1 + len(hours_ms) // 15]
    lanes.set_xticks(hours_ms, [_clock(each, time_zone).replace(" ", "\n") for each in hours_ms])
    lanes.set(xlim=(timeline.start_ms, timeline.end_ms), ylim=(len(Lane) - 0.5, -0.5))
    for axes in (heart, breathing, lanes):
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=9)
    return figure
