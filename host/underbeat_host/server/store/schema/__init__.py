"""The tables as they are now. A test holds them equal to what the migrations build."""

from underbeat_host.server.store.schema.columns import metadata
from underbeat_host.server.store.schema.delivery import beats, boots, contacts, gaps, raw_blocks, refusals, reports
from underbeat_host.server.store.schema.fleet import configs, hosts, nodes, rollout_nodes, rollouts
from underbeat_host.server.store.schema.rollups import MINUTE_MAXIMA, MINUTE_MINIMA, MINUTE_SUMS, minutes

__all__ = [
    "MINUTE_MAXIMA",
    "MINUTE_MINIMA",
    "MINUTE_SUMS",
    "REVISION",
    "beats",
    "boots",
    "configs",
    "contacts",
    "gaps",
    "hosts",
    "metadata",
    "minutes",
    "nodes",
    "raw_blocks",
    "refusals",
    "reports",
    "rollout_nodes",
    "rollouts",
]

REVISION = "0007"
