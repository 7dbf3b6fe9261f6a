"""Give a source its range gate, or say why it cannot have one."""

from underbeat_edge.sources.base import Source
from underbeat_edge.sources.range_radar import RangeSource
from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.settings import RangeGate


def check_gate(source: Source | None, gate_m: RangeGate | None) -> None:
    """Refuse a gate that this source cannot keep."""
    if gate_m is None:
        return
    if not isinstance(source, RangeSource) or source.follower.distances_m is None:
        raise UnderbeatError(
            "this node's radar does not measure distance; a range gate needs a121:, bgt60:, or ti: with a config"
        )
    source.follower.check_gate(gate_m)


def set_gate(source: Source | None, gate_m: RangeGate | None) -> None:
    """Apply a gate, or take it away with None."""
    check_gate(source, gate_m)
    if isinstance(source, RangeSource):
        source.follower.set_gate(gate_m)
