"""Run the circuit in ngspice."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from tools.circuit.design import COUPLING_KIND, SUPPLY_V, op_amps, passives
from underbeat_host.common.arrays import Floats

# Our own model of an MCP6002: a gain of 112 dB, a gain-bandwidth product of 1 MHz, and an output that stops 25 mV
# short of each rail. The input offset is a parameter.
_OP_AMP = """\
.subckt opamp plus minus out vdd
Bgain 0 inner I = 1e-3 * (V(plus) - V(minus) + {offset_v})
Rgain inner 0 400Meg
Cpole inner 0 160p
Bclamp inner 0 I = 10 * (uramp(V(inner) - V(vdd) + 0.025) - uramp(0.025 - V(inner)))
Eout driven 0 inner 0 1
Rout driven out 10
.ends"""
_LARGEST_OFFSET_V = 4.5e-3
_FILM_LEAKAGE_S = 2500  # insulation resistance times capacitance, for a cheap polyester capacitor


def netlist(gain: int, offset_sign: int = 1) -> list[str]:
    """The circuit behind an ideal regulator. The module's outputs are the nets i_in and q_in."""
    lines = ["Underbeat's amplifier", _OP_AMP.format(offset_v=offset_sign * _LARGEST_OFFSET_V)]
    lines += ["Vusb v5 0 5", f"Vregulator vdd 0 {SUPPLY_V}"]
    for part in passives(gain):
        if part.value is not None:
            lines.append(f"{part.name} {' '.join(part.nets)} {part.value:g}")
            if part.kind == COUPLING_KIND:
                lines.append(f"Rleak{part.name} {' '.join(part.nets)} {_FILM_LEAKAGE_S / part.value:g}")
    return lines + [f"X{amp.name} {amp.plus} {amp.minus} {amp.out} vdd opamp" for amp in op_amps()]


def resting_levels_v(gain: int, offset_sign: int) -> Floats:
    """Rows of the module's offset, from -0.2 to 2.5 V, and the settled outputs for I and Q."""
    lines = [*netlist(gain, offset_sign), "Vi i_in 0 0", "Eq q_in 0 i_in 0 1"]
    return _run(lines, "dc Vi -0.2 2.5 0.1", "v(i_adc) v(q_adc)")


def frequency_response(gain: int) -> Floats:
    """Rows of a frequency in hertz and the gain of I at it."""
    lines = [*netlist(gain), "Vi i_in 0 DC 1 AC 1", "Vq q_in 0 1"]
    return _run(lines, "ac dec 20 0.001 1000", "mag(v(i_adc))")


def settling_time_s(gain: int, offset_v: float) -> float:
    """From switching on with empty capacitors until I stays within a tenth of the supply of its final level."""
    lines = [*netlist(gain), f"Vi i_in 0 {offset_v}", f"Vq q_in 0 {offset_v}"]
    time_s, level_v = _run(lines, "tran 0.1 400 uic", "v(i_adc)").T
    return float(time_s[np.abs(level_v - level_v[-1]) > SUPPLY_V / 10].max(initial=0))


def amplify(gain: int, inputs_v: Floats, rate_hz: float) -> Floats:
    """The voltages at the converter for the module's I and Q, of shape (n, 2). The circuit starts settled."""
    time_s = np.arange(len(inputs_v)) / rate_hz
    # The settled state must be that of the mean, not that of wherever the first breath happens to begin.
    mean_v = inputs_v.mean(axis=0)
    lines = [
        *netlist(gain),
        f"Vi i_in i_signal {mean_v[0]:.12g}",
        f"Vq q_in q_signal {mean_v[1]:.12g}",
        "Amodule %v([i_signal q_signal]) module",
        '.model module filesource (file="input.txt" amploffset=[0 0] amplscale=[1 1])',
    ]
    signal = np.column_stack([time_s, (inputs_v - mean_v) * (time_s > 0)[:, None]])
    rows = _run(lines, f"tran {1 / rate_hz} {time_s[-1]} 0 {1 / rate_hz}", "v(i_adc) v(q_adc)", signal)
    return np.column_stack([np.interp(time_s, rows[:, 0], channel) for channel in rows[:, 1:].T])


def _run(lines: list[str], analysis: str, vectors: str, signal: Floats | None = None) -> Floats:
    control = [
        ".control",
        "set num_threads=1",
        "set wr_singlescale",
        "set numdgt=10",
        analysis,
        f"wrdata output.txt {vectors}",
        "quit",
    ]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "circuit.cir").write_text("\n".join([*lines, *control, ".endc", ".end", ""]))
        if signal is not None:
            np.savetxt(folder / "input.txt", signal, "%.10g")
        done = subprocess.run(["ngspice", "-b", "circuit.cir"], cwd=folder, capture_output=True, text=True, check=False)
        if done.returncode or "aborted" in done.stderr or not (folder / "output.txt").exists():
            raise RuntimeError(f"ngspice has failed:\n{done.stderr[-2000:]}")
        return np.loadtxt(folder / "output.txt")
