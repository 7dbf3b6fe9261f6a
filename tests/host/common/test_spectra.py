"""The NumPy spline and spectrum give what SciPy's do."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline
from scipy.signal import welch

from underbeat_host.common.spectra import cubic_spline, welch_density


@given(st.lists(st.tuples(st.floats(0.2, 30), st.floats(-500, 500)), min_size=4, max_size=40))
def test_the_spline_is_scipys(steps_and_values):
    steps, values = np.transpose(steps_and_values)
    points = np.linspace((knots := np.cumsum(steps))[0], knots[-1], 200)
    np.testing.assert_allclose(cubic_spline(knots, values, points), CubicSpline(knots, values)(points), 1e-7, 1e-6)


@given(st.integers(8, 480), st.integers(0, 700))
def test_the_spectrum_is_scipys(segment, more):
    series = np.random.default_rng(segment).normal(3, 1, segment + more)
    expected = welch(series, 4, nperseg=segment, noverlap=3 * segment // 4, nfft=2400)
    np.testing.assert_allclose(welch_density(series, 4, segment, 3 * segment // 4, 2400), expected, atol=1e-10)
