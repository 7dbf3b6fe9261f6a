"""What both kinds of link offer, and how one is opened."""

from collections.abc import Iterable
from typing import Protocol

from underbeat_edge.sources.url import Url
from underbeat_protocol.errors import UnderbeatError

MQTT_SCHEMES = ("mqtt", "mqtts")


class Link(Protocol):
    """A connection that mends itself, on a thread of its own."""

    name: str  # fit for a log: no password
    errors: int  # damaged frames and lost connections

    def send(self, payload: bytes, node_name: str) -> None:
        """Send a message from or to a node, or drop it if the link is down. Never waits."""

    def close(self) -> None:
        """Stop the thread and release the port or socket."""


class Listener(Protocol):
    """Called on a link's thread, so it only queues."""

    def connected(self, link: Link) -> None:
        """The link is up, or up again."""

    def received(self, link: Link, payload: bytes, node_name: str | None) -> None:
        """A message came; on MQTT, under the topic of that node."""


def names_a_broker(links: Iterable[str]) -> bool:
    """Whether any of these addresses is an MQTT link."""
    return any(parse_link(text).scheme in MQTT_SCHEMES for text in links)


def parse_link(text: str) -> Url:
    """Check the kind of a link's address."""
    if text.partition(":")[0].lower() not in (*MQTT_SCHEMES, "serial"):
        raise UnderbeatError("a link is mqtt://HOST:PORT, mqtts://HOST:PORT or serial:DEVICE")
    return Url.parse(text)
