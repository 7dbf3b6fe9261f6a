"""One recording against one reference, as `underbeat_host.api` offers it."""

from dataclasses import dataclass, field

from underbeat_host.lab.alignment.clocks import Alignment, ClockChoices, align
from underbeat_host.lab.alignment.track import RadarTrack
from underbeat_host.lab.analysis import CORE_METHOD, stream_vitals
from underbeat_host.lab.methods.registry import find_method
from underbeat_host.lab.readers import Recording, Reference
from underbeat_host.lab.reference.heart import prepare_reference
from underbeat_host.lab.validation.comparison import compare
from underbeat_host.lab.validation.measures import BeatAgreement, HrvAgreement, RateAgreement
from underbeat_host.lab.validation.study import Entry, Study, best_excerpt_start_s, cut_excerpt
from underbeat_protocol.errors import UnderbeatError
from underbeat_protocol.settings import Settings


@dataclass(frozen=True, slots=True, kw_only=True)
class Validation:
    """How well a recording agrees with its reference. The fields are named as the keys of the JSON result."""

    alignment: Alignment
    heart_rate: RateAgreement
    silent_seconds: dict[str, int]  # scored seconds without a rate, by reason
    beats: BeatAgreement | None  # None for a reference of rates
    hrv: dict[str, HrvAgreement]
    breathing_rate: RateAgreement | None  # None without a belt
    _study: Study = field(repr=False, compare=False)

    def to_json(self) -> str:
        """What `underbeat validate --json` writes."""
        return self._study.to_json().decode()

    def to_html(self) -> str:
        """What `underbeat validate --html` writes."""
        from underbeat_host.lab.validation.report import render_report  # Matplotlib is slow to import

        return render_report(self._study)


def validate(
    recording: Recording,
    reference: Reference,
    settings: Settings | None = None,
    *,
    method: str = CORE_METHOD,
    offset_s: float | None = None,
    clock_ratio: float | None = None,
    fallback_offset_s: float | None = None,
    warm_up_s: float | None = None,
) -> Validation:
    """Analyse a recording, fit what is not given of the clocks, and measure the agreement.

    Raises `UnderbeatError` where there are no figures to give, as for the ECG of someone else.
    """
    settings, method = settings or Settings(), find_method(method).name
    clocks = ClockChoices(offset_s=offset_s, clock_ratio=clock_ratio, fallback_offset_s=fallback_offset_s)
    heart = prepare_reference(reference)
    track = RadarTrack.from_vitals(stream_vitals(recording, settings, method), settings.window_s, recording.start)
    alignment = align(track, heart, clocks, recording)
    entry = Entry(
        name="The recording",
        reference_name="its reference",
        comparison=compare(track, heart, alignment, warm_up_s),
        excerpt=cut_excerpt(recording, best_excerpt_start_s(track)),
        simulated=recording.simulated,
    )
    if entry.problem:
        raise UnderbeatError(entry.problem)
    measures = entry.measures
    return Validation(
        alignment=alignment,
        heart_rate=measures.heart_rate,
        silent_seconds=measures.silent_seconds,
        beats=measures.beats,
        hrv=measures.hrv,
        breathing_rate=measures.breathing_rate,
        _study=Study([entry], method),
    )
