"""A seeded model of a body, a room and a radar, with the truth about all three."""

from underbeat_host.lab.simulator.parameters import Body, Radar
from underbeat_host.lab.simulator.scenes import SCENES, Scene
from underbeat_host.lab.simulator.signals import Waveform
from underbeat_host.lab.simulator.simulation import Block, Simulation, simulate
from underbeat_host.lab.simulator.timeline import Episode, Event
from underbeat_host.lab.simulator.truth import Truth

__all__ = [
    "SCENES",
    "Block",
    "Body",
    "Episode",
    "Event",
    "Radar",
    "Scene",
    "Simulation",
    "Truth",
    "Waveform",
    "simulate",
]
