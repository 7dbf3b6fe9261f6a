import math
import statistics

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.tracks import reference_of, track_of
from underbeat_host.lab.alignment.clocks import Alignment, Basis
from underbeat_host.lab.alignment.pairing import pair_beats
from underbeat_host.lab.simulator import simulate
from underbeat_host.lab.validation.comparison import compare
from underbeat_host.lab.validation.measures import measure, rate_agreement

SAME_CLOCK = Alignment(basis=Basis.GIVEN, offset_s=0, clock_ratio=1)
BEATS_S = simulate("adult", 0, 700).truth.beat_times_s.round(3)


def test_rate_figures_match_values_worked_out_by_hand():
    ours = np.array([61, 68, 85, 102, np.nan, 50])
    theirs = np.array([60, 70, 80, 90, 75, np.nan])
    rates = rate_agreement(ours, theirs)  # the errors are 1, -2, 5 and 12
    assert (rates.scored_seconds, rates.compared_seconds, rates.coverage) == (5, 4, 0.8)
    assert (rates.mae_bpm, rates.bias_bpm) == (5, 4)
    assert rates.rmse_bpm == pytest.approx(math.sqrt(174 / 4))
    assert rates.relative_error == pytest.approx((1 / 60 + 2 / 70 + 5 / 80 + 12 / 90) / 4)
    assert (rates.within_2_percent, rates.within_5_bpm, rates.over_10_bpm) == (0.25, 0.75, 0.25)
    assert rates.p95_error_bpm == pytest.approx(5 + 0.85 * 7)
    assert rates.correlation == pytest.approx(700 / math.sqrt(1010 * 500))
    assert rates.upper_limit_bpm == pytest.approx(4 + 1.96 * math.sqrt(110 / 3))
    assert rates.lower_limit_bpm == pytest.approx(4 - 1.96 * math.sqrt(110 / 3))


@given(st.lists(st.tuples(st.integers(30, 220), st.integers(30, 220)), min_size=2, max_size=30))
def test_rate_figures_match_the_standard_library(pairs):
    ours, theirs = zip(*pairs, strict=True)
    rates = rate_agreement(np.array(ours, float), np.array(theirs, float))
    errors = [a - b for a, b in pairs]
    assert rates.upper_limit_bpm == pytest.approx(statistics.mean(errors) + 1.96 * statistics.stdev(errors))
    assert rates.p95_error_bpm == pytest.approx(statistics.quantiles(map(abs, errors), n=20, method="inclusive")[-1])
    varies = len(set(ours)) > 1 and len(set(theirs)) > 1
    assert rates.correlation == (pytest.approx(statistics.correlation(ours, theirs), abs=1e-9) if varies else None)


@given(*[st.sets(st.integers(0, 400), min_size=1, max_size=30)] * 2)
def test_no_beat_is_paired_twice_or_beyond_the_tolerance(ours, theirs):
    radar_s, true_s = (np.array(sorted(times)) / 100 for times in (ours, theirs))
    partner, paired = pair_beats(radar_s, true_s)
    assert len(set(partner[paired])) == paired.sum()
    assert np.all(abs(radar_s - true_s[partner])[paired] <= 0.15)
    assert paired.sum() >= len(ours & theirs)


def test_a_perfect_radar_on_another_clock_has_no_error():
    alignment = Alignment(basis=Basis.BEATS, offset_s=-3, clock_ratio=1.02)
    measures = measure([compare(track_of(1.02 * BEATS_S - 3, 700), reference_of(BEATS_S), alignment)])
    assert (measures.heart_rate.coverage, measures.heart_rate.scored_seconds) == (1, 681)
    assert measures.heart_rate.mae_bpm < 1e-9
    assert (measures.beats.f1, measures.beats.interval_coverage) == (1, 1)
    assert measures.beats.interval_rmse_ms < 0.5
    assert measures.beats.r_to_radar_mean_ms is None
    for hrv in measures.hrv.values():
        assert hrv.windows == 2
        assert hrv.radar == pytest.approx(hrv.reference, rel=0.06)


def test_missed_extra_and_mistimed_beats_are_each_counted():
    true_s = np.arange(0.5, 104)
    reported_s = np.sort(np.r_[np.delete(true_s, [40, 60, 61]), 80.0]) + 0.22
    reported_s[30] += 0.03
    measures = measure([compare(track_of(true_s, 103, reported_s=reported_s), reference_of(true_s), SAME_CLOCK)])
    beats = measures.beats
    assert (beats.reference_beats, beats.paired, beats.missed, beats.extra) == (80, 77, 3, 1)
    assert beats.f1 == pytest.approx(2 * 77 / (80 + 78))
    # Two intervals are 30 ms off, the extra beat halves one into two, and none is trusted across a missed beat.
    assert beats.compared_intervals == 76
    assert beats.interval_rmse_ms == pytest.approx(math.sqrt((2 * 30**2 + 2 * 500**2) / 76))
    assert beats.interval_relative_error == pytest.approx((2 * 0.03 + 2 * 0.5) / 76)
    assert beats.r_to_radar_mean_ms == pytest.approx(220 + 30 / 77)
    assert beats.r_to_radar_sd_ms == pytest.approx(30 / math.sqrt(77))


