"""What outlasts the seconds: sums over each minute, heart-rate variability, and the summaries of past nights."""

from sqlalchemy import BigInteger, Column, Double, Index, Integer, SmallInteger, Table, Text, text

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
    "activity_count",
    "movement_sum_tenths",
    "rhythm_count",
    "irregular_s",
    "below_range_s",
    "above_range_s",
)
MINUTE_MINIMA = ("first_sequence", "heart_rate_min_cbpm", "breathing_rate_min_cbpm")
MINUTE_MAXIMA = ("last_sequence", "heart_rate_max_cbpm", "breathing_rate_max_cbpm")
# A literal, because a database uses a partial index only where it can see that the condition holds.
IS_CHANGED = text("changed = 1")

minutes = Table(
    "minutes",
    metadata,
    key("node_id", Integer),
    key("time_ms", BigInteger),
    key("boot_id", Integer),
    *(required(name, BigInteger) for name in MINUTE_SUMS),
    *(Column(name, Integer) for name in MINUTE_MINIMA + MINUTE_MAXIMA),
    required("changed", SmallInteger),  # 1 until the two columns below and `night_summaries` have taken this row in
    Column("rmssd_ms", Double),  # of the five minutes that this one lies in
    Column("lf_hf", Double),
    # Without `changed` as its first column, SQLite would prefer the primary key and read the bed's whole past.
    Index("changed_minutes", "changed", "node_id", "time_ms", sqlite_where=IS_CHANGED, postgresql_where=IS_CHANGED),
    sqlite_with_rowid=False,
)

# Only a cache: every row can be worked out again from `minutes`.
night_summaries = Table(
    "night_summaries",
    metadata,
    key("node_id", Integer),
    key("start_ms", BigInteger),
    required("end_ms", BigInteger),
    required("basis", Text),  # the method's version and all else that the summary depends on
    required("summary", Text),  # JSON
)
