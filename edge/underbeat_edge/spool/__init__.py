"""Reports on disk, until the host has committed them."""

from underbeat_edge.spool.notes import BootEnd, Loss
from underbeat_edge.spool.spool import SYNC_INTERVAL_S, Spool

__all__ = ["SYNC_INTERVAL_S", "BootEnd", "Loss", "Spool"]
