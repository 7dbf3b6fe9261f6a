"""From I/Q to chest motion, in radians where the samples lie on an arc and otherwise of no scale.

Each demodulator also takes phase, of shape (n,), and unwraps it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from underbeat_edge.pipeline import Samples

Points = NDArray[np.complex128]

_WIDEST_RING = 0.42  # radial spread over radius; a round Gaussian cloud has 0.52
_LEAST_CURVATURE = 0.8  # a circle must leave at most this much of a straight line's residual
_FLATTEST_ELLIPSE = 0.5  # minor over major axis; no working mixer is further out of balance
_DC_WINDOW_S = 20.0


@dataclass(frozen=True, slots=True)
class Circle:
    """A circle in the I/Q plane."""

    centre: complex
    radius: float


def as_points(iq: Samples) -> Points:
    """I + jQ."""
    return np.asarray(iq[:, 0] + 1j * iq[:, 1], dtype=np.complex128)


def principal_projection(points: Points) -> Samples:
    """The points along the axis on which they vary most."""
    bulk = _without_outliers(points)
    return np.asarray(((points - bulk.mean()) / _principal_direction(bulk)).real)


def fit_circle(points: Points) -> Circle | None:
    """Taubin's fit, or None where the points form a cloud or a straight line and so show no centre."""
    points = _without_outliers(points)
    mean, scale = points.mean(), points.std()
    if scale == 0:
        return None
    unit = (points - mean) / scale
    design = np.column_stack([(np.abs(unit) ** 2 - 1) / 2, unit.real, unit.imag])
    curvature, along_i, along_q = np.linalg.eigh(design.T @ design)[1][:, 0]
    if abs(curvature) < 1e-6:
        return None
    centre = -complex(along_i, along_q) / curvature
    radii = np.abs(unit - centre)
    if radii.std() > min(
        _WIDEST_RING * radii.mean(), _LEAST_CURVATURE * (unit / _principal_direction(unit)).imag.std()
    ):
        return None
    return Circle(mean + scale * centre, scale * radii.mean())


def fit_ellipse(points: Points) -> Points | None:
    """The points with offset, gain and phase imbalance taken out, on the unit circle; None without a sound fit."""
    unit = (points - points.mean()) / points.std()
    bulk = _without_outliers(unit)
    i, q = bulk.real, bulk.imag
    # The conic a·i² + b·iq + (1 - a)·q² + d·i + e·q + f = 0, whose fixed trace favours no direction.
    design = np.column_stack([i * i - q * q, i * q, i, q, np.ones_like(i)])
    a, b, d, e, _ = np.linalg.lstsq(design, -q * q, rcond=None)[0]
    form = np.array([[a, b / 2], [b / 2, 1 - a]])
    weights, axes = np.linalg.eigh(form)
    if weights[0] < _FLATTEST_ELLIPSE**2 * weights[1]:
        return None
    centre = np.linalg.solve(form, [-d / 2, -e / 2])
    rounded = as_points((np.column_stack([unit.real, unit.imag]) - centre) @ (axes * np.sqrt(weights)) @ axes.T)
    return np.asarray(rounded / np.abs(rounded).mean())


def arctangent(samples: Samples) -> Samples:
    """Iwata's equation 4, about the fitted centre."""
    if samples.ndim == 1:
        return np.unwrap(samples)
    points = as_points(samples)
    circle = fit_circle(points)
    return principal_projection(points) if circle is None else np.unwrap(np.angle(points - circle.centre))


def arcsine_phase(points: Points) -> Samples:
    """Pan's equation 6 along the last axis: the summed arcsines of the normalised cross products."""
    turns = points[..., 1:] * points[..., :-1].conj()
    sines = np.divide(turns.imag, np.abs(turns), out=np.zeros(turns.shape), where=turns != 0)
    return np.insert(np.cumsum(np.arcsin(np.clip(sines, -1, 1)), axis=-1), 0, 0.0, axis=-1)


def arcsine(samples: Samples) -> Samples:
    """Pan's demodulation, about the fitted centre. It folds steps of more than a quarter turn."""
    if samples.ndim == 1:
        return np.unwrap(samples)
    points = as_points(samples)
    circle = fit_circle(points)
    return principal_projection(points) if circle is None else arcsine_phase(points - circle.centre)


def ellipse_arctangent(samples: Samples) -> Samples:
    """Chamaani's algorithm 1. An arc too short to fix an ellipse is read as part of a circle."""
    if samples.ndim == 2 and fit_circle(points := as_points(samples)) and (rounded := fit_ellipse(points)) is not None:
        return np.unwrap(np.angle(rounded))
    return arctangent(samples)


def moving_centre(points: Points, sample_rate_hz: float) -> Points | None:
    """The arc's centre at every sample, or None where most windows show none."""
    length = min(len(points), round(_DC_WINDOW_S * sample_rate_hz))
    starts = np.linspace(0, len(points) - length, 2 * len(points) // length - 1).astype(int)
    fits = {start: circle for start in starts if (circle := fit_circle(points[start : start + length]))}
    if 2 * len(fits) <= len(starts):
        return None
    radius = float(np.median([circle.radius for circle in fits.values()]))
    centres = [_centre_at_radius(points[start : start + length], fit.centre, radius) for start, fit in fits.items()]
    return np.asarray(np.interp(np.arange(len(points)), np.array(list(fits)) + length / 2, centres), np.complex128)


def rotate_arc(points: Points) -> Points:
    """Turn an arc about the origin so that it varies around 0°."""
    return np.asarray(points * np.exp(-1j * np.angle(points.mean())))


def moving_dc_arctangent(samples: Samples, sample_rate_hz: float) -> Samples:
    """Gouveia's demodulation: follow the DC offsets, rotate the arc, take the arctangent."""
    if samples.ndim == 2 and (centre := moving_centre(points := as_points(samples), sample_rate_hz)) is not None:
        return np.unwrap(np.angle(rotate_arc(points - centre)))
    return arctangent(samples)


def _without_outliers(points: Points) -> Points:
    # A start-up transient or a movement lies far out, and would own a least-squares fit.
    distances = np.abs(points - complex(np.median(points.real), np.median(points.imag)))
    return np.asarray(points[distances <= 2 * np.quantile(distances, 0.9)])


def _principal_direction(points: Points) -> complex:
    return complex(np.exp(0.5j * np.angle(np.mean((points - points.mean()) ** 2))))


def _centre_at_radius(points: Points, centre: complex, radius: float) -> complex:
    # A short arc fixes its direction far better than its radius, so the windows share one.
    for _ in range(10):
        centre = complex(np.mean(points - radius * np.exp(1j * np.angle(points - centre))))
    return centre
