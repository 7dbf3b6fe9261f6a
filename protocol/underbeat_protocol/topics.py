"""Node names, and the MQTT topics made from them."""

import re

from underbeat_protocol.errors import UnderbeatError

UPLINK_PREFIX = "underbeat/up/"
DOWNLINK_PREFIX = "underbeat/down/"
HOME_ASSISTANT_TOPICS = "underbeat/home-assistant"
MAX_MQTT_PACKET_BYTES = 70_000  # the largest message, its topic and some room
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")


def check_name(name: str, kind: str = "node") -> str:
    """Give back a name that is safe in a topic, an ACL and a file name, or refuse it."""
    if not _NAME.fullmatch(name):
        raise UnderbeatError(
            f"{name[:80]!r} cannot name a {kind}: use up to 64 of A-Z, a-z, 0-9, - and _, with a letter or digit first"
        )
    return name


def uplink_topic(name: str) -> str:
    """Where a node publishes; the name `+` matches every node."""
    return UPLINK_PREFIX + name


def downlink_topic(name: str) -> str:
    """Where a node listens."""
    return DOWNLINK_PREFIX + name
