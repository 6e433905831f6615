"""An analysis as JSON, and the margins that it shares with a result."""

from __future__ import annotations

from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np

from synth.files.findings import _margins_to_json, findings_to_json, scenarios_to_json
from synth.files.writing import FORMAT, Json
from synth.simulation.figures import Trace

if TYPE_CHECKING:
    from synth import Analysis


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
        "scenarios": scenarios_to_json(analysis.scenarios),
        "linear_margins": [_margins_to_json(one) for one in analysis.linear_margins],
    }


if TYPE_CHECKING:
    from synth import Trial


def trial_to_json(trial: Trial) -> dict[str, Any]:
    """The settings and each run's figures, without the waveforms."""
    settings = {name: value for name, value in vars(trial).items() if name not in ("loop", "runs")}
    settings["scenario"] = trial.scenario and trial.scenario.name
    runs = {
        label: {
            name: value
            for name, value in vars(run).items()
            if not isinstance(value, np.ndarray | Trace)
        }
        for label, run in trial.runs.items()
    }
    return {"format": FORMAT, **settings, "runs": runs}
