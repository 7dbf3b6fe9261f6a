import json
import shutil

import pytest

from underbeat_host.cli.main import main
from underbeat_host.lab.comparison import runs
from underbeat_host.lab.methods.registry import METHOD_NAMES

ONE_CLOCK = ["--offset", "0", "--clock-ratio", "1"]


@pytest.fixture(scope="module")
def bed(tmp_path_factory):
    path = tmp_path_factory.mktemp("compare") / "bed.csv"
    assert main(["simulate", "adult", "--out", str(path), "--seed", "1", "--duration", "45"]) == 0
    return path


def compare(bed, *words, reference="{dir}/{stem}.ref-beats.csv"):
    return main(["compare", str(bed), *map(str, words), "--reference", reference, *ONE_CLOCK])


def scores(path):
    return {score["method"]: score for score in json.loads(path.read_text())["methods"]}


def test_all_methods_are_scored_in_a_table_and_on_a_page(bed, tmp_path, capsys):
    assert compare(bed, "--jobs", 1, "--json", tmp_path / "c.json", "--html", tmp_path / "c.html") == 0
    found, shown, page = scores(tmp_path / "c.json"), capsys.readouterr().out, (tmp_path / "c.html").read_text()
    assert tuple(found) == METHOD_NAMES
    assert found["lopass"]["heart_rate"]["mae_bpm"] < 1 < found["bpf"]["heart_rate"]["mae_bpm"]
    assert found["lopass"]["beats"]["interval_median_error_ms"] < 20
    assert found["ftpr"]["beats"] is None
    assert shown.index("\nlopass ") < shown.index("\nbpf ")
    assert "simulated" in shown
    for name in METHOD_NAMES:
        assert f"\n{name} " in shown
        assert f">{name}<" in page
    assert "Iwata" in page
    assert "http" not in page.split("<main>")[0]


def test_workers_give_the_figures_of_one_process(bed, tmp_path):
    for jobs in (1, 2):
        assert compare(bed, "--method", "bpf,MODWT", "--jobs", jobs, "--json", tmp_path / f"{jobs}.json") == 0
    alone, parallel = ({k: v["heart_rate"] for k, v in scores(tmp_path / f"{n}.json").items()} for n in (1, 2))
    assert list(alone) == ["core", "bpf", "modwt"]
    assert alone == parallel


def test_a_method_that_fails_is_a_row_that_says_why(bed, tmp_path, capsys, monkeypatch):
    def run_method(name, *rest, real=runs.run_method):
        if name == "mpm":
            raise ArithmeticError("SVD did not converge [b]<i>")
        return real(name, *rest)

    monkeypatch.setattr(runs, "run_method", run_method)
    outputs = ["--json", tmp_path / "c.json", "--html", tmp_path / "c.html"]
    assert compare(bed, "--method", "mpm", "--method", "bpf", "--jobs", 1, *outputs) == 0
    row = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("mpm"))
    assert "bed.csv: ArithmeticError: SVD did not converge [b]<i>" in row
    assert "converge [b]&lt;i&gt;" in (tmp_path / "c.html").read_text()
    assert [scores(tmp_path / "c.json")[name]["heart_rate"]["coverage"] for name in ("mpm", "bpf")] == [0, 1]


def test_one_bad_file_does_not_stop_the_batch(bed, tmp_path, capsys):
    (tmp_path / "empty.csv").touch()
    for suffix in (".csv", ".ref-beats.csv"):
        shutil.copy(bed.with_suffix(suffix), tmp_path / f"copy{suffix}")
    files = [tmp_path / "empty.csv", tmp_path / "copy.csv"]
    assert compare(bed, *files, "--method", "bpf", "--jobs", 1, "--html", tmp_path / "c.html") == 1
    printed = capsys.readouterr()
    assert "Pooled over 2 recordings" in printed.out
    assert len(printed.err.splitlines()) == 1
    assert "empty.csv" in printed.err
    assert "empty.csv" in (tmp_path / "c.html").read_text()


def test_a_reference_of_rates_gives_no_beat_table(bed, tmp_path, capsys):
    (tmp_path / "rates.csv").write_text("time_s,heart_rate_bpm\n" + "".join(f"{t},70\n" for t in range(50)))
    assert compare(bed, "--method", "bpf", "--jobs", 1, reference=str(tmp_path / "rates.csv")) == 0
    shown = capsys.readouterr().out
    assert "\nbpf " in shown
    assert "Missed peaks" not in shown


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--method", "fft"], "unknown method 'fft'"),
        (["--jobs", "0"], "--jobs must be"),
        (["--html", "{bed}"], "is an input"),
        (["--html", "{folder}"], "is a folder"),
        (["--html", "{folder}/x", "--json", "{folder}/x"], "two outputs"),
        (["--method", "core", "--warm-up", "500"], "ends before scoring starts"),
    ],
)
def test_mistakes_get_one_line(bed, capsys, words, message):
    before = bed.read_bytes()
    assert compare(bed, *(word.format(bed=bed, folder=bed.parent) for word in words)) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert bed.read_bytes() == before


@pytest.mark.parametrize("command", [["compare", "--method", "bpf", "--jobs", "1"], ["wiener"]], ids=lambda c: c[0])
def test_a_short_real_recording_is_aligned_as_validate_aligns_it(real_data, tmp_path, command):
    folder = real_data / "recordings/cw-ecg"
    words = [f"{folder}/r002.csv", "--sample-rate", "2000", "--reference", f"{folder}/r002.ecg.csv"]
    assert main([*command, *words, "--reference-rate", "500", "--json", f"{tmp_path}/out.json"]) == 0
    result = json.loads((tmp_path / "out.json").read_text())
    assert result.get("recordings", [result])[0]["alignment"]["offset_s"] == pytest.approx(1.88, abs=0.2)
