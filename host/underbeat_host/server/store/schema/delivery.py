"""What the nodes have delivered, and what is missing."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    SmallInteger,
    Table,
    Text,
    UniqueConstraint,
)

from underbeat_host.server.store.schema.columns import key, metadata, required

# What was last heard from each node. A host locks the row while it handles that node, so hosts take turns.
contacts = Table(
    "contacts",
    metadata,
    key("node_id", Integer, ForeignKey("nodes.id")),
    required("ticket", BigInteger),
    Column("boot", BigInteger),
    required("highest_counter", BigInteger),
    required("seen_counters", LargeBinary),
    Column("last_contact_ms", BigInteger),
    Column("latest_report", LargeBinary),  # msgpack
    Column("latest_received_ms", BigInteger),
    Column("status", LargeBinary),  # msgpack
    Column("erased_until_ms", BigInteger),  # set while the node may hold reports from before an erasure
    Column("rivals", LargeBinary),  # msgpack: the other open sessions, while copies of the node run
    Column("rival_heard_ms", BigInteger),  # the last contact of any of those
)

boots = Table(
    "boots",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("node_id", Integer, ForeignKey("nodes.id"), nullable=False),
    required("boot", BigInteger),
    required("first_heard_ms", BigInteger),
    # Every report up to here has been stored once, or lies in a gap.
    required("highest_sequence", Integer),
    required("highest_time_ms", BigInteger),
    Column("had_session", Boolean),  # true if it was first heard of from itself, and not from a later boot
    Column("is_retimed", Boolean),  # true once any of its times has been doubted
    Column("retime_from", Integer),  # the first report whose time may not follow the verdicts yet
    Index("boots_to_retime", "retime_from"),
    UniqueConstraint("boot", "node_id"),
    Index("boots_by_node", "node_id"),
    sqlite_autoincrement=True,
)

# No index on time, here or on beats: `minutes` leads from a time to its sequence numbers.
reports = Table(
    "reports",
    metadata,
    key("boot_id", Integer),
    key("sequence", Integer),
    required("time_ms", BigInteger),
    required("clock", SmallInteger),
    required("config_version", Integer),
    required("state", SmallInteger),
    required("reason", SmallInteger),
    Column("heart_rate_cbpm", Integer),
    Column("breathing_rate_cbpm", Integer),
    required("confidence_percent", SmallInteger),
    required("quality_percent", SmallInteger),
    required("pause_s", SmallInteger),
    required("pause_began", Boolean),
    Column("displacement_um", Integer),
    Column("activity_tenths", Integer),
    Column("irregular", Boolean),
    Column("correction_ms", BigInteger),  # what the host added to the time; null unless its own clock is doubted
    sqlite_with_rowid=False,
)

beats = Table(
    "beats",
    metadata,
    key("boot_id", Integer),
    key("sequence", Integer),
    key("position", SmallInteger),
    required("age_ms", SmallInteger),  # before the report's time
    Column("interval_ms", Integer),
    sqlite_with_rowid=False,
)

gaps = Table(
    "gaps",
    metadata,
    key("boot_id", Integer, ForeignKey("boots.id")),
    key("first_sequence", Integer),
    required("last_sequence", Integer),
    required("first_time_ms", BigInteger),
    required("cause", Text),
)

raw_blocks = Table(
    "raw_blocks",
    metadata,
    key("boot_id", Integer),
    key("first_sample", BigInteger),
    required("node_id", Integer),
    required("time_ms", BigInteger),
    required("sample_rate_hz", Double),
    required("signal", Text),
    Column("carrier_ghz", Double),
    required("encoding", Text),
    required("samples", LargeBinary),
    Index("raw_blocks_by_time", "node_id", "time_ms"),
)

# Spans of time whose measurements were erased, and are thrown away if a spool still brings some.
erasures = Table("erasures", metadata, key("node_id", Integer), key("start_ms", BigInteger), key("end_ms", BigInteger))

refusals = Table(
    "refusals",
    metadata,
    key("node_id", Integer),  # 0 where the message names no node of the fleet
    key("reason", Text),
    required("total", BigInteger),
    required("last_ms", BigInteger),
)
