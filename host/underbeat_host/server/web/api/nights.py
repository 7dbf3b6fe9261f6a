"""What a bed reported: timelines, nights and trends."""

from dataclasses import dataclass
from datetime import date
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Query

from underbeat_host.server.nights.calendar import Night, latest_night
from underbeat_host.server.nights.stored import BedNights
from underbeat_host.server.nights.story import NightSummary
from underbeat_host.server.nights.timeline import Timeline, read_timeline
from underbeat_host.server.nights.trends import BASELINE_NIGHTS, MOST_TREND_NIGHTS, TrendNight, find_trend
from underbeat_host.server.web.api.common import Host, find_bed, take_slow_turn
from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.reports import MAX_TIME_MS

TimeMs = Annotated[int, Query(ge=0, le=MAX_TIME_MS)]
WithBeats = Annotated[bool, Query(description="false leaves RMSSD and LF/HF null")]

router = APIRouter(tags=["nights"])


@dataclass(frozen=True, slots=True)
class TimelinePage:
    """Pass `next_start_ms` as `start_ms` for the next page."""

    simulated: bool
    timeline: Timeline
    next_start_ms: int | None


@dataclass(frozen=True, slots=True)
class SleeperNights:
    """A run of nights in which the bed did not change hands. `resident` is null if nobody was entered for it."""

    resident: str | None
    first_night: date
    last_night: date


@dataclass(frozen=True, slots=True)
class TrendPage:
    """Nights, oldest first. Pass `next_until` as `until` for those before them."""

    simulated: bool
    nights: list[TrendNight]
    next_until: date | None
    sleepers: list[SleeperNights]  # pass the `last_night` of one as `until` for that sleeper's trend


@router.get("/beds/{name}/timeline")
def read_bed_timeline(
    host: Host,
    name: str,
    start_ms: TimeMs,
    end_ms: TimeMs,
    step: Literal["minute", "second"] = "minute",
    limit: Annotated[int, Query(ge=1, le=7200, description="steps in a page")] = 3600,
) -> TimelinePage:
    """Rates and episodes of a span of time. Seconds that retention has deleted come as minutes."""
    if end_ms <= start_ms:
        raise UnderbeatError("end_ms must be later than start_ms")
    step_ms = 1000 if step == "second" else 60_000
    page_end_ms = min(end_ms, start_ms - start_ms % step_ms + limit * step_ms)
    with host.database.reading() as connection:
        node = find_bed(connection, name)
        timeline = read_timeline(connection, node, start_ms, page_end_ms, by_second=step == "second")
    return TimelinePage(node.simulated, timeline, timeline.end_ms if timeline.end_ms < end_ms else None)


@router.get("/beds/{name}/nights/{night}")
def read_night(
    host: Host,
    name: str,
    night: date | Literal["latest"],
    with_beats: WithBeats = True,
    with_timeline: Annotated[bool, Query(description="also give the night's timeline, by minute")] = False,
) -> NightSummary:
    """The summary of a night, which is named for the date on which its day begins. Sleep is an estimate."""
    with host.database.reading() as connection:
        node = find_bed(connection, name)
        chosen = Night.of(node, night) if isinstance(night, date) else latest_night(connection, node)
        return BedNights(connection, node).tell(chosen, with_beats=with_beats, with_timeline=with_timeline)


@router.get("/beds/{name}/trend", dependencies=[Depends(take_slow_turn)])
def read_trend(
    host: Host,
    name: str,
    until: Annotated[date | None, Query(description="the last night; by default the latest")] = None,
    since: Annotated[date | None, Query(description="no night before this one is used")] = None,
    limit: Annotated[int, Query(ge=1, le=MOST_TREND_NIGHTS, description="nights in a page")] = 28,
    with_beats: WithBeats = True,
) -> TrendPage:
    """The nights of one sleeper, each against the baseline of those before it. It is no diagnosis."""
    with host.database.reading() as connection:
        node = find_bed(connection, name)
        bed = BedNights(connection, node)
        latest = latest_night(connection, node)
        last = latest if until is None else Night.of(node, until)
        nights = [
            each for each in bed.nights_until(last, limit + BASELINE_NIGHTS) if each.evening >= (since or date.min)
        ]
        measured = bed.measure(nights, with_beats=with_beats)
    return TrendPage(
        node.simulated,
        find_trend(measured if with_beats else [each.without_beats() for each in measured], limit),
        last.shifted(-limit).evening if len(nights) > limit else None,
        [
            SleeperNights(
                each.resident.name if each.resident else None, bounds[0].evening, min(bounds[1], latest).evening
            )
            for each in bed.occupancies()
            if (bounds := bed.bounds(each)) and bounds[0] <= latest
        ],
    )
