"""Sums over each minute, which outlast the seconds."""

from sqlalchemy import (
    BigInteger,
    Column,
    Integer,
    Table,
)

from underbeat_host.server.store.schema.columns import key, metadata, required

MINUTE_SUMS = (
    "report_count",
    "starting_s",
    "empty_s",
    "moving_s",
    "resting_s",
    "fault_s",
    "uncertain_time_s",
    "heart_rate_count",
    "heart_rate_sum_cbpm",
    "breathing_rate_count",
    "breathing_rate_sum_cbpm",
    "quality_sum_percent",
    "pause_count",
    "pause_s",
    "beat_count",
    "interval_count",
    "interval_sum_ms",
    "interval_square_sum_ms2",
)
MINUTE_MINIMA = ("first_sequence", "heart_rate_min_cbpm", "breathing_rate_min_cbpm")
MINUTE_MAXIMA = ("last_sequence", "heart_rate_max_cbpm", "breathing_rate_max_cbpm")

minutes = Table(
    "minutes",
    metadata,
    key("node_id", Integer),
    key("time_ms", BigInteger),
    key("boot_id", Integer),
    *(required(name, BigInteger) for name in MINUTE_SUMS),
    *(Column(name, Integer) for name in MINUTE_MINIMA + MINUTE_MAXIMA),
    sqlite_with_rowid=False,
)
