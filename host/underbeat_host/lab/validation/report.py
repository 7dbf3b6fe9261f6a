"""A study as one page."""

from collections.abc import Sequence

import numpy as np

from underbeat_edge.recording.files import printable
from underbeat_host.common.page import Plot, Section, render_page
from underbeat_host.common.tables import number, percent
from underbeat_host.lab.alignment.clocks import Basis
from underbeat_host.lab.validation import plots
from underbeat_host.lab.validation.comparison import Comparison
from underbeat_host.lab.validation.measures import delays_ms
from underbeat_host.lab.validation.study import Entry, Excerpt, Study
from underbeat_host.lab.validation.summary import (
    cautions,
    describe_batch,
    describe_entry,
    describe_verdict,
    recordings_table,
)
from underbeat_host.lab.validation.tables import measure_tables

_MOST_PLOTTED_RECORDINGS = 60


def render_report(study: Study) -> str:
    """The whole study as one HTML page."""
    single = len(study.entries) == 1
    first = study.entries[0]
    warnings = [entry.problem for entry in study.entries if single and entry.problem]
    warnings += [*cautions(study), *(describe_verdict(verdict) for verdict in study.verdicts if not verdict.met)]
    paragraphs = describe_entry(first) if single else [describe_batch(study)]
    paragraphs += [describe_verdict(verdict) for verdict in study.verdicts if verdict.met]
    figures = _agreement_plots(study)
    if single:
        figures = [*_course_plots(first), *figures, *([_excerpt_plot(first.excerpt)] if first.excerpt else [])]
    sections = [
        Section("Agreement" if single else "Pooled agreement", warnings, paragraphs, measure_tables(study.pooled))
    ]
    if figures:
        sections.append(Section("Figures", plots=figures))
    if not single:
        sections.append(Section("Recordings", tables=[recordings_table(study)]))
        for entry in study.entries[:_MOST_PLOTTED_RECORDINGS]:
            figures = [*_course_plots(entry), *([_excerpt_plot(entry.excerpt)] if entry.excerpt else [])]
            sections.append(
                Section(entry.name, [entry.problem] if entry.problem else [], describe_entry(entry), (), figures)
            )
    sections.append(Section("Method", paragraphs=_method(study.comparisons, study.method)))
    subtitle = f"{first.name} against {first.reference_name}" if single else f"{len(study.entries)} recordings"
    return render_page("Radar validation", subtitle, sections)


def _course_plots(entry: Entry) -> list[Plot]:
    comparison = entry.comparison
    if comparison is None or comparison.alignment.basis is Basis.REFUSED:
        return []
    figures = [Plot.of(plots.rates_over_time(comparison), "Heart rate over time.")]
    if np.isfinite(comparison.breathing_rate_bpm).any():
        figures.append(Plot.of(plots.rates_over_time(comparison, breathing=True), "Breathing rate over time."))
    return figures


def _agreement_plots(study: Study) -> list[Plot]:
    rates, figures = study.pooled.heart_rate, []
    if rates.compared_seconds:
        ours, theirs = plots.pooled_rates(study.comparisons)
        limits = f"{number(rates.lower_limit_bpm)} to {number(rates.upper_limit_bpm)} bpm"
        figures += [
            Plot.of(
                plots.bland_altman(ours, theirs, rates),
                f"Bland-Altman plot. Bias {number(rates.bias_bpm)} bpm (solid); limits of agreement {limits} (dashed).",
            ),
            Plot.of(
                plots.scatter(ours, theirs),
                f"Heart rate in {len(ours)} seconds, with the line of identity; r = {number(rates.correlation, 3)}.",
            ),
            Plot.of(
                plots.histogram(ours - theirs, "Radar \N{MINUS SIGN} reference (bpm)", "Seconds"),
                f"Error distribution. MAE {number(rates.mae_bpm)} bpm at {percent(rates.coverage)} coverage.",
            ),
        ]
    delays, mean_known = delays_ms(study.comparisons)
    if len(delays):
        label = "R to radar (ms)" if mean_known else "R to radar, less its mean (ms)"
        caption = f"R-to-radar interval of {len(delays)} beats."
        caption += "" if mean_known else " Its mean is unknown, because the offset was not given."
        figures.append(Plot.of(plots.histogram(delays, label, "Beats"), caption))
    return figures


def _excerpt_plot(excerpt: Excerpt) -> Plot:
    span = f"from {excerpt.time_s[0]:.0f} s to {excerpt.time_s[-1]:.0f} s"
    if excerpt.samples.ndim == 1:
        return Plot.of(plots.phase_over_time(excerpt.time_s, excerpt.samples), f"Phase {span}; there is no I and Q.")
    return Plot.of(plots.iq_plane(excerpt.samples), f"I/Q plot {span}.")


def _method(comparisons: Sequence[Comparison], method: str) -> list[str]:
    windows = " or ".join(sorted({str(each.track.window_s) for each in comparisons}))
    return [
        f"Radar method: {printable(method)}. Each second after the warm-up, its heart rate is set against the "
        f"reference's mean rate over the {windows} s before, on the radar's clock; a reference of rates is "
        "interpolated. Coverage is the share of those seconds in which the radar gave a rate, and the errors are of "
        "those seconds alone. Time in which the reference is unsound is left out of both.",
        "The limits of agreement are the bias \N{PLUS-MINUS SIGN} 1.96 SD. Neighbouring seconds share most of their "
        "window, so they are not independent observations.",
        "R peaks come from SleepECG's Pan-Tompkins detector and are not reviewed. Beats pair one to one within 150 ms, "
        "after the radar's lag is taken out. Every interval that the radar trusts is scored, paired or not. "
        "Variability is of trusted intervals in 5-minute windows, or in the whole recording if that is shorter.",
    ]
