"""An analysis or a test run as JSON."""

from __future__ import annotations

from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np

from synth.files.findings import findings_to_json, margins_to_json, scenarios_to_json
from synth.files.writing import FORMAT, Json
from synth.simulation.figures import Trace

if TYPE_CHECKING:
    from synth import Analysis, Trial


def analysis_to_json(analysis: Analysis) -> Json:
    values = {field.name: getattr(analysis, field.name) for field in fields(analysis)}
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
        "scenarios": scenarios_to_json(analysis.scenarios),
        "linear_margins": [margins_to_json(margins) for margins in analysis.linear_margins],
    }


def trial_to_json(trial: Trial) -> dict[str, Any]:
    """The settings and each run's figures, without the waveforms."""
    settings = {name: value for name, value in vars(trial).items() if name not in ("loop", "runs")}
    settings["scenario"] = trial.scenario.name if trial.scenario else None
    runs = {
        label: {
            name: value
            for name, value in vars(run).items()
            if not isinstance(value, np.ndarray | Trace)
        }
        for label, run in trial.runs.items()
    }
    return {"format": FORMAT, **settings, "runs": runs}
