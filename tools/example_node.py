"""A small node that uses only docs/protocol.md, msgpack and paho. Start from it to connect another kind of sensor.

It reads one line a second from standard input: a heart rate and a breathing rate, with - for no rate.

    underbeat fleet add bed-9 --data-dir data --simulated --out bed-9.toml
    printf '61.5 14\\n- 14.2\\n' | python tools/example_node.py bed-9.toml

It speaks version 1 on a plain mqtt:// link, keeps unsent reports in memory only, and refuses every setting.
"""

import hashlib
import hmac
import queue
import secrets
import sys
import threading
import time
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import msgpack
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

STATUS, LIVE, BACKLOG, ACK, CHALLENGE = 1, 2, 3, 16, 17
HOST_CLOCK, OWN_CLOCK = 0, 1
RESTING, NO_REASON, WEAK_SIGNAL = 3, 0, 4


class ExampleNode:
    """The protocol, without the link."""

    def __init__(self, name: str, key: bytes, publish: Callable[[bytes], object]) -> None:
        self.key, self.publish = key, publish
        self.address = hashlib.sha256(name.encode()).digest()[:8]
        # A node that keeps no state draws the first 20 bits anew too, and counts every start as its first.
        self.boot = secrets.randbits(20) << 43 | 1 << 20 | secrets.randbits(20)
        self.counter = self.ticket = self.sequence = self.config_version = 0
        self.refused_version: int | None = None
        self.has_session = False
        self.status_due_s = 0.0
        self.clock, self.offset_ms = OWN_CLOCK, 1000 * (time.time() - time.monotonic())
        self.unacknowledged: dict[int, list[Any]] = {}  # reports by sequence
        self.unanswered: dict[int, tuple[float, list[int]]] = {}  # by counter: when it was sent, and its sequences

    def report(self, heart_bpm: float | None, breathing_bpm: float | None) -> None:
        """Send the second that has just ended."""
        self.sequence += 1
        time_ms = round(1000 * time.monotonic() + self.offset_ms)
        rates = [round(100 * rate) if rate else None for rate in (heart_bpm, breathing_bpm)]
        reason, confidence = (NO_REASON, 100) if heart_bpm else (WEAK_SIGNAL, 0)
        report: list[Any] = [self.sequence, time_ms, self.clock, self.config_version, RESTING, reason, *rates]
        report += [confidence, confidence, 0, False, None, [], []]  # no pause, no displacement and no beats
        self.unacknowledged[self.sequence] = report
        if self.has_session:
            self.send(LIVE, [[report]], [self.sequence])

    def tick(self) -> None:
        """Send a status if one is due, and send again what has not been answered for two seconds."""
        now_s = time.monotonic()
        self.unanswered = {counter: sent for counter, sent in self.unanswered.items() if now_s - sent[0] < 2}
        if now_s >= self.status_due_s:
            self.status_due_s = now_s + (10 if self.has_session else 1)
            refusal = "" if self.refused_version is None else "the example node has no settings"
            config = [self.config_version, self.refused_version, refusal]
            health = {"spool_depth": len(self.unacknowledged)}
            self.send(STATUS, [self.ticket, not self.has_session, *config, False, "example", health], [])
        if self.has_session and not self.unanswered and (waiting := list(self.unacknowledged)[:100]):
            self.send(BACKLOG, [self.boot, [self.unacknowledged[sequence] for sequence in waiting]], waiting)

    def send(self, kind: int, fields: list[Any], sequences: list[int]) -> None:
        """Sign and publish one message."""
        self.counter += 1
        self.unanswered[self.counter] = time.monotonic(), sequences
        body = msgpack.packb([kind, self.boot, self.counter, *fields])
        self.publish(msgpack.packb([1, self.address, body, self.tag(b"U", body)]))

    def tag(self, direction: bytes, body: bytes) -> bytes:
        """What proves who wrote a body."""
        return hmac.digest(self.key, b"\x01" + direction + self.address + body, "sha256")[:16]

    def receive(self, payload: bytes) -> None:
        """Take an answer, if it is a genuine one to a message that waits for it."""
        try:
            version, address, body, tag = msgpack.unpackb(payload)
            if (version, address) != (1, self.address) or not hmac.compare_digest(tag, self.tag(b"D", body)):
                return
        except (ValueError, TypeError):
            return
        kind, boot, counter, *fields = msgpack.unpackb(body)
        if boot != self.boot or counter not in self.unanswered:
            return
        _, sequences = self.unanswered.pop(counter)
        if kind == CHALLENGE:
            self.ticket, self.has_session, self.status_due_s = fields[0], False, 0
        elif kind == ACK:
            self.has_session = True
            self.clock, self.offset_ms = HOST_CLOCK, fields[0] - 1000 * time.monotonic()
            for sequence in sequences:
                self.unacknowledged.pop(sequence, None)
            self.take_config(wanted_version=fields[1], settings=fields[3] if len(fields) > 3 else None)

    def take_config(self, wanted_version: int, settings: dict[str, Any] | None) -> None:
        """The next status asks for the settings, or says what became of them."""
        if wanted_version in (self.config_version, self.refused_version):
            return
        self.status_due_s = 0
        if settings:
            self.refused_version = wanted_version
        elif settings is not None:
            self.config_version, self.refused_version = wanted_version, None


def read_rates(events: queue.SimpleQueue[Any]) -> None:
    """Queue each line's rates, one a second, and then None."""
    try:
        for line in sys.stdin:
            heart_bpm, breathing_bpm = (None if word == "-" else float(word) for word in line.split())
            if not all(rate is None or 1 <= rate <= 300 for rate in (heart_bpm, breathing_bpm)):
                raise ValueError("out of range")
            time.sleep(1)
            events.put((heart_bpm, breathing_bpm))
    except ValueError:
        print("stopping at a line that is not two rates from 1 to 300, such as: 61.5 14", file=sys.stderr)
    events.put(None)


def main(config_path: Path) -> None:
    """Run until the input has ended and the host has stored all of it."""
    config = tomllib.loads(config_path.read_text())
    name, link = config["name"], urlsplit(config["link"])
    if config.get("encrypt") or link.scheme != "mqtt":
        sys.exit("this example needs a config from `fleet add` without --encrypt, and an mqtt:// link")
    events: queue.SimpleQueue[Any] = queue.SimpleQueue()
    client = Client(CallbackAPIVersion.VERSION2)

    def subscribe(*_: object) -> None:
        client.subscribe(f"underbeat/down/{name}")

    client.on_connect = subscribe
    client.on_message = lambda _client, _data, message: events.put(message.payload)
    client.connect_async(str(link.hostname), link.port or 1883)
    client.loop_start()
    node = ExampleNode(name, bytes.fromhex(config["key"]), lambda data: client.publish(f"underbeat/up/{name}", data))
    threading.Thread(target=read_rates, args=[events], daemon=True).start()
    has_ended = False
    while not has_ended or node.unacknowledged:
        node.tick()
        try:
            event = events.get(timeout=0.2)
        except queue.Empty:
            continue
        if isinstance(event, bytes):
            node.receive(event)
        elif event is None:
            has_ended = True
        else:
            node.report(*event)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
