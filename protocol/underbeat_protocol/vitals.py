"""What the core reports each second."""

from dataclasses import dataclass
from enum import StrEnum

MAX_BEATS_PER_REPORT = 5


class State(StrEnum):
    """What is happening in the bed. The order is that of the core's codes and the wire's: only append."""

    STARTING = "starting"
    EMPTY = "empty"
    MOVING = "moving"
    RESTING = "resting"
    FAULT = "fault"


class Reason(StrEnum):
    """Why there is no heart rate. Codes count from 1 in this order, with 0 for none: only append."""

    WARMING_UP = "warming_up"  # too little still signal since the start, a movement or a fault
    NO_ONE = "no_one"  # nothing but noise
    MOVEMENT = "movement"
    WEAK_SIGNAL = "weak_signal"  # no heartbeat stands out of the noise
    AMBIGUOUS = "ambiguous"  # two rates fit about as well
    INTERFERENCE = "interference"  # only a machine's rhythm
    NO_SAMPLES = "no_samples"  # a gap, NaNs or a silent front-end
    FROZEN = "frozen"  # every channel repeats one value
    RAILED = "railed"  # a channel is stuck or dead
    BELOW_RANGE = "below_range"  # the heart beats more slowly than the profile's band
    ABOVE_RANGE = "above_range"  # or faster


@dataclass(frozen=True, slots=True)
class Beat:
    """One heartbeat, to the millisecond."""

    time_s: float  # on the clock of `Vitals.time_s`, and at most 3 s before the report that carries it
    interval_ms: int | None  # since the beat before; None unless both are trusted


@dataclass(frozen=True, slots=True)
class Vitals:
    """One second's report. What is not known is None, never 0 and never the last value."""

    time_s: int  # seconds of signal since the pipeline started; the first report has 1
    state: State
    heart_rate_bpm: float | None = None  # mean over the window before `time_s`, in steps of 0.01
    breathing_rate_bpm: float | None = None  # in steps of 0.01
    confidence: float = 0.0  # in the heart rate: 0 to 1 in steps of 0.01; it ranks errors and is no probability
    reason: Reason | None = None  # set exactly when there is no heart rate
    signal_quality: float = 0.0  # how far the heartbeat stands out of the noise: 0 to 1 in steps of 0.01
    breathing_pause_s: int = 0  # how long the current pause has lasted, up to 255; 0 outside a pause
    displacement_mm: float | None = (
        None  # peak to peak over 10 s, in steps of 0.001 up to 65.535, if the scale is known
    )
    beats: tuple[Beat, ...] = ()
    activity: float | None = None  # movement as a multiple of the resting level, in steps of 0.1 from 0.1 to 6553.5
    irregular: bool | None = None  # whether the recent beats are uneven; None from a node or method that cannot tell
