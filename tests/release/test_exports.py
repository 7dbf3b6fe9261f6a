"""A database of revision 0002 must export what the first release exported from it. Never regenerate the fixtures."""

import csv
import sqlite3
from contextlib import closing
from pathlib import Path

import edfio
import numpy as np
import pytest
from pyarrow import parquet

from underbeat_host.cli.main import main

FIXTURES = Path(__file__).parents[1] / "fixtures" / "exports_v1"


@pytest.fixture
def export(tmp_path):
    with closing(sqlite3.connect(tmp_path / "underbeat.db")) as old:
        old.executescript((FIXTURES / "underbeat.sql").read_text())

    def run(name):
        out = tmp_path / name
        flags = ["--data-dir", str(tmp_path), "--node", "bed", "--table", out.stem, "--out", str(out)]
        assert main(["export", *flags]) == 0
        return out

    return run


@pytest.mark.parametrize("table", ["vitals", "beats", "minutes", "gaps", "raw"])
def test_csv_columns_are_only_appended(export, table):
    old, new = (
        list(csv.reader(path.read_text().splitlines())) for path in (FIXTURES / f"{table}.csv", export(f"{table}.csv"))
    )
    assert [row[: len(before)] for row, before in zip(new, old, strict=True)] == old


def test_parquet_keeps_its_columns_types_and_facts(export):
    old, new = parquet.read_table(FIXTURES / "vitals.parquet"), parquet.read_table(export("vitals.parquet"))
    assert new.select(range(old.num_columns)).equals(old)
    assert old.schema.metadata.items() <= new.schema.metadata.items()


def test_edf_keeps_its_signals_and_annotations(export):
    old, new = edfio.read_edf(FIXTURES / "vitals.edf"), edfio.read_edf(export("vitals.edf"))
    assert new.labels[: len(old.labels)] == old.labels
    assert set(old.annotations) <= set(new.annotations)
    for label in old.labels:
        assert np.array_equal(new.get_signal(label).data, old.get_signal(label).data)
