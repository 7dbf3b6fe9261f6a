"""The check of a front-end as words, tables and JSON."""

import msgspec
import numpy as np

from underbeat_host.common.tables import Table, number
from underbeat_host.lab.alignment.clocks import Basis
from underbeat_host.lab.wiener.check import COARSE_ERROR_MS, FINE_ERROR_MS, FrontEndCheck, Verdict
from underbeat_host.lab.wiener.model import Model

RESULT_VERSION = 1

_VERDICTS = {
    Verdict.YES: "Yes: this radar can measure heart-rate variability, RMSSD included.",
    Verdict.SDNN_ONLY: "In part: this radar can measure SDNN, but its timing noise will inflate RMSSD and pNN50.",
    Verdict.NO: "No: as placed here, this radar cannot measure heart-rate variability.",
}
_SOURCES = {
    "reference": "Reference",
    "radar": "Radar, 0.7-2 Hz",
    "static_model": "Static model",
    "refreshed_model": "Refreshed model",
    "wide_band": "Radar, wide band",
}


def describe_verdict(check: FrontEndCheck) -> list[str]:
    """The answer, then its grounds."""
    timing = check.timing
    low_hz, high_hz = timing.view.band_hz
    band = f"the {low_hz:g}-{high_hz:g} Hz {'envelope' if timing.view.envelope else 'band'}"
    sentences = [
        _VERDICTS[check.verdict],
        f"When the reference shows where each beat is, the radar measures {len(timing.interval_errors_ms)} intervals "
        f"with a median error of {timing.median_error_ms:.1f} ms. That is in {band}, which was the best one. "
        f"RMSSD needs {FINE_ERROR_MS:g} ms or less, and SDNN {COARSE_ERROR_MS:g} ms.",
    ]
    if check.verdict is not Verdict.YES and check.alignment.basis is not Basis.BEATS:
        sentences.append("The clocks were not fitted to beats. An offset that is over 0.3 s wrong could be the cause.")
    return sentences


def tables(check: FrontEndCheck) -> list[Table]:
    """How well the models fit, and the variability that each signal shows."""
    models = {"Static": check.static, "Refreshed every 5 min": check.refreshed}
    fit_rows = [[name, *map(number, _mean_fit(model).values())] for name, model in models.items()]
    variability_rows = [
        [_SOURCES[name], number(found.sdnn_ms, 1), number(found.rmssd_ms, 1)]
        for name, found in check.variability.items()
    ]
    return [
        Table(["Wiener model", "Correlation", "Residual", "Coherence"], fit_rows),
        Table(["Beats from", "SDNN (ms)", "RMSSD (ms)"], variability_rows),
    ]


def to_json(check: FrontEndCheck) -> bytes:
    """Every figure. The times of segments count from `start_s` on the radar's clock."""
    models = {"static_model": check.static, "refreshed_model": check.refreshed}
    result = {
        "underbeat_wiener": RESULT_VERSION,
        "verdict": check.verdict,
        "interval_median_error_ms": check.timing.median_error_ms,
        "intervals": len(check.timing.interval_errors_ms),
        "view": check.timing.view,
        "alignment": check.alignment,
        "start_s": check.start_s,
        "variability": check.variability,
        **{name: {**_mean_fit(model), "segments": model.segments} for name, model in models.items()},
    }
    return msgspec.json.format(msgspec.json.encode(result)) + b"\n"


def _mean_fit(model: Model) -> dict[str, float]:
    unseen = [segment for segment in model.segments if not segment.fitted_here]
    names = ("correlation", "residual", "coherence")
    return {name: float(np.mean([getattr(segment, name) for segment in unseen])) for name in names}
