import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from underbeat_host.lab.methods.stages import demodulation

TIME_S = np.arange(0, 60, 0.02)
PHASE = 2.5 * np.sin(2 * np.pi * 0.25 * TIME_S) + 0.1 * np.sin(2 * np.pi * 1.2 * TIME_S)


def as_iq(points):
    return np.column_stack([points.real, points.imag])


def error(found, truth=PHASE):
    return np.ptp(found - truth)


@pytest.mark.parametrize("demodulate", [demodulation.arctangent, demodulation.arcsine, demodulation.ellipse_arctangent])
@given(offset=st.complex_numbers(max_magnitude=1e3), radius=st.floats(1e-2, 1e4), start=st.floats(0, 6.3))
def test_phase_comes_back_at_any_offset_scale_and_operating_point(demodulate, offset, radius, start):
    assert error(demodulate(as_iq(offset + radius * np.exp(1j * (PHASE + start))))) < 1e-4


def test_arcsine_is_exact_for_large_steps():
    phase = 1.2 * np.arange(100)  # without the arcsine each step would be sin(1.2) = 0.93
    assert error(demodulation.arcsine_phase(np.exp(1j * phase)), phase) < 1e-9


def test_the_ellipse_fit_removes_imbalance_that_a_circle_leaves():
    iq = np.column_stack([np.cos(PHASE) + 3, 1.3 * np.sin(PHASE + 0.25) - 2])
    assert error(demodulation.ellipse_arctangent(iq)) < 1e-6
    assert error(demodulation.arctangent(iq)) > 0.2


def test_moving_dc_removal_follows_a_drifting_centre():
    iq = as_iq(np.exp(1j * PHASE) + (1 + 0.5j) * TIME_S / 60)
    inner = slice(500, -500)
    assert error(demodulation.moving_dc_arctangent(iq, 50)[inner], PHASE[inner]) < 0.15
    assert error(demodulation.arctangent(iq)[inner], PHASE[inner]) > 0.5


def test_an_arc_is_rotated_to_lie_around_zero():
    angles = np.angle(demodulation.rotate_arc(np.exp(1j * (3.0 + PHASE / 5))))
    assert error(angles, PHASE / 5) < 1e-9
    assert abs(angles.mean()) < 0.01


def test_a_noisy_straight_stroke_is_projected():
    noise = np.random.default_rng(0).normal(0, 0.02, (len(PHASE), 2))
    iq = as_iq(5 + PHASE * np.exp(0.7j)) + noise
    assert demodulation.fit_circle(demodulation.as_points(iq)) is None
    assert abs(np.corrcoef(demodulation.arctangent(iq), PHASE)[0, 1]) > 0.999


def test_a_start_up_transient_does_not_move_the_centre():
    points = np.exp(1j * PHASE)
    points[:20] = 40
    assert abs(demodulation.fit_circle(points).centre) < 1e-6
