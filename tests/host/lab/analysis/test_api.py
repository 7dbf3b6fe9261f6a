"""The Python API, for arrays, files and streams."""

import statistics

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from underbeat_edge.pipeline import ReportColumns
from underbeat_host import api
from underbeat_host.lab.analysis.summary import Tally
from underbeat_host.lab.simulator import simulate

FRONT_END = api.FrontEnd(100, carrier_ghz=24)


@pytest.fixture(scope="module")
def iq():
    return np.concatenate(list(simulate("adult", 2, 40).blocks()))


def test_an_array_a_file_and_a_stream_give_the_same(iq, tmp_path):
    analysis = api.analyze(iq, FRONT_END)
    np.save(tmp_path / "bed.npy", iq)
    assert analysis == api.analyze_file(tmp_path / "bed.npy", sample_rate_hz=100, carrier_ghz=24)
    assert analysis == api.analyze(iq[:, 0] + 1j * iq[:, 1], FRONT_END) == api.analyze(iq.tolist(), FRONT_END)
    pipeline = api.Pipeline(FRONT_END)
    assert analysis.vitals == [report for block in np.array_split(iq, 37) for report in pipeline.feed(block)]
    assert analysis.beats == [beat for report in analysis.vitals for beat in report.beats]
    assert analysis.summary.duration_s == sum(analysis.summary.state_seconds.values()) == 40


@pytest.mark.parametrize("scale", [1, 3.3 / 4096], ids=["counts", "volts"])
def test_it_finds_the_simulated_heart_rate(scale):
    simulation = simulate("adult", 2, 60, body={"heart_rate_bpm": 72})
    summary = api.analyze(scale * np.concatenate(list(simulation.blocks())), FRONT_END).summary
    assert summary.heart_rate_coverage > 0.4
    assert summary.median_heart_rate_bpm == pytest.approx(72, abs=5)


@pytest.mark.parametrize(
    ("samples", "options", "cause"),
    [
        (np.zeros(4000), {}, r"not \(4000,\)"),
        (np.zeros((2, 4000)), {}, r"not \(2, 4000\)"),
        ([["a", "b"]], {}, "must be an array of numbers"),
        (np.zeros((0, 2)), {}, "too short"),
        (np.zeros((500, 2)), {}, "too short"),
        (np.zeros((4000, 2)), {"method": "magic"}, "unknown method"),
    ],
)
def test_bad_arguments_name_their_cause(samples, options, cause):
    with pytest.raises(api.UnderbeatError, match=cause):
        api.analyze(samples, FRONT_END, **options)


@given(st.lists(st.integers(3600, 3620).map(lambda hundredths: hundredths / 100), min_size=1))
def test_the_streamed_median_is_the_median(rates_bpm):
    tally = Tally()
    for second, rate_bpm in enumerate(rates_bpm, start=1):
        tally.add(ReportColumns.from_vitals([api.Vitals(second, api.State.RESTING, rate_bpm)]))
    assert tally.finish().median_heart_rate_bpm == statistics.median(rates_bpm)
