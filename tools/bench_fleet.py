"""One host under a fleet's load, through a real Mosquitto, on SQLite and on PostgreSQL."""

import random
import resource
import selectors
import shutil
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import psutil
from paho.mqtt.client import MQTTMessage

from hil_tests.support.deployment import Deployment
from hil_tests.support.processes import wait_until
from hil_tests.support.servers import Mosquitto, PostgreSql, postgresql_programs
from underbeat_edge.agent.state import NodeState
from underbeat_edge.links.broker import Broker
from underbeat_edge.links.mqtt import new_client
from underbeat_host.server.fleet.registry import add_node
from underbeat_host.server.store.database import now_ms
from underbeat_protocol.boots import next_boot
from underbeat_protocol.messages import Challenge, Live, Status, Uplink
from underbeat_protocol.reports import Report, pack_vitals
from underbeat_protocol.signing import address_of, open_downlink, read_envelope, seal
from underbeat_protocol.topics import downlink_topic, uplink_topic
from underbeat_protocol.vitals import Beat, State, Vitals

NODE_COUNT = 1000
LIVE_S = 30
BACKLOG_REPORTS = 200_000
MAX_LATENCY_S = 1.0
MIN_DRAIN_PER_S = 10_000


def typical_report(sequence: int, time_ms: int) -> Report:
    """A resting sleeper at 66 bpm."""
    beats = (Beat(sequence - 1.9, 905), Beat(sequence - 1.0, 900))[: 2 if sequence % 10 == 0 else 1]
    return pack_vitals(Vitals(sequence, State.RESTING, 66.12, 14.5, 0.93, None, 0.8, 0, 1.234, beats), time_ms)


class StandIn:
    """A node's traffic on a connection of its own, without the node: 1,000 real ones would not fit the machine."""

    def __init__(self, name: str, key: bytes, port: int, latencies_s: list[float]) -> None:
        self.joined = False
        self._name, self._key, self._latencies_s = name, key, latencies_s
        self._boot = next_boot(None, random.getrandbits(40))
        self._counter = self._ticket = 0
        self._sent_s: dict[int, float] = {}
        self.client = new_client(Broker("127.0.0.1", port))
        self.client.on_message = lambda _client, _data, message: self._hear(message)
        self.client.connect("127.0.0.1", port, keepalive=600)
        self.client.subscribe(downlink_topic(name))

    def send_status(self) -> None:
        """As a node does every 10 s."""
        health = {"spool_depth": 0, "dropped": 0, "uptime_s": self._counter, "link_errors": 0}
        self._send(Status(self._boot, self._counter + 1, self._ticket, not self.joined, 1, health=health))

    def send_report(self, sequence: int) -> None:
        """One live second."""
        self._sent_s[self._counter + 1] = time.monotonic()
        self._send(Live(self._boot, self._counter + 1, [typical_report(sequence, now_ms())]))

    def _send(self, message: Uplink) -> None:
        self._counter += 1
        self.client.publish(uplink_topic(self._name), seal(message, address_of(self._name), self._key))

    def _hear(self, message: MQTTMessage) -> None:
        answer = open_downlink(read_envelope(bytes(message.payload)), self._key)
        if isinstance(answer, Challenge):
            self._ticket = answer.ticket
        elif answer.counter in self._sent_s:
            self._latencies_s.append(time.monotonic() - self._sent_s.pop(answer.counter))
        else:
            self.joined = True


def listen(selector: selectors.BaseSelector, until_s: float) -> None:
    """Take answers until a moment, and at least once."""
    while True:
        for key, _ in selector.select(max(0.0, until_s - time.monotonic())):
            key.data.loop_read()
        if time.monotonic() >= until_s:
            return