def test_a_hole_in_the_reference_is_not_charged_to_the_radar():
    holed = reference_of(BEATS_S[(BEATS_S < 100) | (BEATS_S > 160)])
    measures = measure([compare(track_of(BEATS_S, 690, silent=range(110, 150)), holed, SAME_CLOCK)])
    assert (measures.heart_rate.coverage, measures.beats.extra, measures.beats.missed) == (1, 0, 0)
    assert measures.heart_rate.scored_seconds == pytest.approx(671 - 70, abs=2)
    assert measures.heart_rate.mae_bpm < 1e-9


def test_a_new_lag_after_a_turn_costs_no_beats_but_shows_in_the_delay():
    reported_s = (BEATS_S + np.where(BEATS_S > 300, 0.35, 0.1))[(BEATS_S < 290) | (BEATS_S > 310)]
    beats = measure([compare(track_of(BEATS_S, 690, reported_s=reported_s), reference_of(BEATS_S), SAME_CLOCK)]).beats
    assert (beats.extra, beats.missed) == (0, len(BEATS_S) - len(reported_s))
    assert beats.r_to_radar_sd_ms == pytest.approx(123, abs=3)


def test_pooling_weighs_seconds_and_counts_unaligned_ones_as_not_covered():
    reference = reference_of(BEATS_S)
    high = compare(track_of(BEATS_S, 119, bias_bpm=2, silent=range(50, 100)), reference, SAME_CLOCK)
    low = compare(track_of(BEATS_S, 219, bias_bpm=-1), reference, SAME_CLOCK)
    lost = compare(track_of(BEATS_S, 219), reference, Alignment(basis=Basis.REFUSED))
    pooled = measure([high, low, lost])
    assert pooled.heart_rate.coverage == 250 / 500
    assert pooled.heart_rate.mae_bpm == pytest.approx((50 * 2 + 200) / 250)
    assert pooled.heart_rate.bias_bpm == pytest.approx((50 * 2 - 200) / 250)
    assert pooled.silent_seconds == {"weak_signal": 50, "unaligned": 200}
    assert measure([lost]).heart_rate.coverage is None


def with_early_beats(every):
    beats_s, early = BEATS_S.copy(), np.arange(every, len(BEATS_S) - 1, every)
    beats_s[early] -= 0.3 * np.diff(BEATS_S)[early - 1]
    return beats_s, np.r_[early, early + 1]


@pytest.mark.parametrize("every", [7, 12, 30])
@pytest.mark.parametrize("withholds", [True, False])
def test_variability_is_of_normal_intervals_on_both_sides(every, withholds):
    beats_s, disturbed = with_early_beats(every)
    track = track_of(beats_s, 700)
    if withholds:
        track.intervals_ms[disturbed] = np.nan
    measures = measure([compare(track, reference_of(beats_s), SAME_CLOCK)])
    assert measures.beats.f1 == 1
    assert measures.beats.interval_coverage == pytest.approx(1, abs=0.005)
    assert (measures.beats.abnormal_intervals_given < 0.02 * len(beats_s)) == withholds
    rmssd = measures.hrv["rmssd_ms"]
    assert rmssd.mae < 0.5
    assert rmssd.reference == pytest.approx(1000 * np.sqrt(np.mean(np.diff(BEATS_S, 2) ** 2)), rel=0.1)


def test_a_radar_s_error_in_a_normal_interval_is_not_excused_as_ectopic():
    measures = measure(
        [compare(track_of(BEATS_S, 700, reported_s=with_early_beats(12)[0]), reference_of(BEATS_S), SAME_CLOCK)]
    )
    assert measures.hrv["rmssd_ms"].mae > 50


@pytest.mark.parametrize("seed", range(5))
def test_in_fibrillation_every_beat_is_owed_but_no_interval(seed):
    beats_s = np.cumsum(0.75 * np.random.default_rng(seed).lognormal(0, 0.22, 550))
    track = track_of(beats_s, 400)
    track.intervals_ms[:] = np.nan
    measures = measure([compare(track, reference_of(beats_s), SAME_CLOCK)])
    assert (measures.beats.f1, measures.hrv["rmssd_ms"].reference) == (1, None)
    assert measures.beats.normal_intervals < 0.05 * len(beats_s)
    assert measures.heart_rate.scored_seconds == 381
    assert measures.heart_rate.mae_bpm < 1e-9
