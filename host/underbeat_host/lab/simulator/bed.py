"""The simulator as `underbeat_host.api` offers it: signals and truth, with none of the model's parts."""

from collections.abc import Mapping

from numpy.typing import ArrayLike

from underbeat_host.lab.readers import Recording, ReferenceKind, WaveformReference
from underbeat_host.lab.simulator import simulation
from underbeat_host.lab.simulator.truth import Truth
from underbeat_protocol.settings import Settings


class SimulatedBed:
    """The result of `simulate`. Its signals are made when they are read, and are the same each time.

    Example:
        >>> from underbeat_host import api
        >>> bed = api.simulate("infant", duration_s=10)
        >>> bed.recording.read().shape, bed.ecg().sample_rate_hz, bed.settings.profile.value
        ((1000, 2), 250.0, 'infant')
    """

    def __init__(self, model: simulation.Simulation) -> None:
        self._model = model

    @property
    def recording(self) -> Recording:
        """The radar's I/Q, in ADC counts."""
        model = self._model
        return Recording(model.front_end, model.blocks, estimated_duration_s=model.duration_s, simulated=True)

    @property
    def settings(self) -> Settings:
        """The defaults for this kind of sleeper."""
        return self._model.settings

    @property
    def truth(self) -> Truth:
        """What a perfect monitor would report."""
        return self._model.truth

    def ecg(self) -> WaveformReference:
        """The sleeper's ECG in millivolts, on the radar's clock."""
        return WaveformReference(ReferenceKind.ECG, self._model.ecg(), simulation.ECG_RATE_HZ)


def simulate(
    scene: str,
    *,
    seed: int = 0,
    duration_s: float | None = None,
    sample_rate_hz: float = 100,
    carrier_ghz: float = 24,
    body: Mapping[str, float] | None = None,
    radar: Mapping[str, float] | None = None,
    beat_times_s: ArrayLike | None = None,
) -> SimulatedBed:
    """Simulate a sleeper and a radar, with the true values beside the signal.

    Args:
        scene: What happens, such as `adult` or `turn-over`. `underbeat simulate --help` lists the scenes.
        seed: Chooses a random body and radar. The same seed gives the same ones.
        duration_s: From 1 s to 7 days. By default, the scene's own length.
        sample_rate_hz: The radar's samples a second, 20 to 2000.
        carrier_ghz: The radar's frequency.
        body: Values to use in place of random ones, such as `{"heart_rate_bpm": 48}`. See docs/simulator.md.
        radar: The same for the radar, such as `{"adc_bits": 10}`.
        beat_times_s: Rising times of heartbeats, to use in place of the modelled rhythm.

    Raises:
        UnderbeatError: If a name is unknown, or a value is out of range.

    Example:
        >>> from underbeat_host import api
        >>> bed = api.simulate("adult", seed=1, duration_s=60, body={"heart_rate_bpm": 48})
        >>> 44 < len(bed.truth.beat_times_s) < 52
        True
    """
    return SimulatedBed(
        simulation.simulate(
            scene,
            seed,
            duration_s,
            sample_rate_hz,
            carrier_ghz=carrier_ghz,
            body=body,
            radar=radar,
            beat_times_s=beat_times_s,
        )
    )
