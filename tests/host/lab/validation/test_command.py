import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import wfdb
from scipy.io import savemat

from underbeat_host.cli.main import main
from underbeat_host.lab.simulator import simulate

CLEAR = {"heart_mm": 0.3, "heart_sound_mm": 0.015, "breathing_mm": 3}


@pytest.fixture(scope="module")
def beds(tmp_path_factory):
    folder = tmp_path_factory.mktemp("beds")
    body = [word for name, value in CLEAR.items() for word in ("--body", f"{name}={value}")]
    for name, seed in (("a", "0"), ("b", "1")):
        assert (
            main(["simulate", "adult", "--seed", seed, "--duration", "90", *body, "--out", f"{folder}/{name}.csv"]) == 0
        )
    return folder


@pytest.fixture
def validate(beds, tmp_path, monkeypatch):
    shutil.copytree(beds, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def call(*words):
        status = main(["validate", "--json", "out.json", *map(str, words)])
        return status, json.loads(Path("out.json").read_text()) if Path("out.json").exists() else None

    return call


def test_an_inverted_ecg_on_its_own_clock_gives_summary_json_and_page(validate, capsys):
    ecg = np.loadtxt("a.ecg.csv", delimiter=",", skiprows=1)[1250:, 1]
    name = "<i>[red]late.csv"
    np.savetxt(name, -ecg, "%.3f", header="ecg", comments="")
    status, result = validate("a.csv", "--reference", name, "--reference-rate", 252, "--html", "out.html")
    assert (status, result["passed"], result["reference"]["flipped"]) == (0, True, True)
    assert result["alignment"]["offset_s"] == pytest.approx(5.2, abs=0.45)
    assert result["alignment"]["clock_ratio"] == pytest.approx(252 / 250, abs=0.0005)
    assert result["heart_rate"]["mae_bpm"] < 2
    assert result["heart_rate"]["coverage"] > 0.7
    assert result["beats"]["r_to_radar_mean_ms"] is None
    printed, page = capsys.readouterr().out, Path("out.html").read_text()
    for text in (printed, page):
        assert all(words in text for words in ("flipped", "simulated", f"{result['heart_rate']['mae_bpm']:.2f} bpm"))
    assert name in printed
    assert "&lt;i&gt;[red]late.csv" in page
    assert re.findall(r'(?:src|href)="(.{5})', page) == ["data:"] * 7


def test_every_key_of_the_first_release_is_still_written(validate):
    def keys(node, prefix=""):
        if isinstance(node, list):
            return {key for item in node for key in keys(item, prefix)}
        items = node.items() if isinstance(node, dict) and not prefix.endswith("silent_seconds.") else ()
        return {key for name, value in items for key in (prefix + name, *keys(value, f"{prefix}{name}."))}

    _, result = validate("a.csv", "--reference", "a.ecg.csv", "--max-mae", 5)
    assert keys(json.loads(Path(__file__).with_name("result_v1.json").read_text())) <= keys(result)


def test_someone_else_s_ecg_gives_no_figures_until_an_offset_is_forced(validate, capsys):
    status, result = validate("a.csv", "--reference", "b.ecg.csv", "--html", "out.html")
    assert (status, result["passed"], result["alignment"]["basis"]) == (1, False, "refused")
    assert result["alignment"]["offset_s"] is result["heart_rate"]["mae_bpm"] is None
    assert "--offset" in capsys.readouterr().err
    assert "no alignment" in Path("out.html").read_text()
    status, result = validate("a.csv", "--reference", "b.ecg.csv", "--offset", 0)
    assert status == 0
    assert result["heart_rate"]["mae_bpm"] > 2


def test_one_file_with_radar_ecg_and_belt_shares_its_clock(validate):
    bed = simulate("adult", 0, 90, 250, body=CLEAR)
    (i, q), belt = bed.samples().T, bed.displacement_mm()
    savemat("all.mat", {"radar_I": i, "radar_Q": q, "ecg_lead2": bed.ecg(), "respiration": belt, "Fs": 250})
    status, result = validate("all.mat", "--html", "out.html")
    assert (status, result["alignment"]["basis"], result["alignment"]["offset_s"]) == (0, "given", 0)
    assert -300 < result["beats"]["r_to_radar_mean_ms"] < 700
    assert result["breathing_rate"]["mae_bpm"] < 2
    assert "Breathing rate over time" in Path("out.html").read_text()


def test_a_reference_of_rates_gives_rate_figures_only(validate):
    status, result = validate("a.csv", "--reference", "a.truth.csv", "--reference-column", "heart_rate_bpm")
    assert (status, result["alignment"]["basis"], result["beats"]) == (0, "assumed", None)
    assert result["heart_rate"]["mae_bpm"] < 2


def test_a_batch_pools_its_recordings_and_goes_on_past_a_bad_one(validate, capsys):
    files = ["a.csv", "a.ref-beats.csv", "gone.csv", "b.csv"]
    status, result = validate(*files, "--reference", "{dir}/{stem}.ref-beats.csv", "--html", "out.html")
    a, gone, b = result["recordings"]
    assert (status, a["problem"], b["problem"]) == (1, None, None)
    assert capsys.readouterr().err == f"underbeat: {gone['problem']}\n"
    parts = [each["heart_rate"] for each in (a, b)]
    expected = np.average([p["mae_bpm"] for p in parts], weights=[p["compared_seconds"] for p in parts])
    assert result["heart_rate"]["mae_bpm"] == pytest.approx(expected)
    assert "Pooled" in Path("out.html").read_text()


@pytest.mark.parametrize(
    ("limits", "status"),
    [
        (["--max-mae", "5", "--min-coverage", "50%", "--min-f1", "0.3"], 0),
        (["--max-mae", "0", "--min-coverage", "0.5"], 3),
        (["--min-confidence", "0", "--min-coverage", "50", "--max-interval-rmse", "0"], 3),
        (["--max-breathing-mae", "9"], 3),  # there is no belt, and an unknown figure meets no limit
    ],
)
def test_limits_set_the_exit_status(validate, limits, status):
    found, result = validate("a.csv", "--reference", "a.ref-beats.csv", *limits)
    assert (found, result["passed"]) == (status, status == 0)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "radar files or --node"),
        ("a.csv", "a.csv"),
        ("a.csv --reference gone.csv", "gone.csv"),
        ("a.csv b.csv --reference a.ecg.csv", "one --reference for each"),
        ("a.csv --reference a.ecg.csv --html a.ecg.csv", "is an input"),
        ("a.csv --reference a.ecg.csv --html .", "is a folder"),
        ("a.csv --reference a.ecg.csv --html out.json", "two outputs"),
        ("a.csv --reference a.ecg.csv --offset 9000", "none of the scored time"),
        ("a.csv --reference a.ecg.csv --warm-up 9000", "--warm-up"),
        ("a.csv --reference a.ecg.csv --clock-ratio 9", "between 0.5 and 2"),
        ("a.csv --reference a.ecg.csv --from 2026-01-01", "go with --node"),
    ],
)
def test_a_mistake_gets_one_line(validate, capsys, words, message):
    assert validate(*words.split())[0] == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_the_real_cw_recordings_give_their_known_clocks(validate, real_data):
    files = sorted((real_data / "recordings/cw-ecg").glob("r???.csv"))
    _, result = validate(*files, "--sample-rate", 2000, "--reference", "{dir}/{stem}.ecg.csv", "--reference-rate", 500)
    fits = [each["alignment"] for each in result["recordings"]]
    assert [fit["offset_s"] for fit in fits] == pytest.approx([1.88] * 4, abs=0.25)  # a beat may be marked anywhere
    assert [fit["clock_ratio"] for fit in fits] == pytest.approx([1.0055] * 4, abs=0.001)


