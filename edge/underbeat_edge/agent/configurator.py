"""Taking a config from the host: whole, or not at all."""

import logging
from typing import Any

from underbeat_edge.agent.meter import Meter
from underbeat_edge.agent.state import NodeState
from underbeat_edge.sources.base import Source
from underbeat_edge.sources.range_gate import check_gate, set_gate
from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.messages import Ack, as_text
from underbeat_protocol.settings import Settings

_log = logging.getLogger(__name__)


class Configurator:
    """Keeps the source, the meter and the state directory on the version that the host wants."""

    def __init__(
        self, state: NodeState, meter: Meter, *, allow_raw_streaming: bool, source: Source | None = None
    ) -> None:
        self.refused_version: int | None = None
        self.refusal = ""
        self._state, self._meter, self._source = state, meter, source
        self._allow_raw_streaming = allow_raw_streaming
        meter.streams_raw = allow_raw_streaming and state.settings.raw_streaming
        try:
            set_gate(source, state.settings.range_gate_m)
        except UnderbeatError as error:  # the radar was changed since the gate was set
            self._refuse(state.config_version, f"running without the range gate: {error}")
        _log.info("running %s", self._describe())

    def obey(self, ack: Ack) -> bool:
        """Act on the host's newest word. True asks for a `Status`, to fetch a version or to tell how it went."""
        before = self._state.config_version, self.refused_version
        if ack.settings is not None:
            self._apply(ack.wanted_version, ack.settings)
        if ack.wanted_version != self.refused_version:
            self.refused_version, self.refusal = None, ""
        self._meter.streams_raw = self._allow_raw_streaming and (ack.raw_wanted or self._state.settings.raw_streaming)
        after = self._state.config_version, self.refused_version
        return after != before or ack.wanted_version not in after

    def _apply(self, version: int, mapping: dict[str, Any]) -> None:
        try:
            settings = Settings.from_mapping(mapping)
            if settings.raw_streaming and not self._allow_raw_streaming:
                raise UnderbeatError("raw_streaming is forbidden by allow_raw_streaming in the node's own config")
            check_gate(self._source, settings.range_gate_m)
            if (version, settings) == (self._state.config_version, self._state.settings):
                return
            self._state.save_config(version, mapping, settings)
        except (UnderbeatError, OSError) as error:
            self._refuse(version, f"cannot keep it: {error.strerror}" if isinstance(error, OSError) else str(error))
            return
        set_gate(self._source, settings.range_gate_m)
        self._meter.configure(settings, version)
        self.refused_version, self.refusal = None, ""
        _log.info("applied %s", self._describe())

    def _refuse(self, version: int, refusal: str) -> None:
        if version != self.refused_version:
            _log.warning("refused config %d: %s", version, as_text(refusal))
        self.refused_version, self.refusal = version, as_text(refusal)

    def _describe(self) -> str:
        settings = self._state.settings
        shown = settings.to_mapping() | {
            "heart_band_bpm": "{}-{}".format(*settings.heart_limits_bpm),
            "breathing_band_bpm": "{}-{}".format(*settings.breathing_limits_bpm),
            "template": "pushed" if settings.template else "learned",
        }
        return f"config {self._state.config_version}: " + " ".join(f"{name}={value}" for name, value in shown.items())
