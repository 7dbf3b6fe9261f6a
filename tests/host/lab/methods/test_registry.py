import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest

from underbeat_edge.pipeline import Pipeline
from underbeat_host.lab.methods import chest_model
from underbeat_host.lab.methods.registry import CORE, METHOD_NAMES, find_method, run_method
from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.front_end import FrontEnd, Signal
from underbeat_protocol.settings import Profile, Settings
from underbeat_protocol.vitals import Reason, State

PUBLISHED = [name for name in METHOD_NAMES if name != CORE]
PHASE_50_HZ = FrontEnd(50, Signal.PHASE)


def chest(duration_s=30, heart_bpm=71, rate_hz=50):
    """Phase of a chest whose breaths are four times as deep as its beats."""
    time_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    beats_s = np.arange(-1, 4 * duration_s) * 60 / heart_bpm + 0.3
    rng = np.random.default_rng(0)
    return chest_model.chest_mm(time_s, beats_s, rng, depth_mm=2, breathing_rate_bpm=13, noise_mm=0.005)


def as_iq(phase):
    return 2048 + 300 * np.column_stack([np.cos(phase), np.sin(phase)])


def rates(reports):
    return np.array([report.heart_rate_bpm or np.nan for report in reports])


def beats(reports):
    return [beat for report in reports for beat in report.beats]


@pytest.mark.parametrize("name", PUBLISHED)
def test_every_method_recovers_a_planted_heart_from_offset_iq(name):
    reports = run_method(name, as_iq(chest(rate_hz=36.5)), FrontEnd(36.5))
    assert [report.time_s for report in reports] == list(range(1, 31))
    assert {(report.state, report.reason) for report in reports[:9]} == {(State.STARTING, Reason.WARMING_UP)}
    assert rates(reports)[13:-3] == pytest.approx(71, abs=1.5)
    assert bool(beats(reports)) == find_method(name).gives_beats
    assert all(report.time_s - 1 < beat.time_s <= report.time_s for report in reports for beat in report.beats)
    if find_method(name).gives_beats:
        assert np.median([beat.interval_ms for beat in beats(reports)[1:]]) == pytest.approx(60_000 / 71, abs=15)


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_infant_profile_reaches_rates_above_the_papers_bands(name):
    reports = run_method(name, chest(20, heart_bpm=170), PHASE_50_HZ, Settings(profile=Profile.INFANT))
    assert np.median(rates(reports)[10:]) == pytest.approx(170, abs=3)


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_shortest_stretch_of_noise_at_any_scale_is_read_without_a_warning(name, recwarn):
    samples = np.random.default_rng(1).standard_normal((120, 2))
    small, large = (
        run_method(name, samples * scale, FrontEnd(20), Settings(window_s=3)) for scale in (2.0**-20, 2.0**20)
    )
    assert rates(small) == pytest.approx(rates(large), abs=0.5, nan_ok=True)
    assert all((report.heart_rate_bpm is None) != (report.reason is None) for report in small)
    assert not [warning for warning in recwarn if warning.category is RuntimeWarning]


def test_eemd_gives_no_rate_for_samples_that_demodulate_to_nothing():
    two_points = np.tile([[0, 0], [1, 1]], (130, 1))
    assert np.isnan(rates(run_method("eemd", two_points, FrontEnd(20)))).all()


def test_edanamis_filters_are_not_capped_at_100_bpm():
    assert np.median(rates(run_method("bpf-5", chest(heart_bpm=130), PHASE_50_HZ))[10:]) == pytest.approx(130, abs=1)


@pytest.mark.parametrize(("window_s", "settled_s"), [(3, 35), (10, 42)])
def test_pans_estimators_follow_the_window_setting(window_s, settled_s):
    time_s = np.arange(0, 60, 0.02)
    phase = np.sin(2 * np.pi * np.cumsum(np.where(time_s < 30, 1.2, 1.3)) / 50)
    found = rates(run_method("ftpr-twv", phase, PHASE_50_HZ, Settings(window_s=window_s)))
    assert found[[27, settled_s]] == pytest.approx([72, 78], abs=0.5)
    assert (found[33] > 77) == (window_s == 3)


@pytest.mark.parametrize(
    ("filler", "reason"), [(np.nan, Reason.NO_SAMPLES), (9.9e37, Reason.NO_SAMPLES), (1.0, Reason.FROZEN)]
)
def test_a_bad_stretch_is_a_fault_and_the_rest_is_read(filler, reason):
    phase = chest(50)
    phase[1000:1250] = filler
    reports = run_method("bpf", phase, PHASE_50_HZ)
    assert [(report.time_s, report.reason) for report in reports if report.state == State.FAULT] == [
        (second, reason) for second in range(21, 26)
    ]
    assert np.isnan(rates(reports)[20:34]).all()
    assert rates(reports)[[15, 40]] == pytest.approx(71, abs=2)
    assert next(beat for beat in beats(reports) if beat.time_s > 20).interval_ms is None


def test_blocks_join_without_losing_or_doubling_a_beat():
    reports = run_method("bpf", chest(400), PHASE_50_HZ)
    assert rates(reports)[15:-5] == pytest.approx(71, abs=1.5)
    gaps_s = [after.time_s - before.time_s for before, after in pairwise(beats(reports)[5:-5])]
    assert 0.4 < min(gaps_s) <= max(gaps_s) < 1.3  # a block may mark troughs where the last marked peaks
    assert sum(beat.interval_ms is None for beat in beats(reports)) == 4


@pytest.mark.parametrize("seconds", [0, 0.5, 4])
def test_a_short_recording_gives_no_rates(seconds):
    reports = run_method("mpm", chest()[: int(50 * seconds)], PHASE_50_HZ)
    assert [report.state for report in reports] == [State.STARTING] * int(seconds)


def test_the_core_is_the_nodes_pipeline():
    assert run_method(CORE, chest(), PHASE_50_HZ) == Pipeline(PHASE_50_HZ).feed(chest())


def test_mistakes_are_named():
    with pytest.raises(UnderbeatError, match=r"unknown method 'svd'.*svd-mf"):
        run_method("svd", chest(), PHASE_50_HZ)
    with pytest.raises(UnderbeatError, match=r"shape \(n, 2\)"):
        run_method("bpf", chest(), FrontEnd(50))


def test_listing_the_methods_does_not_load_scipy():
    code = "import sys, underbeat_host.lab.methods.registry; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
