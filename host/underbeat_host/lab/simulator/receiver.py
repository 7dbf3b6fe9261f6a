"""From an echo to ADC counts."""

import numpy as np
from scipy import signal

from underbeat_host.common.arrays import Floats
from underbeat_host.lab.simulator.parameters import Radar
from underbeat_host.lab.simulator.room import Mains
from underbeat_host.lab.simulator.signals import Echo, low_pass_noise, phasor, wander
from underbeat_host.lab.simulator.timeline import ADC_FAULTS, Event, Schedule

_NOISE_BANDWIDTH_HZ = 50.0
_DEAD_COUNTS = 3  # from the rail


class Receiver:
    """Mixer, amplifier and ADC, block after block. The ADC takes point samples, so what is too fast aliases."""

    def __init__(
        self, radar: Radar, timeline: Schedule, duration_s: float, sample_rate_hz: float, rng: np.random.Generator
    ) -> None:
        self._radar = radar
        self._faults = {event: timeline.of(event) for event in ADC_FAULTS}
        self._rng, mains_rng, *channel_rngs = rng.spawn(4)
        self._mains = Mains(mains_rng, duration_s)
        self._drift = [(wander(each, duration_s, 1800), wander(each, duration_s, 90)) for each in channel_rngs]
        self._flicker = [low_pass_noise(each, sample_rate_hz, 0.2) for each in channel_rngs]
        self._white = radar.noise * np.sqrt(sample_rate_hz / 2 / _NOISE_BANDWIDTH_HZ)
        self._top_count = 2 ** round(radar.adc_bits) - 1
        self._railed_channel, self._rail = int(rng.integers(2)), int(rng.integers(2)) * self._top_count
        self._sections = _amplifier(radar, sample_rate_hz)
        self._state: Floats | None = None
        self._last: Floats | None = None

    def sample(self, time_s: Floats, echo: Echo) -> Floats:
        """Counts of shape (n, 2); NaN where the ADC is silent."""
        radar = self._radar
        echo = echo * phasor(radar.operating_point_rad + radar.operating_point_drift_rad_s * time_s)
        skew_rad = radar.phase_imbalance_rad
        quadrature = radar.gain_imbalance * (echo.imag * np.cos(skew_rad) + echo.real * np.sin(skew_rad))
        levels = np.array([echo.real, quadrature]) + self._white * self._rng.standard_normal((2, len(time_s)))
        every_second_s = np.arange(np.floor(time_s[0]), time_s[-1] + 1)
        for channel, (slow, quick), flicker in zip(levels, self._drift, self._flicker, strict=True):
            drift = radar.drift * (slow.at(every_second_s) + 0.05 * quick.at(every_second_s))
            channel += np.interp(time_s, every_second_s, drift) + radar.flicker * flicker.take(len(time_s))
        levels = self._amplify(levels)
        if radar.mains_hum:  # picked up on the wires to the ADC, behind any filter
            hum = radar.mains_hum * self._mains.render(time_s)
            levels += [hum.real, hum.imag]
        # AC coupling removes the mixer's offset, and leaves the amplifier's small one.
        offset = np.array([[radar.offset_i], [radar.offset_q]]) * (0.1 if radar.high_pass_hz else 1)
        counts = self._top_count * (0.5 + offset + radar.echo * levels)
        counts += radar.adc_noise_counts * self._rng.standard_normal(counts.shape, np.float32)
        return self._break(time_s, np.ascontiguousarray(np.clip(np.rint(counts), 0, self._top_count).T))

    def _amplify(self, levels: Floats) -> Floats:
        if not len(self._sections):
            return levels
        if self._state is None:  # switched on long before the scene
            self._state = signal.sosfilt_zi(self._sections)[:, None, :] * levels[None, :, :1]
        filtered, self._state = signal.sosfilt(self._sections, levels, zi=self._state)
        return np.asarray(filtered)

    def _break(self, time_s: Floats, counts: Floats) -> Floats:
        for event, spans in self._faults.items():
            for span in spans.near(time_s):
                first, last = np.searchsorted(time_s, span)
                if event is Event.FROZEN:
                    held = self._last if first == 0 and self._last is not None else counts[max(first - 1, 0)]
                    counts[first:last] = held
                elif event is Event.RAILED:
                    counts[first:last, self._railed_channel] = self._rail
                elif event is Event.DEAD:
                    from_rail = abs(np.rint(self._rng.normal(_DEAD_COUNTS, 1, last - first)))
                    counts[first:last, self._railed_channel] = abs(self._rail - from_rail)
                else:
                    counts[first:last] = np.nan
        self._last = counts[-1].copy()
        return counts


def _amplifier(radar: Radar, sample_rate_hz: float) -> Floats:
    """One RC pole for plain AC coupling; a board with a low-pass has two stages, each with both poles."""
    stage = []
    if radar.high_pass_hz:
        stage.append(signal.butter(1, radar.high_pass_hz, "highpass", fs=sample_rate_hz, output="sos"))
    if 0 < radar.low_pass_hz < sample_rate_hz / 2:
        stage.append(signal.butter(1, radar.low_pass_hz, fs=sample_rate_hz, output="sos"))
    return np.array(stage * (2 if radar.low_pass_hz else 1)).reshape(-1, 6)
