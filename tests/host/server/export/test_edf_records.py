import io
from datetime import datetime

import edfio
import pytest
from hypothesis import given
from hypothesis import strategies as st

from underbeat_host.server.export.edf_records import Channel, EdfWriter


@given(
    steps=st.sampled_from([1, 100, 1000]),
    samples=st.lists(st.none() | st.integers(0, 64535), min_size=1, max_size=8),
    onsets_ms=st.lists(st.integers(0, 8 * 10**9), max_size=40),
)
def test_any_samples_and_notes_read_back(steps, samples, onsets_ms):
    file = io.BytesIO()
    writer = EdfWriter(file, [Channel("Level", "mm", steps)], datetime(2026, 1, 2, 3, 4, 5), "b" * 64, "Underbeat")
    for onset_ms in onsets_ms:
        writer.annotate(onset_ms, "beat")
    for sample in samples:
        writer.write_second([sample])
    writer.finish()

    read = edfio.read_edf(file.getvalue())
    padded = samples + [None] * (writer.seconds - len(samples))
    assert read.signals[0].data == pytest.approx([-1 if each is None else each / steps for each in padded], abs=1e-6)
    assert [round(1000 * note.onset) for note in read.annotations] == sorted(onsets_ms)
