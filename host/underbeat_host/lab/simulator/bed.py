"""The simulator as `underbeat_host.api` offers it: signals and truth, with none of the model's parts."""

from collections.abc import Mapping

from numpy.typing import ArrayLike

from underbeat_host.lab.readers import Recording, ReferenceKind, WaveformReference
from underbeat_host.lab.simulator import simulation
from underbeat_host.lab.simulator.truth import Truth
from underbeat_protocol.settings import Settings


class SimulatedBed:
    """What `simulate` gives. Signals are made when they are read, and are the same each time."""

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
    """Set up a named scene. `body` and `radar` fix what the seed would draw, and `beat_times_s` drives the heart."""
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
