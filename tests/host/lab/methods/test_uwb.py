import numpy as np
import pytest
from scipy.io import loadmat

from underbeat_host.lab.methods.registry import run_method
from underbeat_host.lab.methods.stages import demodulation, filters
from underbeat_host.lab.methods.uwb import radargram_to_iq
from underbeat_protocol.errors import UnderbeatError

BINS = np.arange(160)
CYCLES_PER_BIN = 0.31


def radargram(rate_hz=25, drift_bins=0.0):
    """40 s of RF frames: a wall, and a chest near bin 60 that breathes and beats 72 times a minute."""
    time_s = np.arange(40 * rate_hz) / rate_hz
    chest_bins = 60 + 0.6 * np.sin(2 * np.pi * 0.25 * time_s) + 0.04 * np.sin(2 * np.pi * 1.2 * time_s)
    chest_bins += drift_bins * np.clip((time_s - 20) / 4, 0, 1)
    noise = np.random.default_rng(0).normal(0, 0.005, (len(time_s), len(BINS)))
    return echo_at(chest_bins[:, None]) + 20 * echo_at(20) + noise, chest_bins


def echo_at(position):
    return np.exp(-(((BINS - position) / 8) ** 2)) * np.cos(2 * np.pi * CYCLES_PER_BIN * (BINS - position))


def likeness(echo, chest_bins, span):
    return abs(np.corrcoef(demodulation.arctangent(echo.samples[span]), chest_bins[span])[0, 1])


def test_the_chest_is_found_behind_clutter_and_a_passer_by():
    frames, chest_bins = radargram()
    frames[:50] += 30 * echo_at(130 + np.linspace(0, 9, 50)[:, None])
    echo = radargram_to_iq(frames, 25, 7.3)
    assert echo.range_bin == pytest.approx(60, abs=2)
    assert likeness(echo, chest_bins, slice(100, None)) > 0.99
    assert run_method("bpf", echo.samples, echo.front_end)[30].heart_rate_bpm == pytest.approx(72, abs=1)


def test_motion_compensation_follows_a_body_that_shifts():
    frames, chest_bins = radargram(drift_bins=30)
    spans = slice(0, 450), slice(700, None)
    followed = radargram_to_iq(frames, 25)
    assert followed.shift_bins[-1] - followed.shift_bins[0] == pytest.approx(30, abs=2)
    assert min(likeness(followed, chest_bins, span) for span in spans) > 0.99
    fixed = radargram_to_iq(frames, 25, compensate_motion=False)
    assert min(likeness(fixed, chest_bins, span) for span in spans) < 0.5


def test_slow_complex_frames_with_a_gap_are_brought_to_a_rate_that_the_core_takes():
    _, chest_bins = radargram(rate_hz=10)
    frames = np.exp(-(((BINS - chest_bins[:, None]) / 8) ** 2) - 2j * chest_bins[:, None]) + 5
    frames[100:110] = np.nan
    echo = radargram_to_iq(frames, 10)
    assert echo.front_end.sample_rate_hz == 20
    assert np.flatnonzero(np.isnan(echo.samples[:, 0])).tolist() == list(range(200, 220))
    assert run_method("bpf", echo.samples, echo.front_end)[30].heart_rate_bpm == pytest.approx(72, abs=1)


@pytest.mark.parametrize(
    ("frames", "rate_hz", "message"),
    [
        (np.zeros(500), 25, "a frame a row"),
        (np.full((500, 9), "a"), 25, "table of numbers"),
        (np.ones((500, 9)), 25, "nothing moves"),
        (np.ones((50, 9)), 25, "under 4 s"),
        (np.full((500, 9), np.nan), 25, "under 4 s"),
        (np.ones((500, 9)), 2, "frame rate of 2 Hz"),
    ],
)
def test_a_useless_radargram_is_refused(frames, rate_hz, message):
    with pytest.raises(UnderbeatError, match=message):
        radargram_to_iq(frames, rate_hz)


def test_breathing_in_a_real_radargram_follows_the_belt(real_data):
    file = loadmat(real_data / "samples/uwb-radargram.mat")
    rate_hz = file["actual_fps"].item()
    echo = radargram_to_iq(file["Data_Matrix"], rate_hz, 7.3)
    time_s = np.arange(len(echo.samples)) / rate_hz
    belt = np.interp(time_s, *np.loadtxt(real_data / "samples/uwb-radargram.belt.csv", delimiter=",", skiprows=1).T)
    both = [
        filters.butterworth(values, rate_hz, (0.1, 1), 2) for values in (demodulation.arctangent(echo.samples), belt)
    ]
    assert echo.range_bin == pytest.approx(194, abs=6)
    assert np.corrcoef(np.array(both)[:, time_s >= 28])[0, 1] >= 0.85
