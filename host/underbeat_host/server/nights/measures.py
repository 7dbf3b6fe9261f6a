"""The figures of a night: what people call them, and when one counts as a departure."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Kind:
    """One figure. The limits are our own choice, and no study has tested them."""

    key: str
    title: str
    unit: str  # "s" is shown as hours and minutes
    decimals: int
    meaning: str
    least_change: float = 0  # a smaller departure is never marked
    least_relative_change: float = 0
    is_total: bool = False  # grows with the time watched, so only a nearly whole night can be compared

    def number(self, value: float) -> str:
        return show_duration(value) if self.unit == "s" else f"{value:.{self.decimals}f}"

    def show(self, value: float | None) -> str:
        """With its unit."""
        if value is None:
            return "unknown"
        return self.number(value) if self.unit == "s" else f"{self.number(value)} {self.unit}".strip()


KINDS = (
    Kind("time_in_bed_s", "Time in bed", "s", 0, "Resting or moving in bed.", 7200, is_total=True),
    Kind("exits", "Exits", "", 0, "Out of bed for 30 s or more, and back.", 2, is_total=True),
    Kind("restless_s", "Restless time", "s", 0, "Moving in bed.", 600, 0.5, is_total=True),
    Kind("pauses_per_hour", "Breathing pauses", "an hour", 1, "Counted over the rest that could be measured.", 3),
    Kind("breathing_rate_bpm", "Breathing rate", "a minute", 1, "The median over the night's minutes.", 2, 0.1),
    Kind("resting_heart_rate_bpm", "Resting heart rate", "bpm", 0, "The median over the night's minutes.", 5, 0.07),
    Kind("lowest_heart_rate_bpm", "Lowest heart rate", "bpm", 0, "The lowest level held for minutes.", 5, 0.07),
    Kind("sdnn_ms", "SDNN", "ms", 0, "Spread of the beat intervals in five minutes.", 5, 0.25),
    Kind("rmssd_ms", "RMSSD", "ms", 0, "Change from one beat interval to the next.", 5, 0.25),
    Kind("lf_hf", "LF/HF", "", 2, "Slow against quick variation of the intervals.", 0.2, 0.4),
)


def show_duration(seconds: float) -> str:
    """As in `7 h 05 min`."""
    if 0 < seconds < 60:
        return f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes:02} min" if hours else f"{minutes} min"
