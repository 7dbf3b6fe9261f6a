import numpy as np
import pytest
from sqlalchemy import insert

from tests.support.nights import add_bed, hear, resting
from underbeat_host.lab.simulator import simulate
from underbeat_host.server.store.database import now_ms
from underbeat_host.server.store.ledger import Ledger
from underbeat_host.server.store.nodes import get_node
from underbeat_host.server.store.schema import raw_blocks


@pytest.fixture(scope="module")
def simulation():
    return simulate("adult", 1, 40)


def stream(api, database, name, samples, age_s=-4):
    """The waveforms of 100 Hz samples whose last block is so old; by default ahead, for a slow machine's sake."""
    add_bed(database, name)
    hear(database, resting(), name)
    with database.writing() as connection:
        node_id = get_node(connection, name).id
        common = {"boot_id": Ledger(connection, [1]).boot_id(node_id, 1), "node_id": node_id, "sample_rate_hz": 100}
        common |= {"signal": "iq" if samples.ndim == 2 else "phase", "encoding": "f4"}
        start_ms = now_ms() - 1000 * age_s - 10 * (len(samples) - 50)
        rows = [
            common | {"first_sample": n, "time_ms": start_ms + 10 * n, "samples": block.astype("<f4").tobytes()}
            for n in range(0, len(samples), 50)
            if np.isfinite(block := samples[n : n + 50]).all()
        ]
        connection.execute(insert(raw_blocks), rows)
    return api.get(f"/beds/{name}/placement").raise_for_status().json()["waveforms"]


def test_the_plot_is_of_the_samples_and_its_beats_are_the_true_ones(api, database, simulation):
    waves, samples = stream(api, database, "iq", simulation.samples()), simulation.samples()[-1100:]
    assert len(waves["pulse"]) > 900 and -10 <= waves["time_s"][0] < waves["time_s"][-1] <= 0
    assert [np.median(waves[name]) for name in "iq"] == pytest.approx(np.median(samples, axis=0), rel=0.02)
    true_s = simulation.truth.beat_times_s - 40
    assert len(waves["beat_times_s"]) >= 5
    true_interval_s = np.median(np.diff(true_s[true_s > -10]))
    assert np.median(np.diff(waves["beat_times_s"])) == pytest.approx(true_interval_s, rel=0.05)
    assert waves["advice"] and "bpm" not in str(waves["advice"])
    assert {advice["verdict"] for advice in waves["advice"]} <= {"ok", "note", "mend"}


def test_lost_samples_are_a_hole_and_no_line_to_zero(api, database, simulation):
    samples = simulation.samples()
    samples[3400:3600] = np.nan
    assert {value is None for value in stream(api, database, "hole", samples)["i"]} == {True, False}


def test_a_phase_is_drawn_on_the_unit_circle(api, database, simulation):
    waves = stream(api, database, "phase", simulation.displacement_mm())
    assert np.hypot(waves["i"], waves["q"]) == pytest.approx(1, abs=1e-4)


def test_old_samples_are_not_shown_as_live(api, database, simulation):
    assert stream(api, database, "old", simulation.samples(), age_s=8) is None
