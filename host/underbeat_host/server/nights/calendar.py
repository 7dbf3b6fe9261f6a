"""A night is named for its evening, and lies between two noons on the bed's own clock."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Self
from zoneinfo import ZoneInfo

from sqlalchemy import Connection

from underbeat_host.server.store.minutes import stored_span_ms
from underbeat_host.server.store.nodes import Node
from underbeat_protocol.errors import UnderbeatError

_NOON_HOUR, _CORE_START_HOUR, _CORE_END_HOUR = 12, 22, 6
_FIRST_EVENING, _LAST_EVENING = date(1969, 1, 1), date(2249, 1, 1)  # around the times that a report can have


@dataclass(frozen=True, slots=True)
class Night:
    """Noon to noon: 23 or 25 hours when the clocks change."""

    evening: date
    time_zone: str

    def __post_init__(self) -> None:
        if not _FIRST_EVENING <= self.evening <= _LAST_EVENING:
            raise UnderbeatError(f"no night can be stored for {self.evening}")

    @classmethod
    def at(cls, time_ms: int, time_zone: str) -> Self:
        """The night that a moment belongs to."""
        local = datetime.fromtimestamp(time_ms // 1000, ZoneInfo(time_zone))
        return cls(local.date() - timedelta(days=local.hour < _NOON_HOUR), time_zone)

    def shifted(self, days: int) -> "Night":
        return Night(self.evening + timedelta(days=days), self.time_zone)

    @property
    def start_ms(self) -> int:
        return self._moment_ms(0, _NOON_HOUR)

    @property
    def end_ms(self) -> int:
        return self._moment_ms(1, _NOON_HOUR)

    @property
    def core_ms(self) -> tuple[int, int]:
        """22:00 to 06:00, when time in bed is surely no nap."""
        return self._moment_ms(0, _CORE_START_HOUR), self._moment_ms(1, _CORE_END_HOUR)

    def _moment_ms(self, days: int, hour: int) -> int:
        local = datetime.combine(self.evening + timedelta(days=days), time(hour), ZoneInfo(self.time_zone))
        return 60_000 * round(local.timestamp() / 60)


def latest_night(connection: Connection, node: Node) -> Night:
    """The newest night with data. Until 22:00 that is still last night, unless the bed is new today."""
    first_ms, end_ms = stored_span_ms(connection, node.id) or (node.as_of_ms, node.as_of_ms + 1)
    last_ms = min(end_ms - 1, node.as_of_ms)
    night = Night.at(last_ms, node.time_zone)
    return night.shifted(-1) if first_ms < night.start_ms and last_ms < night.core_ms[0] else night
