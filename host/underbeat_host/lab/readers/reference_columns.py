"""Which column of a table is the reference, and of what kind. Names decide; without them, only clear contents do."""

import re

import numpy as np

from underbeat_edge.pipeline import Samples
from underbeat_edge.recording.names import iq_pairs, is_phase, is_time, plain_words, unit_of, words
from underbeat_edge.recording.series import find_time, is_rising
from underbeat_edge.recording.table import ColumnChoice, Content, Table
from underbeat_host.lab.readers.reference_types import ReferenceKind
from underbeat_protocol.errors import UnderbeatError

BEAT_STEPS_S = (0.2, 3.0)
HEART_RATES_BPM = (20.0, 300.0)
_LEAD = re.compile(r"(lead|ml)?(i|ii|iii)|av[rlf]|(v|mcl|lead)[1-6]")
_RADAR_WORDS = {"radar", "displacement", "range"}
_BREATHING_WORDS = {"resp", "respiration", "respiratory", "breath", "breathing", "rsp", "rip", "pzt", "belt"}
_BELT_WORDS = _BREATHING_WORDS | {"thor", "thorax", "thoracic", "abd", "abdo"}
_KIND_WORDS = {  # the first that fits wins, since `ecg_rr` holds intervals and `beat_rate` rates
    ReferenceKind.RR: {"rr", "rri", "ibi", "nn", "nni", "ppi", "interval", "intervals"},
    ReferenceKind.RATES: {"hr", "heartrate", "bpm", "rate", "pulserate"},
    ReferenceKind.BEATS: {"beat", "beats", "peak", "peaks", "rpeak", "rpeaks", "qrs"},
    ReferenceKind.ECG: {"ecg", "ekg", "ecgbit"},
    ReferenceKind.PPG: {"ppg", "pleth", "bvp"},
}


class NoReferenceError(UnderbeatError):
    """No column is clearly a reference."""


def find_belt(table: Table, beside: int) -> int | None:
    """The first column that is named as a breathing waveform."""
    for place, column in enumerate(table.columns):
        found = set(words(column.name))
        is_waveform = not found & {"rate", "bpm", "rpm", "interval"} and not is_time(column.name)
        if place != beside and found & _BELT_WORDS and is_waveform and column.content is Content.NUMBERS:
            return place
    return None


def choose_reference(
    table: Table,
    kind: ReferenceKind | None,
    column: ColumnChoice | None,
    time_column: ColumnChoice | None,
    rate_given: bool,
) -> tuple[int, ReferenceKind]:
    """The reference's column and kind, as far as the user has not chosen them."""
    if column is not None:
        place = table.find(column)
        kind = kind or _named_kind(table, place)
        return place, kind or _kind_by_contents(table, place, time_column, rate_given)

    radar = _radar_places(table)
    usable = [p for p, found in enumerate(table.columns) if p not in radar and found.content is not Content.TEXT]
    order = (ReferenceKind.ECG, ReferenceKind.PPG, ReferenceKind.BEATS, ReferenceKind.RR, ReferenceKind.RATES)
    for wanted in [kind] if kind else order:
        places = [place for place in usable if _named_kind(table, place) is wanted]
        if kind is None:
            places = [place for place in places if _could_be(wanted, table, place)]
        if places:
            return _best(table, places, wanted), wanted

    time_place = find_time(table, choice=time_column)
    belt = find_belt(table, -1)
    rest = [
        place
        for place in usable
        if place not in (time_place, belt) and not is_time(table.columns[place].name)
        if table.columns[place].content is Content.NUMBERS and not _is_counter(table, place)
    ]
    if time_place is not None and (kind is ReferenceKind.BEATS or not (kind or rest or radar or belt is not None)):
        return time_place, ReferenceKind.BEATS
    if len(rest) == 1:
        return rest[0], kind or _kind_by_contents(table, rest[0], time_column, rate_given)
    raise NoReferenceError(
        f"no column is named as an ECG, a PPG, beats, RR intervals or heart rates among {table.listing()}; "
        "choose with --reference-column"
    )


def interval_unit_s(intervals: Samples) -> float | None:
    """Seconds or milliseconds, whichever makes these the intervals of a heart."""
    known = intervals[intervals > 0]
    middle = float(np.median(known)) if len(known) else 0
    return next((size for size in (1.0, 1e-3) if BEAT_STEPS_S[0] <= middle * size <= BEAT_STEPS_S[1]), None)


