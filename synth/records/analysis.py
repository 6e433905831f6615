"""A loop's figures over frequency."""

from collections.abc import Mapping
from dataclasses import dataclass

from synth.arrays import Floats
from synth.harmonics.steady import SteadyState
from synth.model.block import Block
from synth.model.margins import Margins
from synth.records.problem import Problem


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class AnalysisRecord:
    problem: Problem
    filter: Block | None
    frequency_hz: Floats
    sigma2: Floats
    sigma2_unfiltered: Floats
    psi: Floats
    psi_side: Floats
    pseudo_sensitivity: Floats
    sigma2_simulated: Floats
    sigma2_simulated_unfiltered: Floats
    pseudo_sensitivity_simulated: Floats
    resets_per_period: Floats
    steady_states: tuple[SteadyState, ...]
    at_worst: Mapping[str, SteadyState]
    margins: tuple[Margins, ...]
    formula_in_doubt_hz: tuple[tuple[float, float], ...]
    not_simulated: tuple[str, ...]
    warnings: tuple[str, ...]
