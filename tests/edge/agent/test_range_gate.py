"""A range gate on its way from the host's answer to the radar."""

import contextlib

import numpy as np
import pytest

from underbeat_edge.agent.configurator import Configurator
from underbeat_edge.agent.meter import Meter
from underbeat_edge.agent.state import NodeState
from underbeat_edge.sources.range_radar import RangeSource
from underbeat_protocol.front_end import FrontEnd
from underbeat_protocol.messages import Ack

GATE = {"range_gate_m": [0.2, 0.7], "window_s": 5}


class IdleRadar:
    name, overload_advice, distances_m = "radar", "", 0.05 * np.arange(30)

    def stream(self, stop):
        stop.wait()
        yield from ()


@pytest.fixture
def radar():
    with contextlib.closing(RangeSource(IdleRadar(), FrontEnd(20))) as source:
        yield source


@contextlib.contextmanager
def started(folder, source):
    with contextlib.closing(NodeState(folder, "bed", 1000)) as state:
        meter = Meter(FrontEnd(20), state.settings, state.config_version, runs_ahead=False)
        yield state, Configurator(state, meter, allow_raw_streaming=False, source=source)


def push(configurator, version, settings):
    configurator.obey(Ack(1, 1, 0, version, settings=settings))


def followed_m(source):
    """With a weak mover at 0.4 m and a strong one at 0.9 m."""
    profiles = np.zeros((200, 30), complex)
    profiles[:, [8, 18]] = np.sin(np.arange(200) / 10)[:, None] * [1, 9]
    source.follower.follow(profiles)
    return round(IdleRadar.distances_m[source.follower.motion.followed_bin], 2)


def test_a_gate_is_applied_and_taken_away(tmp_path, radar):
    with started(tmp_path, radar) as (_, configurator):
        push(configurator, 1, GATE)
        assert followed_m(radar) == 0.4
        push(configurator, 2, {})
        assert followed_m(radar) == 0.9


def test_a_gate_holds_after_a_restart_without_a_host(tmp_path, radar):
    with started(tmp_path, radar) as (_, configurator):
        push(configurator, 1, GATE)
    radar.follower.set_gate(None)
    with started(tmp_path, radar):
        assert followed_m(radar) == 0.4


def test_a_gate_beyond_the_radars_reach_is_refused(tmp_path, radar):
    with started(tmp_path, radar) as (state, configurator):
        push(configurator, 1, {"range_gate_m": [2, 3]})
        assert "holds none of the radar's distances" in configurator.refusal and state.config_version == 0


def test_a_radar_without_range_refuses_the_whole_config(tmp_path):
    with started(tmp_path, object()) as (state, configurator):
        push(configurator, 1, GATE)
        assert (configurator.refused_version, state.settings.window_s) == (1, 10)
        assert "does not measure distance" in configurator.refusal


def test_a_kept_gate_is_reported_as_refused_once_the_radar_has_been_swapped(tmp_path, radar):
    with started(tmp_path, radar) as (_, configurator):
        push(configurator, 1, GATE)
    with started(tmp_path, object()) as (_, configurator):
        assert configurator.refused_version == 1
        push(configurator, 1, GATE)
        assert "does not measure distance" in configurator.refusal
