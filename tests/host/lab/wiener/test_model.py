import numpy as np
import pytest

from underbeat_host.lab.methods.beat_timing import best_timing, pulse_train, sharpest_stretch
from underbeat_host.lab.methods.stages.wiener_filter import WienerFilter, fit_wiener
from underbeat_host.lab.wiener import model as wiener_model

STEPS = np.arange(80)
SHAPE = np.sin(STEPS / 9) * np.exp(-STEPS / 25)


def beats_s(duration_s):
    times_s = np.cumsum(np.random.default_rng(0).uniform(0.7, 1.0, 2 * duration_s))
    return times_s[times_s < duration_s]


def noise(length, level):
    return np.random.default_rng(1).normal(0, level, length)


def test_the_fit_recovers_a_planted_filter_that_starts_before_the_impulse():
    source = np.convolve(np.random.default_rng(0).standard_normal(20_000), [1, 0.6], "same")
    target = np.convolve(source, SHAPE)[10 : 10 + len(source)] + noise(len(source), 0.1)
    found = fit_wiener(source, target, 128, lead=30)
    assert found.taps == pytest.approx(np.pad(SHAPE, (20, 28)), abs=0.01)
    assert np.std(found.apply(source) - target) < 0.12


def test_only_the_refreshed_model_follows_a_change_of_posture():
    ecg = pulse_train(beats_s(600), 60_000)
    radar = WienerFilter(SHAPE, 0).apply(ecg) * np.where(np.arange(60_000) < 30_000, 1, -1) + noise(60_000, 0.02)
    static, refreshed = (wiener_model.fit_model(ecg, radar, refreshed=choice) for choice in (False, True))
    assert (len(static.filters), len(refreshed.filters)) == (1, 2)
    assert [segment.correlation for segment in static.segments] == pytest.approx([1] * 5 + [-1] * 5, abs=0.05)
    assert [segment.residual for segment in static.segments] == pytest.approx([0] * 5 + [4] * 5, abs=0.25)
    assert min(segment.correlation for segment in refreshed.segments) > 0.95
    assert min(segment.coherence for segment in refreshed.segments) > 0.95
    assert sum(segment.fitted_here for segment in refreshed.segments) == 2


def test_noise_fits_only_the_minute_that_the_filter_came_from():
    model = wiener_model.fit_model(pulse_train(beats_s(120), 12_000), noise(12_000, 1), refreshed=False)
    correlations = {segment.fitted_here: segment.correlation for segment in model.segments}
    assert correlations[True] > 0.25
    assert abs(correlations[False]) < 0.1


def test_beat_timing_measures_planted_jitter_and_skips_a_gap():
    reference_s = beats_s(120)
    jitter_s = noise(len(reference_s), 0.008)
    motion = WienerFilter(SHAPE, 0).apply(pulse_train(reference_s + 0.1 + jitter_s, 12_000))
    motion[5000:6000] = np.nan
    timing = best_timing(motion, reference_s, 50)
    assert np.isnan(timing.times_s[(reference_s > 50) & (reference_s < 60)]).all()
    assert timing.median_error_ms == pytest.approx(1000 * np.median(np.abs(np.diff(jitter_s))), rel=0.25)


def test_a_drift_between_the_clocks_is_found_from_the_mean_beat():
    reference_s = beats_s(60)
    motion = WienerFilter(SHAPE, 0).apply(pulse_train(1.004 * reference_s, 6000)) + noise(6000, 0.01)
    assert sharpest_stretch(motion, reference_s) == pytest.approx(1.004, abs=2e-4)


def test_beat_timing_finds_nothing_in_noise():
    assert best_timing(noise(12_000, 1), beats_s(120), 50).median_error_ms > 45
