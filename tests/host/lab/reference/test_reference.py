import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from underbeat_host.common.arrays import merge, nearest, touches
from underbeat_host.lab.readers import (
    BeatReference,
    Belt,
    RateReference,
    ReferenceKind,
    WaveformReference,
    read_reference,
)
from underbeat_host.lab.reference.heart import prepare_reference
from underbeat_host.lab.simulator import simulate
from underbeat_protocol.errors import UnderbeatError

ADULT = simulate("adult", 0, 120)
TRUE_S = ADULT.truth.beat_times_s


def from_ecg(samples, sample_rate_hz=250, **more):
    return prepare_reference(WaveformReference(ReferenceKind.ECG, samples, sample_rate_hz, **more))


def f1(found_s, true_s, tolerance_s=0.15):
    distance_s = abs(found_s[:, None] - true_s)
    hits = len(set(distance_s.argmin(axis=1)[distance_s.min(axis=1) < tolerance_s]))
    return 2 * hits / (len(found_s) + len(true_s))


@pytest.mark.parametrize("sample_rate_hz", [80, 128, 250, 1000, 2000])
def test_r_peaks_fall_within_2_ms_at_any_rate_scale_and_offset(sample_rate_hz):
    reference = from_ecg(1e-3 * ADULT.ecg(sample_rate_hz) + 1.65, sample_rate_hz)
    assert f1(reference.beat_times_s, TRUE_S, 0.002) > 0.99
    assert not reference.flipped
    assert reference.left_out_by_cause_s == {}


@pytest.mark.parametrize("scene", ["infant", "heart-steps", "irregular", "ectopic", "slow-heart"])
def test_fast_slow_and_uneven_hearts_lose_no_beats(scene):
    simulation = simulate(scene, 1)
    assert f1(from_ecg(simulation.ecg()).beat_times_s, simulation.truth.beat_times_s, 0.005) > 0.995


def test_an_inverted_lead_gives_the_same_beats_and_says_so():
    upright, inverted = from_ecg(ADULT.ecg()), from_ecg(-ADULT.ecg())
    assert np.array_equal(upright.beat_times_s, inverted.beat_times_s)
    assert inverted.flipped


@pytest.mark.parametrize(
    ("cause", "damage"),
    [
        ("missing", lambda ecg, noise: np.nan),
        ("flat", lambda ecg, noise: 0.0),
        ("clipped", lambda ecg, noise: 3.0),
        ("clipped", lambda ecg, noise: np.clip(20 * ecg, -2, 2)),
        ("noisy", lambda ecg, noise: 2 * noise),
        ("noisy", lambda ecg, noise: 0.1 * np.cumsum(noise)),
        ("noisy", lambda ecg, noise: 2 * np.sin(2 * np.pi * 50 * np.arange(len(ecg)) / 250) + 0.02 * noise),
        ("noisy", lambda ecg, noise: 0.005 * noise),
    ],
)
def test_a_bad_stretch_is_left_out_and_counted(cause, damage):
    ecg = ADULT.ecg()
    ecg[12_500:17_500] = damage(ecg[12_500:17_500], np.random.default_rng(1).standard_normal(5000))
    reference = from_ecg(ecg)
    assert reference.left_out_by_cause_s[cause] == pytest.approx(21.5, abs=2.5)
    seconds = ADULT.truth.time_s.astype(float)
    rates_bpm = reference.heart_rate_bpm(seconds, 10)
    assert np.isnan(rates_bpm[52:78]).all()
    assert np.isfinite(rates_bpm).sum() > 72
    assert np.nanmax(abs(rates_bpm - ADULT.truth.heart_rate_bpm)) < 1.5
    assert np.nanmax(reference.intervals_ms()) < 1000


def test_what_hides_no_beat_is_not_left_out():
    holed, tipless, popped = ADULT.ecg(), np.minimum(ADULT.ecg(), 0.8), ADULT.ecg()
    holed[::97] = np.nan
    popped[round(250 * TRUE_S[40:42].mean()) + np.arange(4)] += [-6, 4, -3, 1]
    noiseless = np.zeros(30_000)
    noiseless[np.rint(250 * TRUE_S[:-1]).astype(int)[:, None] + np.arange(-2, 3)] = [1, 3, 5, 3, 1]
    for ecg in (holed, tipless, popped, noiseless):
        reference = from_ecg(ecg)
        assert reference.left_out_by_cause_s == {}
        assert f1(reference.beat_times_s, TRUE_S, 0.01) > 0.995
        assert np.nanmin(reference.intervals_ms()) > 600


