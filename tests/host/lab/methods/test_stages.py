import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from underbeat_host.lab.methods import chest_model, eemd, iwata, pan
from underbeat_host.lab.methods.stages import filters, modes, peaks, spectrum, wavelets
from underbeat_host.lab.methods.stages.projection import project_locally


def tone(frequency_hz, rate_hz, duration_s, phase=0.0):
    return np.cos(2 * np.pi * frequency_hz * np.arange(round(duration_s * rate_hz)) / rate_hz + phase)


def noise(length, level=1.0):
    return level * np.random.default_rng(0).standard_normal(length)


@given(st.floats(20, 500))
def test_resampling_keeps_time_at_any_ratio(rate_hz):
    found = filters.resample(tone(1.3, rate_hz, 10), rate_hz, 32)
    assert np.abs(found - tone(1.3, 32, 11)[: len(found)])[32:-32].max() < 1e-3


def test_resampling_does_not_fold_hum_into_the_heart_band():
    assert np.abs(filters.resample(tone(51, 1000, 10), 1000, 25)[25:-25]).max() < 1e-3


@pytest.mark.parametrize(("frequency_hz", "gain"), [(0.45, 0), (0.6, 0.5), (1.2, 1), (2.5, 0.5), (3.3, 0)])
def test_the_order_20_band_pass_has_steep_edges_and_no_delay(frequency_hz, gain):
    values = tone(frequency_hz, 100, 120)
    assert np.abs(iwata.band_passed(values) - gain * values)[4000:-4000].max() < 0.01


def test_the_third_singular_vector_is_the_heart_under_a_larger_sine():
    vector = filters.singular_vectors(10 * tone(0.25, 100, 40) + tone(1.3, 100, 40), 200)[2]
    assert np.abs(np.fft.rfft(vector, 10_000)).argmax() / 100 == pytest.approx(1.3, abs=0.1)


def test_the_matched_filter_peaks_in_the_middle_of_a_buried_template():
    template = noise(101)
    values = noise(1000)[::-1].copy()
    values[300:401] += template
    assert filters.matched_filter(values, template).argmax() == 350


@given(st.integers(10, 700))
def test_cross_faded_segments_give_the_signal_back(length):
    values = noise(length)
    assert filters.by_segments(values, 100, lambda part: part) == pytest.approx(values)


@pytest.mark.parametrize(("wavelet", "levels"), [("coif5", 6), ("db4", 7)])
@pytest.mark.parametrize("length", [193, 1000])
def test_the_modwts_parts_sum_to_the_signal(wavelet, levels, length):
    parts = wavelets.multiresolution(noise(length), wavelet, levels)
    assert parts.shape == (levels + 1, length)
    assert parts.sum(axis=0) == pytest.approx(noise(length), abs=1e-8)


def test_a_tone_lands_in_its_octave_without_delay_wherever_it_starts():
    values = tone(1.4, 32, 60)
    parts = wavelets.multiresolution(values, "coif5", 6)
    assert np.abs(parts[3] - values)[300:-300].max() < 0.03
    assert wavelets.multiresolution(values[1:], "coif5", 6)[3, 600:-600] == pytest.approx(parts[3, 601:-600], abs=1e-4)


def test_the_papers_wavelet_levels_follow_from_their_bands():
    assert wavelets.rows_in_band(32, 6, (0.8, 2)) == [3, 4]
    assert wavelets.rows_in_band(100, 7, (0.8, 3)) == [4, 5]


def test_rows_are_weighted_by_energy():
    assert wavelets.energy_weighted(np.array([[2.0, 0], [0, 1]])) == pytest.approx([1.6, 0.2])


def test_the_breath_hold_is_found():
    motion = tone(0.25, 32, 60)
    motion[640:850] = 0
    hold = pan.breath_hold(motion + 0.05 * tone(1.2, 32, 60))
    assert 640 <= hold.start < hold.stop <= 850


@pytest.mark.parametrize(
    ("estimate", "within_hz"), [(spectrum.fft_twv, 0.025), (spectrum.ftpr, 0.04), (spectrum.ftpr_twv, 0.015)]
)
@pytest.mark.parametrize("frequency_hz", [1.05, 1.258, 1.55])
def test_three_seconds_give_a_frequency_far_finer_than_a_bin(estimate, within_hz, frequency_hz):
    found_hz = estimate(tone(frequency_hz, 32, 10), 32, np.arange(120, 320, 7), 96, (0.8, 2))
    assert np.abs(found_hz - frequency_hz).mean() < within_hz  # a bin is 0.33 Hz


