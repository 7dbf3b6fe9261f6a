"""Wall-clock times as text, in a bed's time zone."""

import re
from datetime import UTC, datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.reports import MAX_TIME_MS

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_YEAR_FIRST = re.compile(r"^(\d{4})[-/.](\d\d?)[-/.](\d\d?)")


def find_time_zone(name: str) -> str:
    """A zone's proper name, from one in any letter case."""
    if name.lower() not in _time_zones():
        raise UnderbeatError(f"{name[:60]!r} is no time zone; they are written like Europe/Berlin")
    return _time_zones()[name.lower()]


def format_time(time_ms: int, time_zone: str, timespec: str = "milliseconds") -> str:
    """ISO 8601, with the zone's offset."""
    return (_EPOCH + time_ms * _MILLISECOND).astimezone(ZoneInfo(time_zone)).isoformat(timespec=timespec)


def parse_time(text: str, time_zone: str) -> int:
    """Unix milliseconds of a year-first time. One without an offset is in `time_zone`."""
    padded = _YEAR_FIRST.sub(lambda date: f"{date[1]}-{date[2]:0>2}-{date[3]:0>2}", text.strip().upper())
    try:
        moment = datetime.fromisoformat(padded)
    except ValueError:
        raise UnderbeatError(
            f"cannot read the time {text[:40]!r}; write it as 2026-03-28 or 2026-03-28T22:30"
        ) from None
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=ZoneInfo(time_zone))
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise UnderbeatError(
                f"the clocks change at {text} in {time_zone}; add an offset, as in {moment.isoformat()}"
            )
    return min(max((moment - _EPOCH) // _MILLISECOND, 0), MAX_TIME_MS)


@cache
def _time_zones() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones() - {"localtime"}}
