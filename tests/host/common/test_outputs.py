import sqlite3
from contextlib import closing

import pytest

from underbeat_host.cli.main import main
from underbeat_host.common.outputs import whole_file


def test_a_failed_write_keeps_the_old_file_and_leaves_no_other(tmp_path):
    (path := tmp_path / "out").write_bytes(b"old")
    with pytest.raises(RuntimeError), whole_file(path) as file:
        file.write(b"half")
        raise RuntimeError
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"old"]


def test_a_link_is_written_through(tmp_path):
    (link := tmp_path / "latest").symlink_to(tmp_path / "real")
    with whole_file(link) as file:
        file.write(b"new")
    assert link.is_symlink()
    assert (tmp_path / "real").read_bytes() == b"new"


def test_an_error_names_the_file_that_was_asked_for(tmp_path):
    (link := tmp_path / "latest").symlink_to(tmp_path / "gone/real")
    with pytest.raises(FileNotFoundError) as caught, whole_file(link):
        pass
    assert caught.value.filename == str(link)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["simulate", "adult", "--duration", "30", "--out", "bed.csv"]) == 0
    (tmp_path / "node.toml").write_text('key = "00"')
    for name in ("saved", "bed.vitals.csv"):
        with closing(sqlite3.connect(name)) as database:
            database.execute("create table nodes (key)")
    return tmp_path


@pytest.mark.parametrize(
    ("command", "complaint"),
    [
        ("analyze bed.csv", "only key or a backup"),
        ("simulate adult --out node.toml", "only key or a backup"),
        ("calibrate bed.csv --out saved", "only key or a backup"),
        ("validate bed.csv --reference bed.ecg.csv --json node.toml", "only key or a backup"),
        ("compare bed.csv --reference bed.ecg.csv --html saved", "only key or a backup"),
        ("wiener bed.csv --reference bed.ecg.csv --json node.toml", "only key or a backup"),
        ("calibrate bed.csv --out -", "standard output"),
    ],
)
def test_a_config_a_database_and_a_dash_are_refused_as_outputs(folder, capsys, command, complaint):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert main(command.split()) == 1
    assert complaint in capsys.readouterr().err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
