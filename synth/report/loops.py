"""A loop's margins and its analysis, in words and tables."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from rich.console import Group

from synth.report.margins import margins_table as margins_table
from synth.report.tables import TextTable, percent
from synth.report.terminal import page
from synth.verification.cautions import in_words

if TYPE_CHECKING:
    from synth import Analysis, Result


def analysis_view(analysis: Analysis) -> Group:
    return page(
        analysis.problem.loop.name,
        analysis_headline(analysis),
        analysis_table(analysis),
        margins_table(analysis.margins),
        doubt_sentence(analysis),
        warnings=analysis.warnings,
    )


def analysis_headline(analysis: Analysis) -> str:
    curves = {"by formula": analysis.sigma2, "simulated": analysis.sigma2_simulated}
    peaks = [
        f"{percent(curve.max())} at {analysis.frequency_hz[curve.argmax()]:.4g} Hz {method}"
        for method, curve in curves.items()
        if not np.isnan(curve).all()
    ]
    return (
        f"Highest σ₂ {'with the' if analysis.filter else 'without a'} filter: {'; '.join(peaks)}."
    )


def analysis_table(analysis: Analysis, most_rows: int = 25) -> TextTable:
    """Every frequency if there are few; else an even choice, and the peaks."""
    hz, simulated = analysis.frequency_hz, bool(analysis.steady_states)
    chosen = np.arange(hz.size)
    if hz.size > 2 * most_rows:
        even = abs(np.log(hz[:, None] / np.geomspace(hz.min(), hz.max(), most_rows // 2))).argmin(0)
        highest = [analysis.sigma2.argmax(), np.nan_to_num(analysis.sigma2_simulated).argmax()]
        chosen = np.union1d(even, highest)
    columns = {
        "Hz": [f"{value:.4g}" for value in hz[chosen]],
        "σ₂ formula": [percent(value) for value in analysis.sigma2[chosen]],
        "Ψ": [f"{value:.4g}" for value in analysis.psi[chosen]],
        "peak |e|": [f"{value:.4g}" for value in analysis.pseudo_sensitivity[chosen]],
    }
    if simulated:
        columns |= {
            "σ₂ simulated": [percent(value) for value in analysis.sigma2_simulated[chosen]],
            "peak |e| sim.": [f"{v:.4g}" for v in analysis.pseudo_sensitivity_simulated[chosen]],
            "resets": [f"{value:.3g}" for value in analysis.resets_per_period[chosen]],
        }
    return TextTable("Under a unit sine", list(columns), list(zip(*columns.values(), strict=True)))


def doubt_sentence(record: Result | Analysis) -> str | None:
    if not record.formula_in_doubt_hz:
        return None
    return (
        f"The formula cannot be trusted at {in_words(record.formula_in_doubt_hz)}: the loop does "
        "not reset twice a period there, or the simulated σ₂ is over 10 % away."
    )
