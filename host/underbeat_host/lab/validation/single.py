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
    """How well a recording agrees with its reference. The fields are named as the keys of the JSON result.

    Attributes:
        alignment: How the radar's clock relates to the reference's.
        heart_rate: The agreement of the heart rate.
        silent_seconds: The scored seconds without a heart rate, by reason.
        beats: The agreement of beats and intervals; None if the reference has only rates.
        hrv: The agreement of "sdnn_ms", "rmssd_ms", "pnn50_percent" and "lf_hf".
        breathing_rate: The agreement of the breathing rate; None without a belt.

    Example:
        >>> from underbeat_host import api
        >>> bed = api.simulate("adult", duration_s=60)
        >>> result = api.validate(bed.recording, bed.ecg(), offset_s=0, clock_ratio=1)
        >>> '"underbeat_validation": 1' in result.to_json()
        True
    """

    alignment: Alignment
    heart_rate: RateAgreement
    silent_seconds: dict[str, int]
    beats: BeatAgreement | None
    hrv: dict[str, HrvAgreement]
    breathing_rate: RateAgreement | None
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
    """Analyse a recording, align it with a reference, and measure how well the two agree.

    The clocks are related by: radar time = `clock_ratio` * reference time + `offset_s`.

    Args:
        recording: From `open_radar`, `open_samples` or `simulate`.
        reference: From `read_reference`, or built from arrays.
        settings: The analysis settings; by default those for an adult.
        method: One of `METHOD_NAMES`.
        offset_s: The offset in seconds. It is fitted if not given.
        clock_ratio: The ratio of the two clocks. It is fitted if not given.
        fallback_offset_s: The offset in seconds to assume if no fit is found.
        warm_up_s: The second at which scoring starts; by default 10 s after the first full window.

    Raises:
        UnderbeatError: There are no figures to give, for instance because the ECG is another person's.

    Example:
        >>> from underbeat_host import api
        >>> bed = api.simulate("adult", duration_s=60)
        >>> result = api.validate(bed.recording, bed.ecg(), offset_s=0, clock_ratio=1)
        >>> result.heart_rate.mae_bpm < 2
        True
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
        radar_notes=recording.notes(),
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
