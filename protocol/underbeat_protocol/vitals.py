"""What the core reports each second."""

from dataclasses import dataclass
from enum import StrEnum

MAX_BEATS_PER_REPORT = 5


class State(StrEnum):
    """What is happening in the bed.

    `RESTING` is someone who lies still, `MOVING` someone who moves, and `EMPTY` nobody. `FAULT` means that the radar
    gives no usable samples. `STARTING` means that none of these is certain yet.

    Example:
        >>> from underbeat_host import api
        >>> api.State("resting") is api.State.RESTING
        True
    """

    # The order is that of the codes in the core and on the wire, so only append.
    STARTING = "starting"
    EMPTY = "empty"
    MOVING = "moving"
    RESTING = "resting"
    FAULT = "fault"


class Reason(StrEnum):
    """Why a report has no heart rate.

    Attributes:
        WARMING_UP: There has been too little still signal since the start, a movement or a fault.
        NO_ONE: There is only noise.
        MOVEMENT: The sleeper is moving.
        WEAK_SIGNAL: No heartbeat stands out of the noise.
        AMBIGUOUS: Two rates fit about equally well.
        INTERFERENCE: There is only a machine's rhythm, such as a fan's.
        NO_SAMPLES: Samples were lost.
        FROZEN: Every channel repeats one value.
        RAILED: One channel is stuck or dead.
        BELOW_RANGE: The heart beats more slowly than the profile allows.
        ABOVE_RANGE: The heart beats faster than the profile allows.

    Example:
        >>> from underbeat_host import api
        >>> lost_samples = [[float("nan")] * 2] * 300
        >>> api.Pipeline(api.FrontEnd(100)).feed(lost_samples)[0].reason is api.Reason.NO_SAMPLES
        True
    """

    # The codes count from 1 in this order, with 0 for none, so only append.
    WARMING_UP = "warming_up"
    NO_ONE = "no_one"
    MOVEMENT = "movement"
    WEAK_SIGNAL = "weak_signal"
    AMBIGUOUS = "ambiguous"
    INTERFERENCE = "interference"
    NO_SAMPLES = "no_samples"
    FROZEN = "frozen"
    RAILED = "railed"
    BELOW_RANGE = "below_range"
    ABOVE_RANGE = "above_range"


@dataclass(frozen=True, slots=True)
class Beat:
    """One heartbeat.

    Attributes:
        time_s: Seconds from the first sample, to the millisecond. It is at most 3 s before the report that carries it.
        interval_ms: The time since the beat before. It is None unless both beats are trusted, and it is None for
            ectopic beats and for beats in fibrillation.

    Example:
        >>> from underbeat_host import api
        >>> recording = api.simulate("adult", duration_s=40).recording
        >>> beats = api.analyze(recording.read(), recording.front_end).beats
        >>> all(600 < beat.interval_ms < 1400 for beat in beats if beat.interval_ms is not None)
        True
    """

    time_s: float
    interval_ms: int | None


@dataclass(frozen=True, slots=True)
class Vitals:
    """The report for one second. What is not known is None, never 0 and never the last value.

    Attributes:
        time_s: Seconds of signal since the pipeline started. The first report has 1.
        state: What is happening in the bed.
        heart_rate_bpm: Beats a minute, as the mean over the window before `time_s`, in steps of 0.01.
        breathing_rate_bpm: Breaths a minute, in steps of 0.01.
        confidence: Confidence in the heart rate, from 0 to 1 in steps of 0.01. It is not a probability.
        reason: Why there is no heart rate, or None if there is one.
        signal_quality: How far the heartbeat stands out of the noise, from 0 to 1 in steps of 0.01.
        breathing_pause_s: How long the current pause has lasted, up to 255 s. It is 0 outside a pause.
        displacement_mm: Chest motion from peak to peak over 10 s, if its scale is known. Up to 65.535, in
            steps of 0.001.
        beats: The heartbeats that were found in this second.
        activity: Movement as a multiple of the resting level, from 0.1 to 6553.5 in steps of 0.1.
        irregular: Whether the recent beats are uneven. It is None from a node or a method that cannot tell.

    Example:
        >>> from underbeat_host import api
        >>> recording = api.simulate("adult", duration_s=40).recording
        >>> last = api.Pipeline(recording.front_end).feed(recording.read())[-1]
        >>> last.time_s, last.state.value, last.reason
        (40, 'resting', None)
    """

    time_s: int
    state: State
    heart_rate_bpm: float | None = None
    breathing_rate_bpm: float | None = None
    confidence: float = 0.0
    reason: Reason | None = None
    signal_quality: float = 0.0
    breathing_pause_s: int = 0
    displacement_mm: float | None = None
    beats: tuple[Beat, ...] = ()
    activity: float | None = None
    irregular: bool | None = None
