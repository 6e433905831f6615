"""An analysis in words and tables."""

import numpy as np
from rich.console import Group

from synth.arrays import Floats, Indices
from synth.loop.loop import Loop, linear_cases
from synth.presentation.text.margins import margins_table, plants_table
from synth.presentation.text.scenarios import (
    rivals_of,
    sampling_sentence,
    scenario_summary,
    spread_table,
)
from synth.presentation.text.tables import TextTable, percent
from synth.presentation.text.terminal import Brief, Part, page
from synth.remarks import Remark, note
from synth.results.analysis import AnalysisData
from synth.results.design import ResultData
from synth.wording import Kind

# A table shows every frequency up to the first count, and beyond it as many as the second.
_MAX_ROWS, _CHOSEN_ROWS = 50, 10


def analysis_view(analysis: AnalysisData) -> Group:
    return page(
        analysis.problem.loop.name,
        analysis_headline(analysis),
        *analysis_parts(analysis),
        remarks=analysis_remarks(analysis),
    )


def brief_analysis_view(analysis: AnalysisData) -> Brief:
    loop, is_chosen = analysis.problem.loop, _has_chosen_frequencies(analysis)
    parts: list[Part] = [
        analysis_headline(analysis),
        margins_table(analysis.margins, analysis.linear_margins, stable=analysis.refusal is None),
        analysis_table(analysis) if is_chosen else None,
        scenario_summary(analysis.scenarios, loop.sensor, names_plants=False),
    ]
    sentences = [
        solved_sentence(loop),
        reset_rule_sentence(loop),
        _band_sentence(analysis),
        analysis.stability.text if analysis.stability else None,
    ]
    more = "the figures with noise" if is_chosen else "the figures under sines, and with noise"
    return Brief(loop.name, parts, sentences, analysis_remarks(analysis), more)


def _has_chosen_frequencies(analysis: AnalysisData) -> bool:
    """Whether there are only a few frequencies, which the user gave in place of the band."""
    return analysis.refusal is None and 0 < analysis.frequency_hz.size <= _MAX_ROWS


def analysis_remarks(analysis: AnalysisData) -> list[Remark]:
    return [*formula_note(analysis), *analysis.remarks]


def analysis_parts(analysis: AnalysisData) -> list[str | TextTable | None]:
    """The tables and sentences between the headline and the warnings, for terminal and page."""
    refused, sensor = analysis.refusal is not None, analysis.problem.loop.sensor
    return [
        margins_table(analysis.margins, analysis.linear_margins, stable=not refused),
        plants_table(analysis.margins, stable=not refused),
        analysis.stability.text if analysis.stability else None,
        solved_sentence(analysis.problem.loop),
        reset_rule_sentence(analysis.problem.loop),
        _band_sentence(analysis),
        analysis_table(analysis) if analysis.frequency_hz.size else None,
        scenario_summary(analysis.scenarios, sensor),
        sampling_sentence(analysis.problem.loop),
        spread_table(rivals_of(analysis.scenarios, sensor)),
    ]


def analysis_headline(analysis: AnalysisData) -> str:
    if analysis.refusal is not None:
        if analysis.problem.loop.reset is None:
            return "The loop is unstable, or cannot be shown to be stable."
        if analysis.frequency_hz.size:
            return _headline_if_only_resets_stabilise(analysis)
        return (
            "Without its resets the loop is unstable, or cannot be shown to be stable, so it has "
            "no σ₂. The scenarios show what it does with them."
        )
    if analysis.problem.loop.reset is None:
        return "A linear loop: without a reset element there are no harmonics, and σ₂ is zero."
    curves = {"by formula": analysis.sigma2, "simulated": analysis.sigma2_simulated}
    peaks = [
        f"{percent(curve.max())} at {analysis.frequency_hz[curve.argmax()]:.4g} Hz {method}"
        for method, curve in curves.items()
        if not np.isnan(curve).all()
    ]
    designed = " and ".join(role for role in ("filter", "trigger") if getattr(analysis, role))
    with_what = f"with the {designed}" if designed else "without a filter"
    scope = ", at the chosen frequencies only" if _has_chosen_frequencies(analysis) else ""
    return f"Highest σ₂ {with_what}{scope}: {'; '.join(peaks)}."


