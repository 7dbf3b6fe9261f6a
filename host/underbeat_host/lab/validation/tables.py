"""Measures as rows of text, the same for a terminal and a page."""

from underbeat_host.common.tables import Table, number, percent
from underbeat_host.lab.validation.measures import BeatAgreement, Measures, RateAgreement

_HRV_NAMES = {"sdnn_ms": "SDNN (ms)", "rmssd_ms": "RMSSD (ms)", "pnn50_percent": "pNN50 (%)", "lf_hf": "LF/HF"}


def measure_tables(measures: Measures) -> list[Table]:
    """Whichever tables have something to show."""
    if not measures.heart_rate.scored_seconds:
        return []
    tables = [_rate_table("Heart rate", measures.heart_rate, "bpm")]
    if measures.beats:
        tables.append(_beat_table(measures.beats))
    rows = [
        [_HRV_NAMES[name], number(each.radar), number(each.reference), number(each.mae), str(each.windows)]
        for name, each in measures.hrv.items()
        if each.radar is not None or each.reference is not None
    ]
    if rows:
        tables.append(Table(["Variability", "Radar", "Reference", "MAE", "Windows"], rows))
    if measures.breathing_rate:
        tables.append(_rate_table("Breathing rate", measures.breathing_rate, "/min"))
    if measures.silent_seconds:
        rows = [
            [name.replace("_", " ").capitalize(), str(seconds)] for name, seconds in measures.silent_seconds.items()
        ]
        tables.append(Table(["No rate because", "Seconds"], rows))
    return tables


def _rate_table(name: str, rates: RateAgreement, unit: str) -> Table:
    rows = [
        ["Coverage", f"{percent(rates.coverage)} of {rates.scored_seconds} s"],
        ["Mean absolute error", number(rates.mae_bpm, 2, unit)],
        ["RMSE", number(rates.rmse_bpm, 2, unit)],
        ["Mean relative error", percent(rates.relative_error, 2)],
        ["Within 2 %", percent(rates.within_2_percent)],
        [f"Within 5 {unit}", percent(rates.within_5_bpm)],
        [f"Over 10 {unit} off", percent(rates.over_10_bpm)],
        ["95th percentile", number(rates.p95_error_bpm, 2, unit)],
        ["Correlation", number(rates.correlation, 3)],
        ["Bias", number(rates.bias_bpm, 2, unit)],
        ["Limits of agreement", f"{number(rates.lower_limit_bpm)} to {number(rates.upper_limit_bpm, 2, unit)}"],
    ]
    return Table([name, ""], rows if rates.compared_seconds else rows[:1])


def _beat_table(beats: BeatAgreement) -> Table:
    mean_unknown = beats.paired and beats.r_to_radar_mean_ms is None
    rows = [
        ["In the reference", str(beats.reference_beats)],
        ["Paired", str(beats.paired)],
        ["Missed", str(beats.missed)],
        ["Extra", str(beats.extra)],
        ["F1", number(beats.f1, 3)],
        ["Coverage of normal intervals", percent(beats.interval_coverage)],
        ["Interval RMSE", number(beats.interval_rmse_ms, 1, "ms")],
        ["Median interval error", number(beats.interval_median_error_ms, 1, "ms")],
        ["Mean relative error", percent(beats.interval_relative_error, 2)],
        ["R to radar, mean", "unknown" if mean_unknown else number(beats.r_to_radar_mean_ms, 1, "ms")],
        ["R to radar, SD", number(beats.r_to_radar_sd_ms, 1, "ms")],
    ]
    if beats.abnormal_intervals_given:
        rows.append(["Intervals given that are not normal", str(beats.abnormal_intervals_given)])
    return Table(["Beats", ""], rows if beats.radar_beats else rows[:3])
