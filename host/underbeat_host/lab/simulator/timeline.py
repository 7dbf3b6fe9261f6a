"""What happens in a scene, and when."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from underbeat_host.common.arrays import Flags, Floats
from underbeat_host.lab.simulator.signals import smooth_step

BED_EXIT_S = 5.0  # getting out of bed, or into it


class Event(StrEnum):
    FIDGET = "fidget"  # a limb moves, and the posture stays
    TURN = "turn"  # ends in a new posture
    AWAY = "away"  # out of bed; the sleeper moves for `BED_EXIT_S` before and after, and returns in a new posture
    HOLD = "hold"  # no breathing
    FROZEN = "frozen"  # both channels repeat their last value
    RAILED = "railed"  # one channel sits at the end of the ADC's range
    DEAD = "dead"  # one channel gives a count of noise, a few counts from the end of the ADC's range
    SILENT = "silent"  # no samples arrive


ADC_FAULTS = (Event.FROZEN, Event.RAILED, Event.DEAD, Event.SILENT)


@dataclass(frozen=True, slots=True)
class Episode:
    event: Event
    start_s: float
    end_s: float = math.inf


class Spans:
    """Stretches of time, merged where they touch."""

    def __init__(self, spans: Iterable[tuple[float, float]]) -> None:
        merged: list[list[float]] = []
        for start_s, end_s in sorted(spans):
            if merged and start_s <= merged[-1][1]:
                merged[-1][1] = max(merged[-1][1], end_s)
            else:
                merged.append([start_s, end_s])
        edges = np.clip(np.array(merged, dtype=np.float64).reshape(-1, 2), -1e9, 1e9)
        self.starts_s: Floats = edges[:, 0]
        self.ends_s: Floats = edges[:, 1]

    def touch(self, from_s: Floats, to_s: Floats) -> Flags:
        """Whether a span overlaps each of the stretches given."""
        return np.asarray(np.searchsorted(self.starts_s, to_s) > np.searchsorted(self.ends_s, from_s, side="right"))

    def near(self, time_s: Floats, margin_s: float = 0.0) -> list[tuple[float, float]]:
        """The spans that reach into a block of rising times."""
        chosen = (self.starts_s <= time_s[-1] + margin_s) & (self.ends_s > time_s[0] - margin_s)
        return list(zip(self.starts_s[chosen].tolist(), self.ends_s[chosen].tolist(), strict=True))

    def envelope(self, time_s: Floats, ramp_s: float) -> Floats:
        """1 inside the spans and 0 outside, with the ramps inside."""
        result = np.zeros(len(time_s))
        for start_s, end_s in self.near(time_s):
            result += smooth_step((time_s - start_s) / ramp_s) * smooth_step((end_s - time_s) / ramp_s)
        return result


class Schedule:
    """One sleeper's episodes, sorted by what they do."""

    def __init__(self, episodes: Iterable[Episode]) -> None:
        self.episodes = tuple(episodes)
        self.away = self.of(Event.AWAY)
        self.holds = self.of(Event.HOLD)
        exits = [(start_s - BED_EXIT_S, start_s) for start_s in self.away.starts_s]
        returns = [(end_s, end_s + BED_EXIT_S) for end_s in self.away.ends_s]
        self.in_transit_or_away = Spans([*exits, *returns, *self._pairs(Event.AWAY)])
        self.shifts = Spans([*exits, *returns, *self._pairs(Event.TURN)])
        self.movements = Spans([*exits, *returns, *self._pairs(Event.TURN, Event.FIDGET)])

    def of(self, *events: Event) -> Spans:
        return Spans(self._pairs(*events))

    def _pairs(self, *events: Event) -> list[tuple[float, float]]:
        return [(episode.start_s, episode.end_s) for episode in self.episodes if episode.event in events]


def night_episodes(rng: np.random.Generator, duration_s: float) -> list[Episode]:
    """An empty bed at each end; between them fidgets, turns, runs of breathing pauses and trips out of bed."""
    margin_s = min(300.0, duration_s / 20)
    episodes = [Episode(Event.AWAY, -math.inf, margin_s), Episode(Event.AWAY, duration_s - margin_s)]
    kinds = [Event.FIDGET, Event.TURN, Event.HOLD, Event.FIDGET, Event.TURN, Event.AWAY]
    kinds += [Event.FIDGET, Event.TURN, Event.FIDGET] * 5 + [Event.HOLD] * 2
    lengths_s = {Event.FIDGET: (1.5, 4), Event.TURN: (4, 10), Event.HOLD: (12, 45), Event.AWAY: (120, 420)}
    time_s = margin_s
    while True:
        for index in rng.permutation(len(kinds)):
            event = kinds[index]
            time_s += 60 + rng.exponential(420)
            for _ in range(rng.integers(1, 6) if event is Event.HOLD else 1):
                end_s = time_s + rng.uniform(*lengths_s[event])
                if end_s > duration_s - margin_s - 30:
                    return episodes
                episodes.append(Episode(event, time_s, end_s))
                time_s = end_s + rng.uniform(25, 50)
