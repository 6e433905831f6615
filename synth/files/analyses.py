"""An analysis as JSON, and the margins that it shares with a result."""

from __future__ import annotations

from dataclasses import asdict, fields
from typing import TYPE_CHECKING

import numpy as np

from synth.errors import finite, positive
from synth.files.scenarios import scenarios_to_json
from synth.files.writing import FORMAT, Json
from synth.model.margins import LinearMargins, Margins

if TYPE_CHECKING:
    from synth import Analysis, Result

_SINCE_0_1 = ("gain_margin_db", "without_resets", "error_peak", "error_peak_hz")
_OPTIONAL_FIGURES = {
    "crossover_hz": positive,
    "phase_margin_deg": finite,
    "gain_margin_db": finite,
    "error_peak": positive,
}


def analysis_to_json(analysis: Analysis) -> Json:
    values = {one.name: getattr(analysis, one.name) for one in fields(analysis)}
    curves = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    return {
        "format": FORMAT,
        "refusal": analysis.refusal,
        "band": analysis.band,
        **curves,
        "sigma_t": analysis.sigma_t,
        "sigma_d": analysis.sigma_d,
        "finding": [state.finding for state in analysis.steady_states],
        **findings_to_json(analysis),
        "doubts": analysis.doubts,
        "notes": analysis.notes,
        "scenarios": scenarios_to_json(analysis.scenarios),
        "linear_margins": [_margins_to_json(one) for one in analysis.linear_margins],
    }


def findings_to_json(record: Result | Analysis) -> Json:
    return {
        "warnings": record.warnings,
        "not_simulated": record.not_simulated,
        "formula_in_doubt_hz": record.formula_in_doubt_hz,
        "margins": [_margins_to_json(one) for one in record.margins],
    }


def _margins_to_json(margins: Margins) -> Json:
    content = asdict(margins)
    if margins.without_resets is None:
        # Saved before these figures existed: null would say that there is no gain margin.
        return {key: value for key, value in content.items() if key not in _SINCE_0_1}
    return content


def margins_from_json(content: Json) -> Margins:
    """Damage raises KeyError, TypeError or ValueError."""
    known = _checked(content)
    known["crossovers_hz"] = tuple(map(float, content["crossovers_hz"]))
    if base := content.get("without_resets"):
        known["without_resets"] = LinearMargins(**_checked(base))
    return Margins(**known)


def _checked(content: Json) -> Json:
    figures = {key: content[key] for key in _OPTIONAL_FIGURES if content.get(key) is not None}
    checked = {key: _OPTIONAL_FIGURES[key](key, value) for key, value in figures.items()}
    peak = positive("sensitivity_peak", content["sensitivity_peak"])
    return content | checked | {"sensitivity_peak": peak}
