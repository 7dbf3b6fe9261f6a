"""The named scenes."""

import math
from dataclasses import dataclass, field

from underbeat_host.lab.simulator.parameters import Choices
from underbeat_host.lab.simulator.rhythms import RateSteps
from underbeat_host.lab.simulator.timeline import Episode, Event
from underbeat_protocol.settings import Profile

_HOUR_S = 3600


@dataclass(frozen=True, slots=True)
class Scene:
    """A recipe; the seed fills in what it leaves open."""

    summary: str
    duration_s: float = 180
    profile: Profile = Profile.ADULT  # the one to analyse it with
    body: Choices = field(default_factory=dict)
    radar: Choices = field(default_factory=dict)
    episodes: tuple[Episode, ...] = ()
    restless: bool = False  # the seed adds a night's episodes, over whatever duration is asked
    heart_steps: RateSteps = ()
    breathing_steps: RateSteps = ()
    partner_echo: float = 0.0  # against the sleeper's, in amplitude


_NOBODY = (Episode(Event.AWAY, -math.inf),)
_PAUSES_S = ((60, 75), (95, 115), (130, 145), (160, 190), (205, 220), (235, 255))
_INFANT: Choices = {
    "heart_rate_bpm": (110, 160),
    "heart_mm": (0.04, 0.15),
    "heart_sound_mm": (0.001, 0.005),
    "sinus_arrhythmia": (0.005, 0.025),
    "breathing_rate_bpm": (28, 55),
    "breathing_mm": (0.3, 1.2),
    "breath_variation": (0.08, 0.18),
    "sway_mm": (0.01, 0.04),
    "belly_echo": (0.1, 0.4),
}

