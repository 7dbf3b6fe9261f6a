"""Seeded families of difficult ECGs. Every beat is either found in its place, or lies in time that is left out."""

import numpy as np
import pytest

from tests.support.ecgs import make_ecg
from underbeat_host.common.arrays import nearest
from underbeat_host.lab.readers import ReferenceKind, WaveformReference
from underbeat_host.lab.reference.heart import prepare_reference

SEEDS = range(12)


def draw(seed, rates_bpm=(45, 110), **waves):
    """A wave's setting is a function of the random generator."""
    rng = np.random.default_rng(seed)
    rate_hz, rate_bpm = rng.choice([128, 200, 250, 500]), rng.uniform(*rates_bpm)
    return rng, make_ecg(rng, rate_hz, rate_bpm, **{name: setting(rng) for name, setting in waves.items()})


def either_sign(rng, low, high):
    return rng.choice([-1, 1]) * rng.uniform(low, high)


def checked(ecg, most_left_out_s=0.0, tolerance_s=0.01):
    reference = prepare_reference(WaveformReference(ReferenceKind.ECG, ecg.samples, ecg.rate_hz))
    found_s, owed_s = reference.beat_times_s, ecg.beats_s[reference.covers(ecg.beats_s, ecg.beats_s)]
    assert abs(ecg.beats_s[nearest(ecg.beats_s, found_s)] - found_s).max() < tolerance_s, "an invented beat"
    assert abs(found_s[nearest(found_s, owed_s)] - owed_s).max() < tolerance_s, "a missed beat"
    assert np.diff(reference.left_out_s).sum() <= most_left_out_s
    return reference


def without_beats(ecg, rng, start_s, end_s):
    span = ecg.during(start_s, end_s)
    ecg.samples[span] = rng.normal(0, 0.01, len(ecg.samples[span]))
    ecg.beats_s = ecg.beats_s[(ecg.beats_s < start_s) | (ecg.beats_s > end_s)]


@pytest.mark.parametrize("seed", SEEDS)
def test_any_heart_rate(seed):
    checked(draw(seed, (28, 200))[1])


@pytest.mark.parametrize("seed", SEEDS)
def test_a_peaked_t_wave_is_no_beat(seed):
    _, ecg = draw(
        seed,
        t_wave=lambda rng: (either_sign(rng, 0.6, 2.5), rng.uniform(0.025, 0.05)),
        t_delay_s=lambda rng: rng.uniform(0.22, 0.4),
    )
    checked(ecg)


@pytest.mark.parametrize("seed", SEEDS)
def test_alternating_heights_lose_no_beat(seed):
    checked(draw(seed, (45, 150), alternate_height=lambda rng: rng.uniform(0.2, 0.7))[1])


@pytest.mark.parametrize("seed", SEEDS)
def test_wide_beats_are_found_and_known_as_ectopic(seed):
    every = 2 + seed % 6
    _, ecg = draw(
        seed, wide_every=lambda rng: every, wide_wave=lambda rng: (either_sign(rng, 0.7, 3), rng.uniform(0.02, 0.045))
    )
    assert checked(ecg).ectopic_beats.tolist() == list(range(every - 1, len(ecg.beats_s), every))


@pytest.mark.parametrize("seed", range(4))
def test_all_beats_may_be_wide(seed):
    _, ecg = draw(
        seed, wide_every=lambda rng: 1, wide_wave=lambda rng: (either_sign(rng, 0.8, 2), rng.uniform(0.02, 0.04))
    )
    checked(ecg)


@pytest.mark.parametrize("seed", range(4))
def test_a_wide_beat_may_lie_within_an_ordinary_interval(seed):
    rng, ecg = draw(seed, (48, 52))
    extra_s, height_mv = ecg.beats_s[5:-1:9] + 0.55, either_sign(rng, 1, 2)
    for delay_s, share, width_s in ((0, 1, 0.03), (0.2, -0.4, 0.05)):
        ecg.samples += (
            share * height_mv * np.exp(-0.5 * ((ecg.time_s[:, None] - extra_s - delay_s) / width_s) ** 2).sum(1)
        )
    ecg.beats_s = np.union1d(ecg.beats_s, extra_s)
    checked(ecg)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_blank_costs_only_its_own_seconds(seed):
    rng, ecg = draw(seed)
    start_s, length_s = seed % 2 * rng.uniform(0, 45), rng.uniform(1, 14)
    ecg.samples[ecg.during(start_s, start_s + length_s)] = [np.nan, 0, 3][seed % 3]
    checked(ecg, length_s + 3)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_loose_lead_that_pops_is_left_out_as_noisy(seed):
    rng, ecg = draw(seed)
    start_s, length_s, decay_s = rng.uniform(0, 35), rng.uniform(6, 25), 10 ** rng.uniform(-2, -0.5)
    without_beats(ecg, rng, start_s, start_s + length_s)
    for since_s in np.cumsum(rng.uniform(0.4, 1.6, 60)):
        if since_s < length_s - 0.3:
            ecg.pop(start_s + since_s, either_sign(rng, 0.5, 2), decay_s)
    assert checked(ecg, length_s + 3).left_out_by_cause_s["noisy"] > length_s - 1


@pytest.mark.parametrize("seed", SEEDS)
def test_pops_between_beats_are_no_beats(seed):
    rng, ecg = draw(seed, (45, 90))
    for place in rng.choice(len(ecg.beats_s) - 1, 6, replace=False):
        ecg.pop(ecg.beats_s[place : place + 2].mean(), either_sign(rng, 0.5, 3), 10 ** rng.uniform(-2, -0.5))
    checked(ecg)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_blocked_p_wave_is_no_beat_and_the_pause_is_kept(seed):
    _, ecg = draw(seed, (50, 100))
    for beat_s in ecg.beats_s[[10, 25]]:
        span = ecg.during(beat_s - 0.07, beat_s + 0.45)
        ecg.samples[span] = np.linspace(*ecg.samples[span][[0, -1]], len(ecg.samples[span]))
    ecg.beats_s = np.delete(ecg.beats_s, [10, 25])
    checked(ecg)


def test_a_wave_in_a_gap_that_is_not_clearly_a_beat_is_left_out_as_doubtful():
    _, ecg = draw(0, (60, 60))
    at_s, span = ecg.beats_s[30], ecg.during(ecg.beats_s[30] - 0.25, ecg.beats_s[30] + 0.45)
    since_s = ecg.time_s[span] - at_s - 0.25
    ecg.samples[span] = np.linspace(*ecg.samples[span][[0, -1]], len(since_s))
    ecg.samples[span] += 0.8 * np.sin(2 * np.pi * 14 * since_s) * np.exp(-0.5 * (since_s / 0.05) ** 2)
    assert checked(ecg, 2.2).left_out_by_cause_s.keys() == {"doubtful"}