def _headline_if_only_resets_stabilise(analysis: AnalysisData) -> str:
    hz, sigma2 = analysis.frequency_hz, analysis.sigma2_simulated
    is_steady = np.isfinite(sigma2)
    worst = np.where(is_steady, sigma2, -1).argmax()
    sines = "every sine" if is_steady.all() else f"{is_steady.sum()} of the {hz.size} sines"
    return (
        "Without its resets the loop is unstable, or cannot be shown to be stable. With them it "
        f"has a steady state under {sines} tried, which proves nothing for other signals. Highest "
        f"σ₂ there: {percent(sigma2[worst])} at {hz[worst]:.4g} Hz simulated."
    )


def solved_sentence(loop: Loop) -> str | None:
    """The values solved for `crossover` and a CgLp, with enough digits to type them in instead."""
    solved, parts = loop.solved, []
    if "gain" in solved:
        role = "linear" if loop.linear and not linear_cases(loop) else "post"
        parts.append(f"a gain of {solved['gain']:.6g} on {role} for crossover = {loop.crossover:g}")
    if "ff" in solved:
        parts.append(f"CgLp with ff = {solved['ff']:.6g} Hz, reset corner at {solved['fr']:.6g} Hz")
    return f"Solved: {'; '.join(parts)}." if parts else None


def reset_rule_sentence(loop: Loop) -> str | None:
    """The ways in which the element differs from one that resets whenever its trigger is zero."""
    if (reset := loop.reset) is None:
        return None
    sentences = []
    if reset.dwell:
        milliseconds = 1e3 * reset.dwell
        sentences.append(
            f"Dwell: a zero crossing within {milliseconds:.6g} ms of a reset is ignored."
        )
    if reset.crossing == "sign":
        sentences.append("Crossing: only a change of the trigger's sign resets, and not a zero.")
    return " ".join(sentences) or None


def _band_sentence(analysis: AnalysisData) -> str | None:
    if analysis.problem.spec is not None:
        return None
    low, high = analysis.band
    return f"No band was given, so it is {low:g} to {high:g} Hz; set band under [spec] for another."


def analysis_table(analysis: AnalysisData) -> TextTable:
    """The table over frequency: all rows if they are few, else log-spaced ones and the peaks."""
    chosen = _chosen_rows(analysis)

    def cells(values: Floats, form: str = ".3g") -> list[str]:
        return [] if np.isnan(values).all() else [_cell(value, form) for value in values[chosen]]

    columns = {"Hz": cells(analysis.frequency_hz, ".4g")}
    if analysis.problem.loop.reset is None:
        columns["peak |e|"] = cells(analysis.pseudo_sensitivity)
    else:
        columns |= {
            "σ₂ (%)\nformula": cells(100 * analysis.sigma2),
            "σ₂ (%)\nsim.": cells(100 * analysis.sigma2_simulated),
            "Ψ": [] if analysis.trigger and not analysis.filter else cells(analysis.psi),
            "peak |e|\nformula": cells(analysis.pseudo_sensitivity),
            "peak |e|\nsim.": cells(analysis.pseudo_sensitivity_simulated),
            "σ_t": cells(analysis.sigma_t, ".2f"),
            "σ_d": cells(analysis.sigma_d, ".2f"),
            "resets\nsim.": cells(analysis.resets_per_period),
        }
    shown = {heading: column for heading, column in columns.items() if column}
    return TextTable("Under a unit sine", list(shown), list(zip(*shown.values(), strict=True)))


def _chosen_rows(analysis: AnalysisData) -> Indices:
    hz = analysis.frequency_hz
    if hz.size <= _MAX_ROWS:
        return np.arange(hz.size)
    even = abs(np.log(hz[:, None] / np.geomspace(hz.min(), hz.max(), _CHOSEN_ROWS))).argmin(axis=0)
    curves = analysis.sigma2, analysis.sigma2_simulated, analysis.pseudo_sensitivity
    return np.union1d(even, [np.nan_to_num(curve).argmax() for curve in curves])


def _cell(value: float, form: str) -> str:
    """A number in seven characters at most, so that the table fits 80 columns."""
    if not np.isfinite(value):
        return "–"
    text = format(value, form)
    if len(text) <= 7:
        return text
    return f"{float(text):.0f}" if 1 <= value < 1e6 else f"{value:.1e}"


def formula_note(record: ResultData | AnalysisData) -> list[Remark]:
    """The note on the bands in which the formula does not hold, if there are any."""
    bands = record.formula_in_doubt_hz
    return [note(Kind.FORMULA_FAILS, bands=bands)] if bands else []
