"""Radar that was sampled faster than the core accepts is filtered and thinned out as it is read."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import freqz

from underbeat_edge.recording import open_recording
from underbeat_edge.recording.decimation import decimated, decimated_phase, decimation_factor
from underbeat_protocol.front_end import FrontEnd


def whole(blocks):
    return np.concatenate(list(blocks))


@given(st.floats(20, 200_000))
def test_every_rate_comes_out_as_one_that_the_core_accepts(rate_hz):
    factor = decimation_factor(rate_hz)
    FrontEnd(rate_hz / factor)
    assert factor == 1 if rate_hz <= 2000 else rate_hz / factor >= 500


@pytest.mark.parametrize("factor", [2, 45, 192])
def test_the_filter_is_flat_where_it_matters_and_lets_nothing_alias_there(factor):
    impulses = np.eye(factor, 40 * factor, 20 * factor)[::-1].T  # one channel for each phase of the filter
    kernel = whole(decimated([impulses], factor)).ravel()
    frequency, response = freqz(kernel, worN=4096, fs=factor)  # in cycles for each new sample
    np.testing.assert_allclose(abs(response[frequency <= 0.25]), 1, atol=1e-3)
    assert abs(response[frequency >= 0.75]).max() < 10 ** (-85 / 20)


@given(st.integers(2, 50), st.integers(1, 3000), st.lists(st.integers(0, 3000), max_size=6))
def test_blocks_change_nothing_and_there_is_no_delay(factor, count, cuts):
    ramp = np.arange(count, dtype=float)[:, None]
    result = whole(decimated(np.split(ramp, sorted(cuts)), factor))
    np.testing.assert_allclose(result, whole(decimated([ramp], factor)), atol=1e-9)
    assert len(result) == len(ramp[::factor])
    np.testing.assert_allclose(result[6:-7], ramp[::factor][6:-7], atol=1e-6)


def test_a_wrapped_phase_does_not_ring():
    phase = np.angle(np.exp(0.001j * np.arange(20_000)))[:, None]
    error = np.angle(np.exp(1j * (whole(decimated_phase([phase], 10)) - phase[::10])))
    assert abs(error[6:-6]).max() < 1e-6


def test_an_oscilloscopes_file_keeps_its_signal_and_its_gap(tmp_path):
    time_s = np.arange(10_000) / 5000
    table = np.column_stack([time_s - 1, np.cos(time_s) + np.sin(2 * np.pi * 1010 * time_s), np.sin(time_s)])
    np.savetxt(path := tmp_path / "scope.csv", np.delete(table, range(5000, 6000), 0), "%.6e", ",", header="TIME,I,Q")
    recording = open_recording(path)
    samples, kept_s = recording.read(), time_s[::5]
    assert (recording.front_end.sample_rate_hz, len(samples)) == (1000, 2000)
    assert np.flatnonzero(np.isnan(samples[:, 0]))[[0, -1]] == pytest.approx([1000, 1200], abs=7)
    assert np.nanmax(abs(samples - np.column_stack([np.cos(kept_s), np.sin(kept_s)]))[6:-6]) < 1e-4
    assert "decimated by 5" in recording.notes()[-1]
