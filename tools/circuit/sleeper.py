"""A simulated sleeper through the simulated circuit, a Pico's converter and the node's pipeline."""

from dataclasses import dataclass

import numpy as np

from tools.circuit.design import SUPPLY_V
from tools.circuit.spice import amplify
from underbeat_edge.pipeline import Pipeline
from underbeat_host.common.arrays import Floats
from underbeat_host.lab.simulator import simulate
from underbeat_protocol.front_end import FrontEnd

FRONT_END = FrontEnd(100, carrier_ghz=24)
TOP_COUNT = 65535
_CONVERSIONS = 4  # for each sample; the Pico takes 16
_WARM_UP_S = 20
_OP_AMP_NOISE_V = 1e-6  # rms in 10 Hz
_CONVERTER_NOISE_V = 0.5e-3  # rms, of one sample
_RADIUS = 0.05  # of the simulator's I/Q circle, against its own converter's range
_MODULE = {"echo": _RADIUS, "offset_i": 0.0, "offset_q": 0.0, "adc_bits": 24.0}


@dataclass(frozen=True, slots=True)
class Measured:
    """What the converter gave, and the errors after the warm-up, with NaN where no rate was given."""

    counts: Floats
    heart_errors_bpm: Floats
    breathing_errors_bpm: Floats


def measure(gain: int, echo_v: float, offsets_v: tuple[float, float], seed: int, duration_s: int = 120) -> Measured:
    """`echo_v` is the radius of the I/Q circle at the module's outputs, and `offsets_v` is its centre."""
    rate_hz, rng = _CONVERSIONS * FRONT_END.sample_rate_hz, np.random.default_rng(seed)
    simulation = simulate("adult", seed, duration_s, rate_hz, radar=_MODULE)
    module_v = offsets_v + echo_v * (simulation.samples() / 2**24 - 0.5) / _RADIUS
    module_v += _OP_AMP_NOISE_V * np.sqrt(rate_hz / 2 / 10) * rng.standard_normal(module_v.shape)
    output_v = amplify(gain, module_v, rate_hz).reshape(-1, _CONVERSIONS, 2).mean(axis=1)
    output_v += _CONVERTER_NOISE_V * rng.standard_normal(output_v.shape)
    counts = np.clip(TOP_COUNT * output_v / SUPPLY_V, 0, TOP_COUNT).round()

    reports, truth = Pipeline(FRONT_END).feed(counts)[_WARM_UP_S:], simulation.truth
    time_s, heart_bpm, breathing_bpm = np.array(
        [(report.time_s, report.heart_rate_bpm, report.breathing_rate_bpm) for report in reports], float
    ).T
    return Measured(
        counts,
        np.abs(heart_bpm - np.interp(time_s, truth.time_s, truth.heart_rate_bpm)),
        np.abs(breathing_bpm - np.interp(time_s, truth.time_s, truth.breathing_rate_bpm)),
    )
