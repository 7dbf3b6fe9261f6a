"""Opening a node's link from its address."""

from underbeat_edge.links.base import MQTT_SCHEMES, Link, Listener
from underbeat_edge.links.serial_line import SerialLink
from underbeat_edge.sources.url import Url
from underbeat_protocol.topics import downlink_topic, uplink_topic


def open_node_link(url: Url, name: str, listener: Listener) -> Link:
    """The link of the node `name`. It connects in the background."""
    if url.scheme not in MQTT_SCHEMES:
        return SerialLink(url, listener)
    # Imported only now: a node on a serial line has better uses for the memory.
    from underbeat_edge.links.broker import Broker
    from underbeat_edge.links.mqtt import MqttLink

    return MqttLink(Broker.from_url(url), listener, downlink_topic(name), uplink_topic)
