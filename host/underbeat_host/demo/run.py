"""The demo, from the first process to the report."""

import re
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import islice

from underbeat_host.common.outputs import whole_file
from underbeat_host.demo.beds import BEDS, QUICK_SPEED, SCORED_S, STAY_DURATION_S, WARD, Bed
from underbeat_host.demo.display import Display, Reading
from underbeat_host.demo.history import PlannedNight, plan_nights, store_nights
from underbeat_host.demo.processes import Child, free_address, null_modem
from underbeat_host.demo.scores import WARM_UP_S, Delivery, validation_page
from underbeat_host.demo.workspace import Workspace
from underbeat_host.lab.alignment.track import RadarTrack
from underbeat_host.lab.simulator import Simulation
from underbeat_host.lab.simulator.files import write_simulation
from underbeat_host.server.store.database import now_ms
from underbeat_host.server.store.history import read_reports
from underbeat_host.server.store.nodes import get_node
from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.vitals import Vitals

_POLL_S = 0.25
_HOST_PATIENCE_S = 120  # a Raspberry Pi is slow to import its libraries
_NODE_PATIENCE_S = 45


@dataclass(slots=True)
class _RunningBed:
    bed: Bed
    simulation: Simulation
    node: Child
    heard_s: float = field(default_factory=time.monotonic)
    vitals: Vitals | None = None
    delivery: Delivery | None = None