def _named_kind(table: Table, place: int) -> ReferenceKind | None:
    """The kind of reference that a column's name tells."""
    name = table.columns[place].name
    found = set(words(name))
    if found == {"pulse"}:  # an oximeter's rate, or its waveform
        time_place = find_time(table, place)
        return ReferenceKind.RATES if time_place is not None and _is_slow(table, time_place) else ReferenceKind.PPG
    if found & _BREATHING_WORDS or found & {"sampling", "frame"}:
        return None
    if words(name)[:2] == ("r", "r"):
        return ReferenceKind.RR
    kind = next((kind for kind, telling in _KIND_WORDS.items() if found & telling), None)
    if is_time(name) and kind is not ReferenceKind.BEATS:
        return None
    lead = "".join(word for word in words(name) if word not in ("mv", "uv"))
    return ReferenceKind.ECG if kind is None and _LEAD.fullmatch(lead) else kind


def _radar_places(table: Table) -> set[int]:
    names = [column.name for column in table.columns]
    paired = {place for pair in iq_pairs(names) for place in pair}
    return paired | {place for place, name in enumerate(names) if is_phase(name) or _RADAR_WORDS & set(words(name))}


def _could_be(kind: ReferenceKind, table: Table, place: int) -> bool:
    if kind is ReferenceKind.RR:  # on a ward monitor, RR is the respiratory rate
        return interval_unit_s(table.head(place)) is not None
    if kind is ReferenceKind.BEATS:  # rather than their numbers or labels
        return is_rising(table.head(place)) and not _is_counter(table, place)
    return True


def _is_counter(table: Table, place: int) -> bool:
    name = table.columns[place].name
    if len(table.columns) == 1:
        return False
    steps = np.diff(table.head(place, 64))
    return bool(len(steps) and (steps == 1).all() and not is_time(name) and unit_of(name) is None)


def _best(table: Table, places: list[int], kind: ReferenceKind) -> int:
    if kind in (ReferenceKind.ECG, ReferenceKind.PPG):  # any lead has the same beats, and II the tallest
        second = [p for p in places if re.search(r"(^|ml|lead|ecg)ii$|lead2", "".join(words(table.columns[p].name)))]
        return (second or places)[0]
    lengths = [len(plain_words(table.columns[place].name)) for place in places]
    if lengths.count(min(lengths)) > 1:
        raise UnderbeatError(f"more than one reference: {table.listing(places)}; choose with --reference-column")
    return places[lengths.index(min(lengths))]


def _kind_by_contents(table: Table, place: int, time_column: ColumnChoice | None, rate_given: bool) -> ReferenceKind:
    values = table.head(place)
    values = values[np.isfinite(values)]
    column, time_place = table.columns[place], find_time(table, place, time_column)
    if column.content is Content.STAMPS or (len(values) > 2 and np.mean(np.diff(values) > 0) > 0.98):
        return ReferenceKind.BEATS
    slow = time_place is not None and _is_slow(table, time_place)
    if slow and _are_rates(values):
        return ReferenceKind.RATES
    timed = rate_given or column.sample_rate_hz is not None or time_place is not None
    if timed and not (slow and _are_intervals(values)):
        return ReferenceKind.ECG
    if _are_intervals(values):
        return ReferenceKind.RR
    raise UnderbeatError(
        f"cannot tell what {table.label(place)} holds; give --reference-rate for an ECG, or --reference-kind"
    )


def _is_slow(table: Table, time_place: int) -> bool:
    """Whether rows may be as far apart as beats; without a unit, a step of 4 may be seconds."""
    times = table.head(time_place, 4096)
    times = times[np.isfinite(times)]
    unit_s = {"ms": 1e-3, "us": 1e-6, "ns": 1e-9}.get(table.columns[time_place].known_unit or "", 1.0)
    return len(times) > 1 and abs(times[-1] - times[0]) / (len(times) - 1) * unit_s >= BEAT_STEPS_S[0]


def _is_spiky(values: Samples, floor: float = 0) -> bool:
    steps = np.abs(np.diff(values))
    return len(steps) > 0 and bool(np.quantile(steps, 0.99) > 12 * max(float(np.median(steps)), floor))


def _are_rates(values: Samples) -> bool:
    reported = values[values != 0]
    in_range = len(reported) > 0 and HEART_RATES_BPM[0] <= reported.min() and np.median(reported) <= 220
    return bool(in_range) and not _is_spiky(reported, floor=1)


def _are_intervals(values: Samples) -> bool:
    """An ECG in counts or volts can lie in the range of intervals too, but it has spikes, and a PPG is smooth."""
    if len(values) < 3 or values.min() <= 0 or interval_unit_s(values) is None or _is_spiky(values):
        return False
    steps = np.diff(values)
    return bool(np.dot(steps[1:], steps[:-1]) <= 0.9 * np.dot(steps, steps))