def measure_live(deployment: Deployment, broker: Mosquitto, host: psutil.Process) -> bool:
    """Time from publish to the acknowledgement, which follows the commit."""
    with deployment.database.writing() as connection:
        keys = {f"bed-{number}": add_node(connection, f"bed-{number}") for number in range(NODE_COUNT)}
    latencies_s: list[float] = []
    fleet = [StandIn(name, key, broker.port, latencies_s) for name, key in keys.items()]
    with selectors.DefaultSelector() as selector:
        for node in fleet:
            selector.register(node.client.socket(), selectors.EVENT_READ, node.client)  # type: ignore[arg-type]
        joining_s = time.monotonic()
        for _ in range(30):
            if waiting := [node for node in fleet if not node.joined]:
                for node in waiting:
                    node.send_status()
                listen(selector, time.monotonic() + 1)
        print(f"  {NODE_COUNT} nodes, all starting at once, had joined within {time.monotonic() - joining_s:.0f} s")
        started_s, cpu_before_s = time.monotonic(), sum(host.cpu_times()[:2])
        for second in range(LIVE_S):
            for number, node in enumerate(fleet):
                listen(selector, started_s + second + number / NODE_COUNT)
                node.send_report(second + 1)
                if (second + number) % 10 == 0:
                    node.send_status()
        rate = NODE_COUNT * LIVE_S / (time.monotonic() - started_s)
        cpu_share = (sum(host.cpu_times()[:2]) - cpu_before_s) / LIVE_S
        listen(selector, time.monotonic() + 3)
    for node in fleet:
        node.client.disconnect()
    unanswered = NODE_COUNT * LIVE_S - len(latencies_s)
    stored = sum(map(deployment.report_count, keys))
    median_s, worst_s = np.percentile(latencies_s + [np.inf] * unanswered, [50, 99], method="higher")
    print(
        f"  {NODE_COUNT} nodes, {rate:.0f} reports/s: publish to commit {1000 * median_s:.0f} ms median, "
        f"{1000 * worst_s:.0f} ms at the 99th percentile (target under {1000 * MAX_LATENCY_S:.0f}); "
        f"{stored} of {NODE_COUNT * LIVE_S} stored; host at {cpu_share:.0%} of a core"
    )
    return bool(worst_s < MAX_LATENCY_S and stored == NODE_COUNT * LIVE_S and rate > 0.98 * NODE_COUNT)


def measure_backlog(deployment: Deployment, broker: Mosquitto, host: psutil.Process) -> bool:
    """A real node with days in its spool, from the first report stored to the last."""
    deployment.add_node("returning")
    with closing(NodeState(deployment.state_dir("returning"), "returning", BACKLOG_REPORTS)) as state:
        start_ms = now_ms() - 1000 * BACKLOG_REPORTS
        for sequence in range(1, BACKLOG_REPORTS + 1):
            state.spool.append(state.boot, typical_report(sequence, start_ms + 1000 * sequence))
    recording = deployment.folder / "short.csv"
    recording.write_text("i,q\n" + "".join(f"{n % 7},{n % 5}\n" for n in range(100)))
    node = deployment.start_node("returning", f"replay:{recording}?rate=100&speed=0", broker.url)
    wait_until(lambda: deployment.node("returning").boot, "the node to join")
    started_s, cpu_before_s = time.monotonic(), sum(host.cpu_times()[:2])
    status = node.wait(600)
    rate = BACKLOG_REPORTS / (time.monotonic() - started_s)
    cpu_us = 1e6 * (sum(host.cpu_times()[:2]) - cpu_before_s) / BACKLOG_REPORTS
    print(f"  backlog: {rate:,.0f} reports/s (target {MIN_DRAIN_PER_S:,} or more); {cpu_us:.0f} us of host CPU each")
    return status == 0 and rate >= MIN_DRAIN_PER_S and deployment.report_count("returning") == BACKLOG_REPORTS + 1


def main() -> int:
    """Print each figure beside its target."""
    program, programs = shutil.which("mosquitto") or shutil.which("/usr/sbin/mosquitto"), postgresql_programs()
    if program is None or programs is None:
        raise SystemExit("needs the Debian packages mosquitto and postgresql")
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 8 * NODE_COUNT), most_files))
    met = True
    for store in ("SQLite", "PostgreSQL"):
        print(store)
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            url = stack.enter_context(closing(PostgreSql(programs))).new_database() if store != "SQLite" else None
            deployment = stack.enter_context(closing(Deployment(folder, url)))
            broker = deployment.keep(Mosquitto(program, folder))
            host = psutil.Process(deployment.start_host(broker.url).wait_for_log("is connected").pid)
            met &= measure_live(deployment, broker, host)
            met &= measure_backlog(deployment, broker, host)
    return 0 if met else 1


if __name__ == "__main__":
    raise SystemExit(main())
