"""Reports on disk, until the host has committed them."""

from underbeat_edge.spool.notes import REMEMBERED_BOOTS, BootEnd, Loss
from underbeat_edge.spool.spool import SYNC_INTERVAL_S, Spool

__all__ = ["REMEMBERED_BOOTS", "SYNC_INTERVAL_S", "BootEnd", "Loss", "Spool"]
