"""The chest of Iwata et al. (2021), equations 10 and 11: cornered breaths, a sine for the heart, white noise.

Departures: the stray t² in the exhalation branch is dropped, and Table 1's times are those of a 4 s breath.
"""

import numpy as np

from underbeat_edge.pipeline import Samples

_TIME_CONSTANT_PERIODS = 0.2  # 0.8 s of a 4 s breath


def breathing_mm(time_s: Samples, depth_mm: float = 10.0, rate_bpm: float = 15.0) -> Samples:
    """A parabola in and an exponential out, each for half the period."""
    cycle = time_s * rate_bpm / 60 % 1
    floor = np.exp(-0.5 / _TIME_CONSTANT_PERIODS)
    exhaling = (np.exp(-(cycle - 0.5) / _TIME_CONSTANT_PERIODS) - floor) / (1 - floor)
    return depth_mm * np.where(cycle <= 0.5, 4 * cycle * (1 - cycle), exhaling)


def heart_mm(time_s: Samples, beats_s: Samples, height_mm: float = 0.5) -> Samples:
    """A sine of that height from trough to peak, which peaks at each beat. The beats must span `time_s`."""
    return height_mm / 2 * np.cos(2 * np.pi * np.interp(time_s, beats_s, np.arange(len(beats_s))))


def chest_mm(
    time_s: Samples,
    beats_s: Samples,
    rng: np.random.Generator,
    *,
    depth_mm: float = 10.0,
    breathing_rate_bpm: float = 15.0,
    height_mm: float = 0.5,
    noise_mm: float = 0.1,
) -> Samples:
    """Equation 10. The defaults are the paper's, with its noise read as a standard deviation."""
    noise = noise_mm * rng.standard_normal(len(time_s))
    return breathing_mm(time_s, depth_mm, breathing_rate_bpm) + heart_mm(time_s, beats_s, height_mm) + noise