@pytest.mark.parametrize(("sign", "sample_rate_hz"), [(1, 25), (-1, 64), (1, 500)])
def test_a_ppg_gives_one_peak_a_beat_despite_its_second_wave(sign, sample_rate_hz):
    since_s = np.maximum(np.arange(120 * sample_rate_hz)[:, None] / sample_rate_hz - TRUE_S - 0.1, 0)
    pulses = (since_s / 0.15 * np.exp(1 - since_s / 0.15)) ** 2 + 0.3 * np.exp(-(((since_s - 0.45) / 0.07) ** 2))
    ppg = pulses.sum(axis=1) + np.random.default_rng(0).normal(50, 0.01, len(since_s))
    reference = prepare_reference(WaveformReference(ReferenceKind.PPG, sign * ppg, sample_rate_hz))
    assert f1(reference.beat_times_s, TRUE_S + 0.25, 0.02) > 0.98
    assert reference.flipped == (sign < 0)


def test_a_belt_gives_the_breathing_rate_except_near_a_hold():
    simulation = simulate("breath-hold", 2, sample_rate_hz=25)
    reference = from_ecg(simulation.ecg(), belt=Belt(simulation.displacement_mm(), 25))
    rates_bpm = reference.breathing_rate_bpm(simulation.truth.time_s.astype(float))
    assert np.nanmean(abs(rates_bpm - simulation.truth.breathing_rate_bpm)) < 0.3
    assert np.isfinite(rates_bpm[35:85]).all()
    assert np.isnan(rates_bpm[92:145]).all()


def test_holes_in_lists_of_beats_and_rates_are_left_out():
    beats = prepare_reference(BeatReference(np.r_[0:30, 50:80].astype(float)))
    assert beats.left_out_by_cause_s == {"no_beats": pytest.approx(20.9)}
    assert np.nanmax(beats.intervals_ms()) == 1000
    rates = prepare_reference(RateReference(np.arange(6.0) * 2, np.array([60, 62, 0, np.nan, 70, 70])))
    np.testing.assert_array_equal(rates.heart_rate_bpm(np.array([1.0, 5, 9, 11]), 10), [61, np.nan, 70, np.nan])


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        (WaveformReference(ReferenceKind.ECG, np.zeros(5000), 250), r"no heartbeats in the ECG \(flat"),
        (WaveformReference(ReferenceKind.ECG, np.full(5000, np.nan), 250), "missing"),
        (WaveformReference(ReferenceKind.ECG, np.random.default_rng(0).normal(size=9000), 250), "noisy"),
        (WaveformReference(ReferenceKind.PPG, np.random.default_rng(0).normal(size=9000), 100), "noisy"),
        (WaveformReference(ReferenceKind.ECG, np.zeros(5000), 50), "needs 80"),
        (WaveformReference(ReferenceKind.ECG, np.zeros(500), 250), "only 2.0 s"),
        (BeatReference(np.array([1.0, 2.0])), "fewer than three"),
        (BeatReference(800.0 * np.arange(50)), "--reference-unit"),
        (BeatReference(np.r_[np.arange(50.0), 1e9]), "14 days"),
        (RateReference(np.arange(9.0), np.zeros(9)), "fewer than two"),
    ],
)
def test_a_useless_reference_is_refused_with_the_cause(reference, message):
    with pytest.raises(UnderbeatError, match=message):
        prepare_reference(reference)


@pytest.mark.parametrize(("record", "least_f1"), [("100", 0.9999), ("105", 0.9944), ("208", 0.99), ("228", 0.9934)])
def test_mit_bih_against_its_cardiologists_with_left_out_beats_as_missed(real_data, record, least_f1):
    path = real_data / f"samples/mitdb/{record}.hea"
    true_s, waveform = read_reference(path, kind="beats").times_s, read_reference(path)
    assert f1(prepare_reference(waveform).beat_times_s, true_s) >= least_f1
    assert f1(from_ecg(signal.resample_poly(waveform.samples, 2, 9), 80).beat_times_s, true_s) >= 0.99


def test_a_fetal_ecg_against_its_annotations(real_data):
    path = real_data / "samples/ecg-fetal.edf"
    found_s = prepare_reference(read_reference(path, column="Direct_1")).beat_times_s
    assert f1(found_s, read_reference(path, kind="beats").times_s, 0.02) >= 0.99


@given(st.lists(st.tuples(st.integers(0, 60), st.integers(1, 9)), max_size=8), st.integers(0, 70), st.integers(1, 9))
def test_span_arithmetic_agrees_with_brute_force(pieces, start, length):
    spans = np.array([(a, a + b) for a, b in pieces], float).reshape(-1, 2)
    expected = any(a < start + length and b > start for a, b in spans)
    assert touches(merge(spans), np.array([start]), np.array([start + length])).tolist() == [expected]
    assert np.diff(merge(spans)).sum() == len({t for a, b in pieces for t in range(a, a + b)})
    rising = np.unique(np.r_[spans.ravel(), 0])
    assert abs(rising[nearest(rising, np.array([start]))] - start) == abs(rising - start).min()