def test_a_wfdb_record_may_be_named_without_a_suffix(validate):
    ecg = np.loadtxt("a.ecg.csv", delimiter=",", skiprows=1)[:, 1:]
    wfdb.wrsamp("lead", 250, ["mV"], ["II"], ecg, fmt=["16"])
    status, result = validate("a.csv", "--reference", "lead")
    assert (status, result["alignment"]["basis"]) == (0, "beats")


def test_a_false_beat_in_a_list_is_left_out(validate, capsys):
    beats_s = np.loadtxt("a.ref-beats.csv", skiprows=1)
    np.savetxt("false.csv", np.insert(beats_s, 50, beats_s[49] + 0.3), "%.4f", header="time_s", comments="")
    for name, warned in (("a.ref-beats.csv", False), ("false.csv", True)):
        assert validate("a.csv", "--reference", name, "--offset", 0, "--clock-ratio", 1)[0] == 0
        assert ("s doubtful" in capsys.readouterr().out) == warned


def test_guesses_are_said_aloud_and_a_wrong_one_is_named_as_the_cause(validate, capsys):
    np.savetxt("peaks.csv", np.rint(500 * np.loadtxt("a.ref-beats.csv", skiprows=1)), "%d", header="peaks", comments="")
    status, result = validate("a.csv", "--reference", "peaks.csv", "--fallback-offset", 0)
    printed = capsys.readouterr()
    assert (status, result["heart_rate"]["mae_bpm"]) == (1, None)
    assert "column: peaks; kind: beat times; time unit: ms (guessed)" in printed.out
    assert "try --reference-rate 500" in printed.err
    assert result["reference"]["interpretation"]["guessed"] == ["unit"]
    status, result = validate("a.csv", "--reference", "peaks.csv", "--reference-rate", 500)
    assert (status, result["reference"]["interpretation"]["guessed"]) == (0, [])
    assert "rate: 500 Hz (as given)" in capsys.readouterr().out


def test_time_that_is_left_out_is_listed_and_drawn(validate):
    ecg = np.loadtxt("a.ecg.csv", delimiter=",", skiprows=1)[:, 1]
    ecg[10_000:11_000] = np.nan
    np.savetxt("holed.csv", ecg, "%.3f", header="ecg", comments="")
    words = ["--reference-rate", 250, "--offset", 0, "--clock-ratio", 1, "--html", "out.html"]
    _, result = validate("a.csv", "--reference", "holed.csv", *words)
    assert result["reference"]["left_out_spans_s"] == [pytest.approx([40, 44], abs=0.5)]
    assert "The ECG where time was left out." in Path("out.html").read_text()
