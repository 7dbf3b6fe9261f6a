import resource
import shutil
import types

import numpy as np
import pytest

from underbeat_edge.recording import open_recording, raw_recorder
from underbeat_edge.recording.raw_recorder import RawRecorder
from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.front_end import FrontEnd, Signal

VERSION_1 = "# underbeat_recording: 1\n# sample_rate_hz: 100.0000\n# carrier_ghz: 24.15\ni,q\n512,-0.25\nnan,nan\n1,2\n"
SAMPLES = np.array([[512, -0.25], [np.nan, np.nan], [1, 2]])


def test_version_1_is_what_is_written_and_stays_readable(tmp_path):
    recorder = RawRecorder(tmp_path / "raw.csv", FrontEnd(100, carrier_ghz=24.15))
    recorder.write(SAMPLES)
    recorder.close()
    assert (tmp_path / "raw.csv").read_text() == VERSION_1
    np.testing.assert_array_equal(open_recording(tmp_path / "raw.csv").read(), SAMPLES)


@pytest.mark.parametrize(("signal", "shape"), [(Signal.IQ, (300, 2)), (Signal.PHASE, (300,))])
def test_every_digit_and_the_measured_rate_come_back(tmp_path, signal, shape):
    samples = np.random.default_rng(0).normal(size=shape)
    samples[100:120] = np.nan
    recorder = RawRecorder(tmp_path / "raw.csv", FrontEnd(100, signal))
    recorder.write(samples[:150])
    recorder.set_sample_rate(90.125)
    recorder.write(samples[:0])
    recorder.write(samples[150:])
    recorder.close()
    recording = open_recording(tmp_path / "raw.csv")
    assert recording.front_end == FrontEnd(90.125, signal)
    np.testing.assert_array_equal(recording.read(), samples)


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "raw.csv").write_text("last night")
    with pytest.raises(UnderbeatError, match="exists already"):
        RawRecorder(tmp_path / "raw.csv", FrontEnd(100))
    assert (tmp_path / "raw.csv").read_text() == "last night"


def test_a_write_that_is_cut_short_ends_the_file_on_a_whole_row(tmp_path, monkeypatch):
    errors = []
    monkeypatch.setattr(raw_recorder._log, "error", lambda *parts: errors.append(parts))  # pytest logs to files too
    recorder = RawRecorder(tmp_path / "raw.csv", FrontEnd(100, carrier_ghz=24.15))
    recorder.write(SAMPLES)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(VERSION_1) + 5, limits[1]))
    try:
        recorder.write(SAMPLES)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    recorder.write(SAMPLES)
    recorder.close()
    assert (tmp_path / "raw.csv").read_text() == VERSION_1
    assert len(errors) == 1


def test_room_is_left_for_the_spool(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: types.SimpleNamespace(free=raw_recorder.RESERVE_BYTES - 1))
    RawRecorder(tmp_path / "raw.csv", FrontEnd(100)).write(SAMPLES)
    assert not (tmp_path / "raw.csv").exists()
    assert "the disk is full, or nearly; measuring goes on" in caplog.text
