"""The analogue amplifier: its drawing against its design, and its behaviour in ngspice."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

from tools.circuit import design, spice
from tools.circuit.drawing import draw
from tools.circuit.sleeper import FRONT_END, TOP_COUNT, measure
from underbeat_edge.doctor.findings import Outcome
from underbeat_edge.doctor.levels import level_findings

DOCS = Path(__file__).parents[3] / "docs"


@pytest.fixture
def ngspice(require_program):
    require_program("ngspice", "ngspice")


def test_the_drawing_connects_what_the_design_connects():
    sheet, joined = draw(), {}

    def root(item):
        item = item if isinstance(item, str) else tuple(np.round(item, 2))
        return root(joined[item]) if item in joined else item

    for first, second in [*sheet.wires, *sheet.tags]:
        if root(first) != root(second):
            joined[root(first)] = root(second)
    nets = {part.name: part.nets for part in design.passives()}
    nets |= {amp.name: (amp.plus, amp.minus, amp.out) for amp in design.op_amps()}
    drawn, designed = defaultdict(set), defaultdict(set)
    for name, own_nets in nets.items():
        for pin, (point, net) in enumerate(zip(sheet.terminals[name], own_nets, strict=True)):
            drawn[root(point)].add((name, pin))
            designed[net].add((name, pin))
    assert sorted(map(sorted, drawn.values())) == sorted(map(sorted, designed.values()))


def test_the_manual_shows_this_design():
    assert design.parts_tables() in (DOCS / "analogue.md").read_text("utf-8")
    words = " ".join(re.sub(r"<[^>]*>|\*", " ", (DOCS / "images/circuit.svg").read_text("utf-8")).split())
    assert [part.name for part in design.passives() if f"{part.name} {part.label}" not in words] == []


@pytest.mark.parametrize("gain", design.GAIN_RESISTORS)
def test_no_offset_pins_a_channel_and_the_gain_is_as_listed(ngspice, gain):
    for sign in (1, -1):
        rows = spice.resting_levels_v(gain, sign)
        assert rows[[0, -1], 0] == pytest.approx([-0.2, 2.5])
        assert np.abs(rows[:, 1:] - 1.65).max() < 0.55
    slow_breathing, heartbeat, heart_sounds = np.interp([0.1, 1, 30], *spice.frequency_response(gain).T)
    assert heartbeat == pytest.approx(design.true_gain(gain), rel=0.01)
    assert min(slow_breathing, heart_sounds) > 0.8 * heartbeat


def test_it_settles_within_the_three_minutes_that_the_doctor_allows(ngspice):
    assert 30 < spice.settling_time_s(1000, -0.2) < 180


@pytest.mark.parametrize(("gain", "offsets_v"), [(3, (2.5, 0.0)), (1000, (-0.2, 2.5))])
def test_the_pipeline_measures_a_sleeper_through_it(ngspice, gain, offsets_v):
    measured = measure(gain, 0.5 / gain, offsets_v, seed=gain, duration_s=60)
    for errors_bpm in (measured.heart_errors_bpm, measured.breathing_errors_bpm):
        assert np.isfinite(errors_bpm).mean() > 0.8 and np.nanmean(errors_bpm) < 1


@pytest.mark.parametrize("echo_v", [0.0006, 0.05])
def test_following_the_doctors_advice_from_the_first_gain_ends_in_a_pass(ngspice, echo_v):
    def gain_finding(gain):
        counts = measure(gain, echo_v, (-0.2, 0.2), seed=1, duration_s=30).counts
        return level_findings(counts, FRONT_END.sample_rate_hz, (0, TOP_COUNT))[-1]

    first = gain_finding(design.FIRST_GAIN)
    verb, times = re.match(r"(Raise|Lower) the gain \D+ (\d+) times", first.advice).groups()
    wanted = design.FIRST_GAIN * int(times) ** (1 if verb == "Raise" else -1)
    nearest = min(design.GAIN_RESISTORS, key=lambda gain: abs(np.log(gain / wanted)))
    assert gain_finding(nearest).outcome is Outcome.PASS
