"""When a body breathes, and when its heart beats."""

from collections.abc import Sequence

import numpy as np

from underbeat_host.common.arrays import Floats
from underbeat_host.lab.simulator.parameters import Body
from underbeat_host.lab.simulator.signals import smooth_step, wander
from underbeat_host.lab.simulator.timeline import Schedule

RateSteps = Sequence[tuple[float, float]]  # (from this time in seconds, this rate a minute)

LEAD_S = 40.0  # the rhythms run this long before and after a scene
_GRID_HZ = 5.0
_STEP_S = 2.0  # a heart needs a few beats to change its pace
_CHUNK_S = 3600.0
_SHORTEST_INTERVAL_S = 0.2


class Breaths:
    """Every breath of a scene. A hold lasts exactly from the end of one breath to the start of the next."""

    def __init__(
        self, body: Body, timeline: Schedule, steps: RateSteps, duration_s: float, rng: np.random.Generator
    ) -> None:
        self._corners = body.breath_corners
        self._inhale_share = rng.uniform(0.36, 0.48)
        self._decay = rng.uniform(3.5, 5.5)
        pace = wander(rng, duration_s + 2 * LEAD_S, 180).values
        starts: list[Floats] = []
        lengths: list[Floats] = []
        stretches = zip([-LEAD_S, *timeline.holds.ends_s], [*timeline.holds.starts_s, 1e9], strict=True)
        for from_s, hold_s in stretches:
            time_s, periods = max(from_s, -LEAD_S), []
            while time_s < min(hold_s, duration_s + LEAD_S):
                rate_bpm = next((rate for at_s, rate in reversed(steps) if at_s <= time_s), body.breathing_rate_bpm)
                variation = rng.standard_normal() + 0.3 * pace[int((time_s + LEAD_S) / 180)]
                periods.append(60 / rate_bpm * np.exp(body.breath_variation * variation))
                time_s += periods[-1]
            if periods:
                period_s, first_s = np.array(periods), max(from_s, -LEAD_S)
                if hold_s <= time_s:
                    period_s *= (hold_s - first_s) / (period_s.sum() - body.rest_share * period_s[-1])
                starts.append(first_s + np.cumsum(period_s) - period_s)
                lengths.append(period_s * (1 - body.rest_share))
        # One breath long ago lets every time have a breath before it.
        self.starts_s: Floats = np.concatenate([[-1e6], *starts])
        self._lengths_s = np.concatenate([[1.0], *lengths])
        self._depths = np.exp(1.5 * body.breath_variation * rng.standard_normal(len(self.starts_s)))
        after_hold = np.searchsorted(self.starts_s, timeline.holds.ends_s - 1e-6)
        self._depths[after_hold[after_hold < len(self._depths)]] *= 1.6

    def volume(self, time_s: Floats) -> Floats:
        """0 when breathed out, and about 1 at the top of a breath."""
        breath = np.searchsorted(self.starts_s, time_s, side="right") - 1
        x = np.minimum((time_s - self.starts_s[breath]) / self._lengths_s[breath], 1)
        rising = np.minimum(x / self._inhale_share, 1)
        falling = np.maximum(x - self._inhale_share, 0) / (1 - self._inhale_share)
        smooth = smooth_step(rising) * (1 + self._decay * falling) * np.exp(-self._decay * falling) * (1 - falling**4)
        # Iwata et al. 2021, equation 11: a parabola in, an exponential out.
        cornered = rising * (1.5 - 0.5 * rising) * (np.exp(-2.5 * falling) - np.exp(-2.5)) / (1 - np.exp(-2.5))
        return np.asarray(self._depths[breath] * (smooth + self._corners * (cornered - smooth)))


def beat_times(
    body: Body, breaths: Breaths, timeline: Schedule, steps: RateSteps, duration_s: float, rng: np.random.Generator
) -> Floats:
    """R-peak times by integral pulse frequency modulation: a beat each time the integral of the rate passes a mark."""
    span_s = duration_s + 2 * LEAD_S
    slow = [(weight, wander(rng, span_s, step_s)) for weight, step_s in ((0.7, 4), (0.6, 25), (0.6, 400))]
    grid_s = np.arange(0, span_s, 1 / _GRID_HZ)
    count = np.empty(len(grid_s))
    for first in range(0, len(grid_s), chunk := int(_CHUNK_S * _GRID_HZ)):
        since_lead_s = grid_s[first : first + chunk]
        time_s = since_lead_s - LEAD_S
        rate_bpm = np.full(len(time_s), body.heart_rate_bpm)
        for at_s, new_bpm in steps:
            rate_bpm += (new_bpm - rate_bpm) * smooth_step((time_s - at_s) / _STEP_S)
        swing = body.slow_variability * sum(weight * curve.at(since_lead_s) for weight, curve in slow)
        swing = swing + 2 * body.sinus_arrhythmia * (breaths.volume(time_s) - 0.4)
        swing *= np.minimum(1, 75 / rate_bpm)  # a fast heart has little vagal tone
        for start_s, end_s in timeline.movements.near(time_s, 90):
            swing += 0.15 * smooth_step((time_s - start_s) / 5) * np.exp(-np.maximum(time_s - end_s, 0) / 10)
        count[first : first + chunk] = rate_bpm / 60 * np.exp(swing) / _GRID_HZ
    np.cumsum(count, out=count)
    wanted = int(1.5 * count[-1]) + 10
    marks = np.cumsum(np.exp(body.irregularity * (rng.standard_normal(wanted) - body.irregularity / 2)))
    early = rng.random(wanted) < body.ectopic_share
    early[1:] &= ~early[:-1]
    marks[1::2] -= body.bigeminy
    marks = np.sort(marks - early * rng.uniform(0.25, 0.4, wanted))
    times_s = np.interp(marks[marks < count[-1]], count, grid_s) - LEAD_S
    return np.asarray(times_s[np.diff(times_s, prepend=-np.inf) > _SHORTEST_INTERVAL_S])