class Demo:
    """Whatever it starts is ended by closing `stack`."""

    def __init__(self, workspace: Workspace, display: Display, stack: ExitStack, *, stay: bool) -> None:
        self._workspace, self._database = workspace, workspace.database
        self._display, self._stack, self._stay = display, stack, stay
        self._started_ms = now_ms()
        self._planned_beds = WARD if stay else BEDS
        self._beds: list[_RunningBed] = []
        self._nights: list[PlannedNight] = []
        self._stored_nights: list[PlannedNight] = []
        self._filling: Future[None] | None = None
        self._dashboard_url = ""

    def run(self) -> None:
        """Until the report is written or, if it stays, until it is interrupted."""
        pace = "in real time" if self._stay else f"at {QUICK_SPEED} times real time"
        count = len(self._planned_beds)
        self._display.say(f"A host and {count} simulated beds, {pace}. Underbeat is not a medical device.")
        self._display.say(f"Data: {self._workspace.data_dir}")
        self._start()
        scored = [running for running in self._beds if running.bed in BEDS]
        while not all(running.delivery for running in scored):
            self._watch()
        self._report([running.delivery for running in scored if running.delivery])
        while self._stay:
            self._watch()

    def _start(self) -> None:
        self._display.show([], "Starting the host")
        workspace, broker = self._workspace, free_address()
        workspace.path("report.html").unlink(missing_ok=True)
        host_port, node_port = self._stack.enter_context(null_modem())
        configs = {}
        for bed in self._planned_beds:
            link = f"serial:{node_port}" if bed.on_serial else f"mqtt://{broker}"
            source = f"replay:{bed.name}.csv?speed={1 if self._stay else QUICK_SPEED}"
            configs[bed.name] = workspace.enrol(bed, link, source)
        flags = ["--data-dir", workspace.data_dir, "--link", f"serial:{host_port}", "--embedded-broker", broker]
        flags += ["--http", "127.0.0.1:0" if self._stay else "off"]
        self._host = self._spawn("host", "underbeat_host", "host", *flags)
        simulations = [(bed, bed.simulate(STAY_DURATION_S if self._stay else SCORED_S)) for bed in self._planned_beds]
        for bed, simulation in simulations:
            write_simulation(simulation, "demo", workspace.path(f"{bed.name}.csv"))
        self._wait_for_host()
        if self._stay:
            self._show_dashboard()
            self._start_nights()
        for bed, simulation in simulations:
            node = self._spawn(bed.name, "underbeat_edge", "--config", configs[bed.name])
            self._beds.append(_RunningBed(bed, simulation, node))

    def _spawn(self, name: str, module: str, *words: object) -> Child:
        child = Child(name, module, words, self._workspace.path(f"{name}.log"))
        self._stack.callback(child.stop)
        return child

    def _wait_for_host(self) -> None:
        deadline_s = time.monotonic() + _HOST_PATIENCE_S
        while "host ready" not in self._host.log:
            if self._host.finished or time.monotonic() > deadline_s:
                raise self._host.failure("did not start")
            time.sleep(_POLL_S)

    def _show_dashboard(self) -> None:
        if not (logged := re.search(r"dashboard on (\S+)", self._host.log)):
            raise self._host.failure("serves no dashboard")
        self._dashboard_url = logged[1]
        self._display.say(f"Dashboard: {self._dashboard_url} (Ctrl-C ends the demo)")

    def _start_nights(self) -> None:
        before_ms = self._started_ms - 1  # every later report is scored as the running node's
        planned = [night for bed in WARD for night in plan_nights(self._database, bed.name, bed.sleepers, before_ms)]
        # People open last night first, and a night that departs is marked only once those before it are stored.
        self._nights = sorted(planned, key=lambda night: (night.age > 0, -night.sleeper.departing_nights, night.age))
        pool, stop = self._stack.enter_context(ThreadPoolExecutor(1)), threading.Event()
        self._stack.callback(stop.set)
        self._filling = pool.submit(store_nights, self._database, self._nights, stop, self._stored_nights.append)

    def _watch(self) -> None:
        time.sleep(_POLL_S)
        if self._host.finished:
            raise self._host.failure("has stopped")
        for running in self._beds:
            self._follow(running)
        if self._filling is not None and self._filling.done():
            self._filling.result()
            self._filling = None
            self._display.say("All the simulated nights are stored.")
        readings = [Reading(running.bed, running.simulation.truth, running.vitals) for running in self._beds]
        self._display.show(readings, self._status())

    def _follow(self, running: _RunningBed) -> None:
        finished = running.node.finished  # before the store is read, which then holds all that the node sent
        with self._database.reading() as connection:
            node = get_node(connection, running.bed.name)
            running.vitals = node.live_vitals
            if running.delivery is None and (finished or (running.vitals and running.vitals.time_s > SCORED_S)):
                stored = islice(read_reports(connection, node.id, self._started_ms), SCORED_S)
                track = RadarTrack.from_vitals(each.vitals for each in stored)
                if finished and len(track.time_s) < SCORED_S:
                    raise running.node.failure(f"stopped after {len(track.time_s)} of {SCORED_S} reports")
                running.delivery = Delivery(node.name, running.simulation, track)
        if finished and self._stay:
            running.node.stop()
            running.node.start()
        if running.vitals:
            running.heard_s = time.monotonic()
        elif running.delivery is None and time.monotonic() - running.heard_s > _NODE_PATIENCE_S:
            raise running.node.failure(f"delivered nothing for {_NODE_PATIENCE_S} s")

    def _status(self) -> str:
        if not self._stay:
            return f"Ends after {SCORED_S} s of signal"
        if self._filling is not None:
            return f"{self._dashboard_url}  Simulating past nights: {len(self._stored_nights)} of {len(self._nights)}"
        return self._dashboard_url

    def _report(self, deliveries: list[Delivery]) -> None:
        self._display.show([], "Writing the report")
        self._display.say()
        self._display.say(f"Error against the simulated truth, from {WARM_UP_S} s to {SCORED_S} s:")
        for delivery in deliveries:
            self._display.say(f"  {delivery.name:<12} heart rate      {delivery.heart}")
            self._display.say(f"  {delivery.name:<12} breathing rate  {delivery.breathing}")
        self._display.say("These figures are simulated; real beds are harder.")
        if mute := [delivery.name for delivery in deliveries if delivery.heart.mae_bpm is None]:
            raise UnderbeatError(f"{' and '.join(mute)} delivered no heart rate")
        path = self._workspace.path("report.html")
        with whole_file(path) as file:
            file.write(validation_page(deliveries).encode())
        self._display.say(f"Validation report: {path}")