def test_the_matrix_pencil_returns_planted_poles():
    time_s = np.arange(200) / 25
    planted = [(0.3, -0.05, 5.0), (1.2, 0.0, 1.0), (1.26, -0.2, 0.7), (4.0, 0.1, 0.2)]  # two are half a bin apart
    parts = [size * np.exp(damping * time_s) * np.cos(2 * np.pi * hz * time_s + hz) for hz, damping, size in planted]
    poles = modes.matrix_pencil(sum(parts) + noise(200, 1e-6), 25)
    order = poles.frequencies_hz.argsort()
    assert poles.frequencies_hz[order] == pytest.approx([hz for hz, _, _ in planted], abs=1e-4)
    assert poles.damping_per_s[order] == pytest.approx([damping for _, damping, _ in planted], abs=1e-3)
    assert poles.waveforms[order] == pytest.approx(np.array(parts), abs=1e-2)


def test_variational_modes_part_three_tones():
    parts = [3 * tone(0.3, 25, 16), tone(1.3, 25, 16), 0.5 * tone(3.1, 25, 16)]
    found = modes.variational_modes(sum(parts), 25, count=3, half_width_hz=0.18)
    assert found.frequencies_hz == pytest.approx([0.3, 1.3, 3.1], abs=0.03)
    assert np.abs(found.waveforms - parts)[:, 100:-100].max() < 0.05


def test_the_pulse_is_rebuilt_without_breathing_harmonics_or_strays():
    sizes = {0.3: 9, 0.6: 4, 0.9: 3, 1.2: 2, 1.42: 1, 2.84: 0.5, 3.4: 0.5, 4.26: 0.2}
    found = modes.Modes(np.array(list(sizes)), np.array([size * tone(hz, 25, 20) for hz, size in sizes.items()]))
    heart = sum(sizes[hz] * tone(hz, 25, 20) for hz in (1.42, 2.84, 4.26))
    assert modes.heart_pulse(found, (0.1, 0.4), (0.8, 2), 0.03) == pytest.approx(heart)


def test_a_mode_with_a_harmonic_beats_a_stronger_one_without():
    waveforms = np.array([2 * tone(1.0, 25, 20), tone(1.7, 25, 20), 0.3 * tone(5.1, 25, 20)])
    found = modes.Modes(np.array([1.0, 1.7, 5.1]), waveforms)
    pulse = modes.heart_pulse(found, (0.1, 0.4), (0.8, 2), 0.06, prefer_harmonics=True)
    assert pulse == pytest.approx(waveforms[1] + waveforms[2])


def test_eemd_parts_the_heart_from_a_larger_slow_wave():
    heart = tone(1.6, 16, 20)
    assert np.corrcoef(eemd.heart_mode(heart + 2 * tone(0.3, 16, 20), (1, 3)), heart)[0, 1] > 0.95


def test_local_projection_removes_noise_inside_the_signals_band():
    clean = np.exp(6 * (tone(1.13, 50, 60) - 1))
    noisy = clean + filters.butterworth(noise(3000, 0.2), 50, (0.8, 6), 4)
    assert np.std(project_locally(noisy, 40, 30, 1) - clean) < 0.6 * np.std(noisy - clean)


@pytest.mark.parametrize(
    "find", [lambda pulse: peaks.peak_times_s(pulse, 25, 0.4), lambda pulse: peaks.crossing_peak_times_s(pulse, 25)]
)
def test_peaks_are_timed_between_samples(find):
    assert find(tone(1.1, 25, 10))[:8] == pytest.approx(np.arange(1, 9) / 1.1, abs=1e-3)


def test_a_pulse_is_turned_sharp_side_up():
    pulse = np.exp(3 * tone(1, 50, 10))
    assert (peaks.upright(-pulse) == pulse).all()
    assert (peaks.upright(pulse) == pulse).all()


def test_the_chest_model_is_continuous_and_has_the_papers_times():
    breathing_mm = chest_model.breathing_mm(np.arange(800) / 100)
    assert breathing_mm[[0, 100, 200, 400]] == pytest.approx([0, 7.5, 10, 0])
    assert breathing_mm[280] == pytest.approx(10 * (np.exp(-1) - np.exp(-2.5)) / (1 - np.exp(-2.5)))
    assert np.abs(np.diff(breathing_mm)).max() < 0.14