SCENES = {
    "adult": Scene("an adult lies still"),
    "infant": Scene("an infant lies still", profile=Profile.INFANT, body=_INFANT),
    "ac-coupled": Scene(
        "an AC-coupled front-end with an 8 to 12 bit ADC",
        radar={"high_pass_hz": (0.1, 0.8), "echo": (0.15, 0.3), "adc_bits": (7.5, 12.5)},
    ),
    "analogue-board": Scene(
        "an amplifier that passes only 0.16-3.2 Hz",
        radar={"high_pass_hz": 0.16, "low_pass_hz": 3.2, "echo": (0.12, 0.25)},
    ),
    "clipping": Scene(
        "too much gain: the top of a breath clips",
        body={"breathing_mm": (4, 7)},
        radar={"high_pass_hz": 0.1, "echo": (0.5, 0.6)},
    ),
    "empty": Scene("an empty bed, with drift", 8 * _HOUR_S, episodes=_NOBODY),
    "fan": Scene("a ceiling fan in an empty room", 600, radar={"fan_echo": (0.05, 0.4)}, episodes=_NOBODY),
    "curtain": Scene("a curtain sways in an empty room", 600, radar={"curtain_echo": (0.03, 0.25)}, episodes=_NOBODY),
    "mains-hum": Scene("mains hum in an empty room", 600, radar={"mains_hum": (0.01, 0.1)}, episodes=_NOBODY),
    "bed-exit": Scene("out of bed from 90 s to 210 s", 300, episodes=(Episode(Event.AWAY, 90, 210),)),
    "frozen": Scene("the ADC repeats one value from 60 s to 100 s", episodes=(Episode(Event.FROZEN, 60, 100),)),
    "railed": Scene(
        "one channel is stuck at the ADC's limit from 60 s to 100 s", episodes=(Episode(Event.RAILED, 60, 100),)
    ),
    "dead-channel": Scene("one channel gives only noise from 60 s to 100 s", episodes=(Episode(Event.DEAD, 60, 100),)),
    "silent": Scene("no samples from 60 s to 100 s", episodes=(Episode(Event.SILENT, 60, 100),)),
    "harmonics": Scene(
        "deep, regular breaths with sharp corners, with harmonics stronger than the heartbeat",
        body={
            "breathing_mm": (8, 12),
            "breathing_rate_bpm": (15, 20),
            "breath_corners": (0.7, 1),
            "breath_variation": (0.01, 0.03),
            "heart_mm": (0.08, 0.15),
        },
    ),
    "slow-heart": Scene(
        "42 bpm, with a second wave nearly as tall as the first",
        body={"heart_rate_bpm": 42, "second_wave": (0.8, 0.95), "slow_variability": (0.01, 0.025)},
    ),
    "heart-steps": Scene(
        "60 bpm, 110 from 80 s, and 170 from 160 s",
        240,
        body={"heart_rate_bpm": 60, "slow_variability": (0.01, 0.025)},
        heart_steps=((80, 110), (160, 170)),
    ),
    "slow-breathing": Scene(
        "6 breaths a minute, with long rests between them",
        300,
        body={"breathing_rate_bpm": 6, "rest_share": (0.3, 0.45), "breath_variation": (0.03, 0.07)},
    ),
    "fast-breathing": Scene(
        "40 shallow breaths a minute",
        body={"breathing_rate_bpm": 40, "breathing_mm": (1, 3), "breath_variation": (0.03, 0.07)},
    ),
    "breathing-steps": Scene(
        "6, 10, 15, 22, 30 and 40 breaths a minute, 150 s each, with rests between breaths",
        900,
        body={"breathing_rate_bpm": 6, "rest_share": (0.2, 0.35), "breath_variation": (0.03, 0.07)},
        breathing_steps=((150, 10), (300, 15), (450, 22), (600, 30), (750, 40)),
    ),
    "breath-hold": Scene("no breath from 90 s to 120 s", episodes=(Episode(Event.HOLD, 90, 120),)),
    "repeated-pauses": Scene(
        "six pauses of 15 to 30 s, with 15 or 20 s of breathing between them",
        280,
        episodes=tuple(Episode(Event.HOLD, *span_s) for span_s in _PAUSES_S),
    ),
    "pause-after-turn": Scene(
        "a turn from 60 s to 66 s, and then no breath until 92 s",
        episodes=(Episode(Event.TURN, 60, 66), Episode(Event.HOLD, 67, 92)),
    ),
    "uneven-breathing": Scene("breaths whose length varies by 15 to 25 %", body={"breath_variation": (0.15, 0.25)}),
    "two-humps": Scene("each breath moves the chest twice", body={"second_hump": (0.3, 0.6)}),
    "no-pulse": Scene("breathing with no visible heartbeat", body={"heart_mm": 0, "heart_sound_mm": 0}),
    "faint-breathing": Scene(
        "breathing that moves the chest less than the heartbeat does",
        body={"breathing_mm": (0.15, 0.25), "heart_mm": (0.25, 0.35), "sway_mm": (0.003, 0.01)},
    ),
    "back": Scene(
        "seen from the back: 0.4 mm of breathing, 0.04 mm of heartbeat",
        body={"breathing_mm": 0.4, "heart_mm": 0.04, "heart_sound_mm": (0.001, 0.003), "sway_mm": (0.005, 0.02)},
    ),
    "operating-points": Scene(
        "a short arc drifts once around the I/Q circle",
        720,
        body={"breathing_mm": (0.8, 1.5)},
        radar={"operating_point_drift_rad_s": 2 * math.pi / 720},
    ),
    "turn-over": Scene("a turn from 90 s to 98 s, into a new posture", episodes=(Episode(Event.TURN, 90, 98),)),
    "tossing": Scene("a whole minute of movement, from 60 s", episodes=(Episode(Event.TURN, 60, 120),)),
    "partner": Scene("a partner whose echo is a quarter as strong", partner_echo=0.25),
    "partner-stays": Scene(
        "the sleeper leaves at 90 s, and the partner stays", 240, episodes=(Episode(Event.AWAY, 90),), partner_echo=0.25
    ),
    "irregular": Scene(
        "intervals with no pattern, as in atrial fibrillation",
        body={"heart_rate_bpm": (65, 95), "irregularity": (0.14, 0.22), "sinus_arrhythmia": 0},
    ),
    "ectopic": Scene("about one beat in ten comes early", body={"ectopic_share": (0.07, 0.14)}),
    "bigeminy": Scene("every other beat comes early", body={"heart_rate_bpm": (55, 90), "bigeminy": (0.25, 0.4)}),
    "fast-irregular": Scene(
        "intervals with no pattern, at 110 to 150 bpm",
        body={"heart_rate_bpm": (110, 150), "irregularity": (0.14, 0.22), "sinus_arrhythmia": 0},
    ),
    "smooth-pulse": Scene(
        "a smooth pulse whose second harmonic may be the stronger",
        body={
            "heart_rate_bpm": (40, 75),
            "smooth_harmonic": (0.2, 1.8),
            "slow_variability": (0.003, 0.03),
            "sinus_arrhythmia": (0, 0.02),
        },
    ),
    "below-range": Scene("an adult's heart at 22 to 33 bpm", body={"heart_rate_bpm": (22, 33)}),
    "above-range": Scene("an adult's heart at 195 to 255 bpm", body={"heart_rate_bpm": (195, 255)}),
    "infant-below-range": Scene(
        "an infant's heart at 40 to 72 bpm", profile=Profile.INFANT, body={**_INFANT, "heart_rate_bpm": (40, 72)}
    ),
    "infant-above-range": Scene(
        "an infant's heart at 235 to 255 bpm", profile=Profile.INFANT, body={**_INFANT, "heart_rate_bpm": (235, 255)}
    ),
    "night": Scene("a night with turns, fidgets, breathing pauses and trips out of bed", 8 * _HOUR_S, restless=True),
    "two-days": Scene("48 hours like that night, long enough for counters to wrap", 48 * _HOUR_S, restless=True),
}
