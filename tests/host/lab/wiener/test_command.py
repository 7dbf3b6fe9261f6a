import json

import numpy as np
import pytest

from underbeat_host.cli.main import main
from underbeat_host.lab.methods import gouveia
from underbeat_host.lab.simulator import simulate

ONE_CLOCK = ["--offset", "0", "--clock-ratio", "1"]


def simulated(path, *words):
    assert main(["simulate", "adult", "--out", str(path), "--duration", "120", *map(str, words)]) == 0
    return path


@pytest.fixture(scope="module")
def bed(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("wiener") / "bed.csv", "--seed", 1, "--body", "breathing_mm=2")


def wiener(bed, reference, *words):
    return main(["wiener", str(bed), "--reference", str(reference), *map(str, words)])


@pytest.mark.parametrize("reference", [".ecg.csv", ".ref-beats.csv"])
def test_a_good_front_end_passes_although_the_papers_band_blurs_its_beats(bed, reference, tmp_path, capsys):
    assert wiener(bed, bed.with_suffix(reference), *ONE_CLOCK, "--json", tmp_path / "w.json") == 0
    result = json.loads((tmp_path / "w.json").read_text())
    assert capsys.readouterr().out.startswith("Yes")
    assert result["verdict"] == "yes"
    assert result["static_model"]["correlation"] > 0.8
    rmssd_ms = {name: found["rmssd_ms"] for name, found in result["variability"].items()}
    assert rmssd_ms["wide_band"] == pytest.approx(rmssd_ms["reference"], rel=0.1)
    assert rmssd_ms["radar"] > 1.2 * rmssd_ms["reference"]


def test_a_noisy_low_carrier_fails(tmp_path, capsys):
    poor = simulated(tmp_path / "poor.csv", "--carrier-ghz", 2.4, "--radar", "noise=0.03")
    capsys.readouterr()
    assert wiener(poor, poor.with_suffix(".ecg.csv"), *ONE_CLOCK, "--html", tmp_path / "w.html") == 0
    assert capsys.readouterr().out.startswith("No")
    assert "cannot measure heart-rate variability" in (tmp_path / "w.html").read_text()


def test_an_ecg_on_another_clock_and_a_gap_in_the_radar_change_little(bed, tmp_path):
    run = simulate("adult", 1, 120, body={"breathing_mm": 2})
    samples = run.samples()
    samples[4000:4500] = np.nan
    np.savetxt(tmp_path / "gap.csv", samples, delimiter=",", header="i,q", comments="")
    np.savetxt(tmp_path / "late.csv", run.ecg(252.5)[1010:], header="ecg", comments="")
    words = ["--sample-rate", 100, "--reference-rate", 250, "--offset", 4, "--clock-ratio", 1 / 1.01]
    assert wiener(tmp_path / "gap.csv", tmp_path / "late.csv", *words, "--json", tmp_path / "w.json") == 0
    result = json.loads((tmp_path / "w.json").read_text())
    assert result["verdict"] == "yes"
    assert result["static_model"]["correlation"] > 0.75


def test_another_ecg_drives_the_simulator_through_the_model(bed, tmp_path):
    other = simulated(tmp_path / "other.csv", "--seed", 2, "--body", "heart_rate_bpm=80")
    motion = tmp_path / "motion.csv"
    drive = ["--displacement", motion, "--drive", other.with_suffix(".ecg.csv")]
    assert wiener(bed, bed.with_suffix(".ecg.csv"), *ONE_CLOCK, *drive) == 0
    beats_s = np.loadtxt(tmp_path / "motion.beats.csv", skiprows=1)
    # The first body with the second one's rhythm is what the model should predict.
    twin = simulate("adult", 1, 120, beat_times_s=beats_s)
    true_mm = gouveia.pulse(np.concatenate([block.heart_mm for block in twin.detailed_blocks()]))
    motion_mm = np.loadtxt(motion, delimiter=",", skiprows=1)[:, 1]
    assert abs(np.corrcoef(motion_mm, true_mm)[0, 1]) > 0.8
    assert motion_mm.std() == pytest.approx(true_mm.std(), rel=0.35)
    simulated(tmp_path / "driven.csv", "--displacement", motion, "--beats", tmp_path / "motion.beats.csv")


def test_a_real_ecg_drives_the_model(bed, tmp_path, real_data):
    drive = ["--displacement", tmp_path / "motion.csv", "--drive", real_data / "samples/ecg-opensignals.txt"]
    assert wiener(bed, bed.with_suffix(".ecg.csv"), *ONE_CLOCK, *drive) == 0
    motion_mm = np.loadtxt(tmp_path / "motion.csv", delimiter=",", skiprows=1)[:, 1]
    true_hz = 1 / np.diff(np.loadtxt(tmp_path / "motion.beats.csv", skiprows=1)).mean()
    assert np.abs(np.fft.rfft(motion_mm, 10_000)).argmax() / 100 == pytest.approx(true_hz, abs=0.1)


def test_mistakes_get_one_line(bed, tmp_path, capsys):
    rates, ecg = tmp_path / "rates.csv", bed.with_suffix(".ecg.csv")
    rates.write_text("time_s,heart_rate_bpm\n" + "".join(f"{t},70\n" for t in range(50)))
    beats_drive = ["--displacement", tmp_path / "m.csv", "--drive", bed.with_suffix(".ref-beats.csv")]
    for words, message in [
        ([rates], "has no single beats"),
        ([ecg, "--offset", 100], "30 s are needed"),
        ([ecg, "--drive", ecg], "needs --displacement"),
        ([ecg, "--displacement", ecg], "is an input"),
        ([ecg, *ONE_CLOCK, *beats_drive], "only an ECG can drive it"),
    ]:
        assert wiener(bed, *words) == 1
        (line,) = capsys.readouterr().err.splitlines()
        assert message in line
    assert not (tmp_path / "m.csv").exists()


def test_real_heart_sounds_pass_a_front_end_but_not_against_a_stranger(real_data, tmp_path):
    folder, verdicts = real_data / "recordings/cw-ecg", []
    words = ["--sample-rate", 2000, "--reference-rate", 500, "--fallback-offset", 1.88, "--json", tmp_path / "w.json"]
    for ecg in ("r001.ecg.csv", "r002.ecg.csv"):
        assert wiener(folder / "r001.csv", folder / ecg, *words) == 0
        verdicts.append(json.loads((tmp_path / "w.json").read_text())["verdict"])
    assert verdicts[0] != verdicts[1] == "no"
