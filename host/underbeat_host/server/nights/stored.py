"""The nights of one bed in the store. Each belongs to one resident, and holds nothing of another's."""

from collections.abc import Sequence

import msgspec
from sqlalchemy import Connection, delete, insert, select

from underbeat_host.server.nights.calendar import Night
from underbeat_host.server.nights.grid import Grid, read_minute_grid
from underbeat_host.server.nights.sleep_model import MODEL
from underbeat_host.server.nights.story import NightSummary, tell_night
from underbeat_host.server.nights.summary import METHOD_VERSION, MeasuredNight, measure_night
from underbeat_host.server.nights.timeline import chart_of_night
from underbeat_host.server.nights.trends import BASELINE_NIGHTS
from underbeat_host.server.store.minutes import stored_span_ms
from underbeat_host.server.store.nodes import Node
from underbeat_host.server.store.residents import Occupancy, occupancy_at, read_residents
from underbeat_host.server.store.schema import night_summaries
from underbeat_host.server.store.streams import boots_to_leave_out
from underbeat_host.server.store.variability import changed_span_ms, measure_changed
from underbeat_protocol.reports import MAX_TIME_MS

_SUMMARIES = msgspec.json.Decoder(MeasuredNight)


class BedNights:
    """Use it within one transaction."""

    def __init__(self, connection: Connection, node: Node) -> None:
        self._connection, self.node = connection, node
        self.residents = read_residents(connection, node.id)
        self._stored_ms = stored_span_ms(connection, node.id)

    def night_at(self, time_ms: int) -> Night:
        return Night.at(time_ms, self.node.time_zone, self.node.day_turn_hour)

    def occupancy(self, night: Night) -> Occupancy:
        """Whose night it is."""
        return occupancy_at(self.residents, night.middle_ms)

    def occupancies(self) -> list[Occupancy]:
        """Each resident's time, and the times before, between and after them, in order."""
        found = [occupancy_at(self.residents, 0)]
        while found[-1].end_ms < MAX_TIME_MS:
            found.append(occupancy_at(self.residents, found[-1].end_ms))
        return found

    def bounds(self, occupancy: Occupancy) -> tuple[Night, Night] | None:
        """The first and the last night of an occupancy, within the time of which the bed has data."""
        if self._stored_ms is None:
            return None
        start_ms, end_ms = max(self._stored_ms[0], occupancy.start_ms), min(self._stored_ms[1], occupancy.end_ms)
        if start_ms >= end_ms:
            return None
        first, last = self.night_at(start_ms), self.night_at(end_ms - 1)
        if self.occupancy(first) != occupancy:
            first = first.shifted(1)
        if self.occupancy(last) != occupancy:
            last = last.shifted(-1)
        return (first, last) if first <= last else None

    def nights_until(self, last: Night, count: int) -> list[Night]:
        """At most so many nights of one sleeper, oldest first. None lies before that sleeper's first."""
        bounds = self.bounds(self.occupancy(last))
        return [] if bounds is None else _run_of_nights(bounds[0], last, count)

    def read(self, night: Night, *, with_beats: bool) -> tuple[MeasuredNight, Grid]:
        """From the minutes. With beats, variability that the host has not stored yet is worked out, which is slow."""
        node_id, span_ms, own_ms = self.node.id, (night.start_ms, night.end_ms), self._own_span_ms(night)
        left_out = boots_to_leave_out(self._connection, node_id, *own_ms)
        grid = read_minute_grid(self._connection, node_id, *span_ms, left_out, own_ms)
        if with_beats and (changed_ms := self._changed_span_ms(night)):
            for minute in measure_changed(self._connection, node_id, *changed_ms):
                if minute.boot_id not in left_out:
                    grid.set_variability(minute.time_ms, minute.rmssd_ms, minute.lf_hf)
        return measure_night(grid, night, self.node.as_of_ms, has_other_streams=bool(left_out)), grid

    def measure(self, nights: Sequence[Night], *, with_beats: bool) -> list[MeasuredNight]:
        """Consecutive nights, from their stored summaries where those are up to date."""
        stored = self._read_summaries(nights)
        return [
            _SUMMARIES.decode(stored[night]) if night in stored else self.read(night, with_beats=with_beats)[0]
            for night in nights
        ]

    def tell(self, night: Night, *, with_beats: bool = True, with_timeline: bool = False) -> NightSummary:
        """A night beside the same sleeper's earlier ones."""
        measured, grid = self.read(night, with_beats=with_beats)
        earlier = self.measure(self.nights_until(night, 1 + BASELINE_NIGHTS)[:-1], with_beats=with_beats)
        resident, timeline = self.occupancy(night).resident, None
        if with_timeline:
            timeline = chart_of_night(grid, measured.start_ms, measured.end_ms, self.node.as_of_ms)
        nights = [*earlier, measured]
        return tell_night(
            nights if with_beats else [each.without_beats() for each in nights],
            simulated=self.node.simulated,
            resident=None if resident is None else resident.name,
            timeline=timeline,
        )

    def lacking_summaries(self, last: Night, count: int) -> list[Night]:
        """Among so many nights until the `last`, those that are over and ready for a summary, and have none."""
        if self._stored_ms is None:
            return []
        nights = _run_of_nights(self.night_at(self._stored_ms[0]), last, count)
        stored = self._read_summaries(nights)
        lacking = (night for night in nights if night not in stored and night.end_ms <= self.node.as_of_ms)
        return [night for night in lacking if not self._changed_span_ms(night)]

    def store_summary(self, night: Night) -> None:
        """The caller must hold `lock_measurements`. A night whose variability is not stored yet is passed over."""
        if self._changed_span_ms(night):
            return
        measured, _ = self.read(night, with_beats=False)
        place = {"node_id": self.node.id, "start_ms": night.start_ms}
        summary = {"basis": self._basis(night), "summary": msgspec.json.encode(measured).decode()}
        self._connection.execute(delete(night_summaries).filter_by(**place))
        self._connection.execute(insert(night_summaries).values(**place, end_ms=night.end_ms, **summary))

    def _read_summaries(self, nights: Sequence[Night]) -> dict[Night, str]:
        if not nights:
            return {}
        start_ms, end_ms, table = nights[0].start_ms, nights[-1].end_ms, night_summaries.c
        query = select(table.basis, table.summary).where(table.node_id == self.node.id)
        query = query.where(table.start_ms.between(start_ms, end_ms - 1))
        if changed_ms := changed_span_ms(self._connection, self.node.id, start_ms, end_ms):
            query = query.where((table.end_ms <= changed_ms[0]) | (table.start_ms >= changed_ms[1]))
        by_basis = {row.basis: row.summary for row in self._connection.execute(query)}
        return {night: summary for night in nights if (summary := by_basis.get(self._basis(night)))}

    def _changed_span_ms(self, night: Night) -> tuple[int, int] | None:
        return changed_span_ms(self._connection, self.node.id, night.start_ms, night.end_ms)

    def _basis(self, night: Night) -> str:
        return f"{METHOD_VERSION} {night} {self._own_span_ms(night)} {MODEL}"

    def _own_span_ms(self, night: Night) -> tuple[int, int]:
        occupancy = self.occupancy(night)
        return max(occupancy.start_ms, night.start_ms), min(occupancy.end_ms, night.end_ms)


def _run_of_nights(first: Night, last: Night, most: int) -> list[Night]:
    return [last.shifted(-back) for back in reversed(range(min(most, (last.evening - first.evening).days + 1)))]
