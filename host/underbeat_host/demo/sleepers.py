"""One night of a simulated sleeper, who lies awake now and then."""

import dataclasses
import math

import numpy as np

from underbeat_host.demo.beds import SimulatedResident
from underbeat_host.lab.simulator import Episode, Event, Scene, Simulation, simulate

_SAMPLE_RATE_HZ = 50
_SLEEP_CYCLE_S = 5400
_MEAN_STILL_S = {"asleep": 900, "awake": 50}  # between two movements


def simulate_night(
    sleeper: SimulatedResident, number: int, duration_s: int, departure: float = 0
) -> tuple[Simulation, list[tuple[float, float]]]:
    """The night, and the start and end of each spell awake or out of bed.

    `departure` is 0 for a usual night, and 1 for the furthest from it.
    """
    usual = simulate("adult", sleeper.seed, 1, body=sleeper.body)
    rng = np.random.default_rng([sleeper.seed, number])
    body = dataclasses.asdict(usual.body)
    body["heart_rate_bpm"] += rng.uniform(-1.5, 1.5) + 15 * departure
    body["breathing_rate_bpm"] += rng.uniform(-0.4, 0.4) + 6 * departure
    for name in ("sinus_arrhythmia", "slow_variability"):
        body[name] *= 1 - 0.5 * departure
    awake_s, episodes = _plan(sleeper, rng, duration_s, sleeper.awake_spells + round(4 * departure))
    # The heart slows towards the middle of the night, and quickens in each cycle of sleep and while awake.
    times_s = np.arange(0, duration_s, 120.0)
    course = 0.03 - 0.07 * np.sin(np.pi * times_s / duration_s) + 0.025 * np.sin(2 * np.pi * times_s / _SLEEP_CYCLE_S)
    course += 0.06 * np.array([_lies_in(time_s, awake_s) for time_s in times_s])
    steps = tuple(zip(times_s.tolist(), (body["heart_rate_bpm"] * (1 + course)).tolist(), strict=True))
    scene = Scene("a night of the demo", episodes=tuple(episodes), heart_steps=steps)
    seed, radar = int(rng.integers(2**31)), dataclasses.asdict(usual.radar)
    return simulate(scene, seed, duration_s, _SAMPLE_RATE_HZ, body=body, radar=radar), awake_s


def _plan(
    sleeper: SimulatedResident, rng: np.random.Generator, duration_s: int, spells: int
) -> tuple[list[tuple[float, float]], list[Episode]]:
    scale = min(duration_s / (6 * 3600), 1)  # a short night has short spells
    margin_s, end_s = 300 * scale, duration_s - 300 * scale
    away_s = [(-math.inf, margin_s), (end_s, math.inf)]
    awake_s = [(0, margin_s + scale * rng.uniform(500, 1500)), (end_s - scale * rng.uniform(200, 600), duration_s)]
    count = max(spells, sleeper.exits)
    for index in range(count):
        start_s = duration_s * (0.15 + 0.7 * (index + rng.uniform(0.2, 0.6)) / count)
        awake_s.append((start_s, start_s + scale * rng.uniform(700, 1500)))
        if index < sleeper.exits:
            away_s.append((start_s + 120 * scale, start_s + scale * rng.uniform(300, 500)))
    episodes = [Episode(Event.AWAY, *span_s) for span_s in away_s]
    time_s = margin_s
    while time_s < end_s:
        is_awake = _lies_in(time_s, awake_s)
        next_spell_s = min(start_s for start_s, _ in [*awake_s, (end_s, 0)] if start_s > time_s)
        time_s = min(time_s + 15 + rng.exponential(_MEAN_STILL_S["awake" if is_awake else "asleep"]), next_spell_s)
        event, length_s = (Event.TURN, rng.uniform(4, 10)) if rng.random() < 0.3 else (Event.FIDGET, rng.uniform(2, 5))
        if not (_lies_in(time_s - 10, away_s) or _lies_in(time_s + 20, away_s)):
            episodes.append(Episode(event, time_s, time_s + length_s))
    holds_s = [
        start_s for start_s in rng.uniform(0, duration_s, sleeper.breath_holds) if not _lies_in(start_s, awake_s)
    ]
    return awake_s, episodes + [Episode(Event.HOLD, start_s, start_s + rng.uniform(15, 35)) for start_s in holds_s]


def _lies_in(time_s: float, spans_s: list[tuple[float, float]]) -> bool:
    return any(start_s <= time_s < end_s for start_s, end_s in spans_s)
