"""An analysis as JSON, and the margins that it shares with a result."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np

from synth.files.writing import FORMAT, Json
from synth.model.margins import Margins

if TYPE_CHECKING:
    from synth import Analysis, Result


def analysis_to_json(analysis: Analysis) -> Json:
    curves = {
        name: value for name, value in vars(analysis).items() if isinstance(value, np.ndarray)
    }
    findings = [state.finding for state in analysis.steady_states]
    return {"format": FORMAT, **curves, "finding": findings, **findings_to_json(analysis)}


def findings_to_json(record: Result | Analysis) -> Json:
    return {
        "warnings": record.warnings,
        "not_simulated": record.not_simulated,
        "formula_in_doubt_hz": record.formula_in_doubt_hz,
        "margins": [asdict(one) for one in record.margins],
    }


def margins_from_json(content: Json) -> Margins:
    fields: Json = content | {"crossovers_hz": tuple(content["crossovers_hz"])}
    return Margins(**fields)
