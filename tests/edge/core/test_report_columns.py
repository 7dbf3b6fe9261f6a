"""Reports in columns hold the same as reports one by one."""

import gc

import numpy as np

from underbeat_edge.pipeline import Pipeline, ReportColumns
from underbeat_edge.pipeline.report_columns import REPORT
from underbeat_protocol.front_end import FrontEnd
from underbeat_protocol.vitals import Beat, Reason, State, Vitals


def test_each_word_of_the_core_reaches_its_field():
    stale = [(999, 999)] * 3
    reports = np.array(
        [
            (3_000_000, 3, 0, 6625, 1410, 90, 75, 12, 0, 2, [(1500, 0), (571, 929), *stale], 13, 1),
            (3_000_001, 1, 2, 0, 0, 0, 0, 0, -1, 0, [(5, 5), (5, 5), *stale], 0, 0),
        ],
        REPORT,
    )
    beats = (Beat(2_999_998.5, None), Beat(2_999_999.429, 929))
    expected = [
        Vitals(3_000_000, State.RESTING, 66.25, 14.1, 0.9, None, 0.75, 12, 0.0, beats, 1.3, True),
        Vitals(3_000_001, State.EMPTY, reason=Reason.NO_ONE, irregular=False),
    ]
    columns = ReportColumns.from_core(reports)
    assert repr(columns.vitals()) == repr(expected)  # which shows the types too
    assert ReportColumns.from_vitals(expected) == columns


def test_feeding_leaves_the_garbage_collector_on():
    assert len(Pipeline(FrontEnd(20)).feed(np.ones((25_000, 2)))) == 1250
    assert gc.isenabled()
