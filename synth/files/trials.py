"""A test run as JSON."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from synth.files.writing import FORMAT
from synth.transients.figures import Trace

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
