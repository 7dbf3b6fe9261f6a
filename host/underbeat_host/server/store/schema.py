"""The tables as they are now. A test holds them equal to what the migrations build."""

from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    SmallInteger,
    Table,
    Text,
    UniqueConstraint,
)

REVISION = "0002"

metadata = MetaData()


def _required(name: str, kind: Any) -> Column[Any]:
    return Column(name, kind, nullable=False)


def _key(name: str, kind: Any, *references: ForeignKey) -> Column[Any]:
    return Column(name, kind, *references, primary_key=True, autoincrement=False)


nodes = Table(
    "nodes",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("name", Text, nullable=False, unique=True),
    Column("address", LargeBinary, nullable=False, unique=True),
    _required("key", LargeBinary),
    _required("label", Text),
    Column("group_name", Text),
    _required("time_zone", Text),
    _required("simulated", Boolean),
    _required("added_ms", BigInteger),
    Column("revoked_ms", BigInteger),
    _required("wanted_version", Integer),
    _required("raw_until_ms", BigInteger),
    sqlite_autoincrement=True,
)

# What was last heard from each node. A host locks the row while it handles that node, so hosts take turns.
contacts = Table(
    "contacts",
    metadata,
    _key("node_id", Integer, ForeignKey("nodes.id")),
    _required("ticket", BigInteger),
    Column("boot", BigInteger),
    _required("highest_counter", BigInteger),
    _required("seen_counters", LargeBinary),
    Column("last_contact_ms", BigInteger),
    Column("latest_report", LargeBinary),  # msgpack
    Column("latest_received_ms", BigInteger),
    Column("status", LargeBinary),  # msgpack
    Column("erased_until_ms", BigInteger),  # set while the node may hold reports from before an erasure
)

boots = Table(
    "boots",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("node_id", Integer, ForeignKey("nodes.id"), nullable=False),
    _required("boot", BigInteger),
    _required("first_heard_ms", BigInteger),
    # Every report up to here has been stored once, or lies in a gap.
    _required("highest_sequence", Integer),
    _required("highest_time_ms", BigInteger),
    UniqueConstraint("boot", "node_id"),
    Index("boots_by_node", "node_id"),
    sqlite_autoincrement=True,
)

# No index on time, here or on beats: `minutes` leads from a time to its sequence numbers.
reports = Table(
    "reports",
    metadata,
    _key("boot_id", Integer),
    _key("sequence", Integer),
    _required("time_ms", BigInteger),
    _required("clock", SmallInteger),
    _required("config_version", Integer),
    _required("state", SmallInteger),
    _required("reason", SmallInteger),
    Column("heart_rate_cbpm", Integer),
    Column("breathing_rate_cbpm", Integer),
    _required("confidence_percent", SmallInteger),
    _required("quality_percent", SmallInteger),
    _required("pause_s", SmallInteger),
    _required("pause_began", Boolean),
    Column("displacement_um", Integer),
    sqlite_with_rowid=False,
)

beats = Table(
    "beats",
    metadata,
    _key("boot_id", Integer),
    _key("sequence", Integer),
    _key("position", SmallInteger),
    _required("age_ms", SmallInteger),  # before the report's time
    Column("interval_ms", Integer),
    sqlite_with_rowid=False,
)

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
    _key("node_id", Integer),
    _key("time_ms", BigInteger),
    _key("boot_id", Integer),
    *(_required(name, BigInteger) for name in MINUTE_SUMS),
    *(Column(name, Integer) for name in MINUTE_MINIMA + MINUTE_MAXIMA),
    sqlite_with_rowid=False,
)

gaps = Table(
    "gaps",
    metadata,
    _key("boot_id", Integer, ForeignKey("boots.id")),
    _key("first_sequence", Integer),
    _required("last_sequence", Integer),
    _required("first_time_ms", BigInteger),
    _required("cause", Text),
)

raw_blocks = Table(
    "raw_blocks",
    metadata,
    _key("boot_id", Integer),
    _key("first_sample", BigInteger),
    _required("node_id", Integer),
    _required("time_ms", BigInteger),
    _required("sample_rate_hz", Double),
    _required("signal", Text),
    Column("carrier_ghz", Double),
    _required("encoding", Text),
    _required("samples", LargeBinary),
    Index("raw_blocks_by_time", "node_id", "time_ms"),
)

refusals = Table(
    "refusals",
    metadata,
    _key("node_id", Integer),  # 0 where the message names no node of the fleet
    _key("reason", Text),
    _required("total", BigInteger),
    _required("last_ms", BigInteger),
)

rollouts = Table(
    "rollouts",
    metadata,
    Column("id", Integer, primary_key=True),
    _required("created_ms", BigInteger),
    _required("author", Text),
    _required("note", Text),
    _required("changes", JSON),
    _required("stage_sizes", JSON),
    _required("soak_s", Double),
    _required("stage", Integer),
    _required("state", Text),
    _required("detail", Text),
    sqlite_autoincrement=True,
)

rollout_nodes = Table(
    "rollout_nodes",
    metadata,
    _key("rollout_id", Integer, ForeignKey("rollouts.id")),
    _key("node_id", Integer, ForeignKey("nodes.id")),
    _required("state", Text),
    Column("version", Integer),
    Column("boot", BigInteger),
    Column("sequence", Integer),  # its last report before the change
    Column("since_ms", BigInteger),
)

configs = Table(
    "configs",
    metadata,
    _key("node_id", Integer, ForeignKey("nodes.id")),
    _key("version", Integer),
    _required("settings", JSON),  # only what was set; the rest keeps the node's defaults
    Column("previous_version", Integer),  # where a rollback goes
    _required("created_ms", BigInteger),
    _required("author", Text),
    _required("note", Text),
    Column("rollout_id", Integer, ForeignKey("rollouts.id")),
    Column("applied_ms", BigInteger),
    Column("refusal", Text),
)

hosts = Table(
    "hosts",
    metadata,
    _key("name", Text),
    _required("seen_ms", BigInteger),
    Column("broker_url", Text),  # without credentials
)
