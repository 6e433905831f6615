"""The curves of an analysis: the loop as given and as designed, over frequency and the plants."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from synth.arrays import Floats
from synth.choices import Harmonics
from synth.linear.block import Block
from synth.linear.grids import log_grid, merged, peaks
from synth.loop.case import Case
from synth.loop.harmonics.formula import formula_pseudo_sensitivity, psi, resolving_grid
from synth.loop.harmonics.lines import sigma2_of
from synth.loop.loop import cases
from synth.loop.margins import Margins
from synth.loop.problem import Problem
from synth.loop.spec import Spec
from synth.presentation.text.tables import stage_labels
from synth.remarks import Remark
from synth.runtime.progress import progress_share
from synth.simulation.event_loop.steady import (
    Simulator,
    SteadyState,
    simulated_lines,
    with_error_peak,
)
from synth.simulation.event_loop.survey import columns
from synth.simulation.outcome import CannotSimulate
from synth.verification.checks import Curve
from synth.verification.filters import ContinuousFilter, psi_side
from synth.verification.given import noise_uncertainty
from synth.verification.loop_remarks import PlantFacts, about_loop
from synth.verification.scans import Bands, joined, where_formula_fails
from synth.verification.sigma2 import Sigma2Curves

_LOG_STEP = 0.02  # in ln f, between the points of a curve
_MAX_PEAKS = 10
_CURVES = (
    "frequency_hz", "sigma2", "sigma2_unfiltered", "psi", "psi_side", "pseudo_sensitivity",
    "sigma2_simulated", "sigma2_simulated_unfiltered", "pseudo_sensitivity_simulated",
    "resets_per_period",
)  # fmt: skip


def nan_curves(size: int = 0) -> dict[str, Any]:
    return {name: np.full(size, np.nan) for name in _CURVES}


def curves_and_remarks(
    problem: Problem,
    filter: Block | None,
    trigger: Block | None,
    band: tuple[float, float],
    margins: Sequence[Margins],
    at: Floats | None,
    max_harmonic: int | None,
) -> tuple[dict[str, Any], list[Remark]]:
    """The fields of an `Analysis` that only a stable loop has, and the remarks on that loop."""
    loop, harmonics = problem.loop, problem.design["harmonics"]
    has_bound = problem.spec is not None and problem.spec.sigma2_max is not None
    # Without a bound, the loosest one is used, so that no remark says σ₂ is too high.
    spec = problem.spec if has_bound else Spec(band=band, sigma2_max=1)
    plants = [_PlantLoops.of(case, filter, trigger) for case in cases(loop)]
    hz = _default_grid(plants, spec, margins) if at is None else at
    simulate = loop.reset is not None and harmonics != "hosidf"
    formula_fails: Bands = ()
    for plant in plants if simulate else ():
        with progress_share(0.6 / len(plants), "Simulating sines"):
            hz = plant.simulate(hz, refine=at is None and not _simulated(plants))
        if plant.states:
            formula_fails += where_formula_fails(plant.designed.spectrum, plant.sorted_states)

    with progress_share(0.15, "Evaluating the formula"):
        fields = nan_curves(hz.size) | _by_formula(plants, hz, filter, max_harmonic)
    if has_bound:
        fields["psi"] = psi(spec, hz, np.max([plant.rho[plant.shaped] for plant in plants], axis=0))
    if _simulated(plants):
        fields |= _by_simulation(_simulated(plants), hz, stage_labels(filter, trigger))
    pairs = list(zip(plants, margins, strict=True))
    if at is None:
        fields["margins"] = tuple(with_error_peak(found, plant.states) for plant, found in pairs)
    fields["formula_in_doubt_hz"] = joined(formula_fails)
    fields["not_simulated"] = tuple(plant.given.case.name for plant in plants if plant.obstacle)

    bound_by = harmonics if has_bound and at is None else None  # a few sines do not show the peak
    facts = [plant.facts(found, hz, bound_by) for plant, found in pairs]
    filters = [filter or Block(), trigger / loop.trigger if trigger else Block()]
    return fields, about_loop(loop, spec, facts, filters)


@dataclass(eq=False)
class _PlantLoops:
    """One plant's loop in three stages: as `given`, `shaped` by the trigger, and with F too.

    `states` are the steady states of the last, if it is simulated.
    """

    given: Sigma2Curves
    shaped: Sigma2Curves
    designed: Sigma2Curves
    states: list[SteadyState] = field(default_factory=list)
    obstacle: CannotSimulate | None = None
    rho: dict[Sigma2Curves, Floats] = field(default_factory=dict)
    """ρ by the formula, for each stage."""

    @classmethod
    def of(cls, case: Case, filter: Block | None, trigger: Block | None) -> _PlantLoops:
        given = Sigma2Curves(case)
        shaped = Sigma2Curves(case.with_trigger(trigger)) if trigger else given
        designed = Sigma2Curves(shaped.case, ContinuousFilter(filter)) if filter else shaped
        return cls(given, shaped, designed)

    def simulate(self, hz: Floats, refine: bool) -> Floats:
        """Find the `states`, and return their frequencies: `hz`, and more if asked to `refine`."""
        if isinstance(self.designed.simulator, CannotSimulate):
            self.obstacle = self.designed.simulator
            return hz
        # A designed trigger may roll off where the given one does not, which then has no states.
        if refine and self.shaped is not self.given and (found := self.given.surveyed(hz)):
            hz = columns(found)[0]
        self.states = self.designed.surveyed(hz) if refine else self.designed.steady_states(hz)
        return columns(self.states)[0]

    @property
    def sorted_states(self) -> list[SteadyState]:
        return sorted(self.states, key=lambda state: state.frequency_hz)

    def facts(self, margins: Margins, hz: Floats, bound_by: Harmonics | None) -> PlantFacts:
        """The data for the remarks on this plant. `bound_by` says which σ₂ has a bound, if any."""
        case, sigma2, known = self.given.case, [], None
        if bound_by and self.states:
            sigma2.append(Curve(case.name, *columns(self.states)[:2]))
        if bound_by and not (bound_by == "simulated" and self.states):
            sigma2.append(Curve(case.name, hz, sigma2_of(self.rho[self.designed])))
        if self.states and self.shaped is self.given:  # F does not change the misfit
            assert isinstance(self.designed.simulator, Simulator)
            known = self.designed.simulator.response
        uncertainty = noise_uncertainty(case, known) if case.resets else 0.0
        states = self.obstacle or self.sorted_states
        return PlantFacts(margins, self.designed.spectrum, states, sigma2, uncertainty)

    def given_sigma2(self) -> Floats:
        """The true σ₂ of the loop as given, at the frequencies of the `states`."""
        hz, sigma2, _ = columns(self.states)
        if self.shaped is not self.given:
            states = self.given.steady_states(hz)
            return columns(states)[1] if states else np.full(hz.size, np.nan)
        if self.designed is not self.given:
            # The filter law is exact, so taking F out again needs no simulation. C_s has no law.
            steady = np.array([state.periods > 0 for state in self.states])
            inverse = 1 / self.designed.filter.block
            sigma2[steady] = sigma2_of(simulated_lines(self.states).rho(inverse.at))
        return sigma2


def _simulated(plants: Sequence[_PlantLoops]) -> list[_PlantLoops]:
    return [plant for plant in plants if plant.states]


def _default_grid(plants: Sequence[_PlantLoops], spec: Spec, margins: Sequence[Margins]) -> Floats:
    """Frequencies over the band, with one on the highest peaks of |S₁| and of the formula's σ₂."""
    stages = dict.fromkeys(stage for plant in plants for stage in (plant.given, plant.designed))
    grids = [log_grid(*spec.band, _LOG_STEP), np.array([m.sensitivity_peak_hz for m in margins])]
    for stage in stages:
        fine, rho = resolving_grid(stage.spectrum, spec, _LOG_STEP), stage.formula_rho
        grids.append(peaks(rho, fine, rho(fine), most=1 + _MAX_PEAKS // (2 * len(plants)))[0])
    return merged(*spec.band, *grids)


def _by_formula(
    plants: Sequence[_PlantLoops], hz: Floats, filter: Block | None, max_harmonic: int | None
) -> dict[str, Any]:
    for plant in plants:
        stages = {plant.given, plant.shaped, plant.designed}
        plant.rho = {stage: stage.formula_rho(hz, max_harmonic) for stage in stages}
    peak = [
        formula_pseudo_sensitivity(plant.designed.spectrum, hz, max_harmonic) for plant in plants
    ]
    return {
        "frequency_hz": hz,
        "sigma2": sigma2_of(np.max([plant.rho[plant.designed] for plant in plants], axis=0)),
        "sigma2_unfiltered": sigma2_of(
            np.max([plant.rho[plant.given] for plant in plants], axis=0)
        ),
        "pseudo_sensitivity": np.max(peak, axis=0),
        "psi_side": psi_side(filter or Block())(hz),
    }


def _by_simulation(
    plants: Sequence[_PlantLoops], hz: Floats, labels: tuple[str, str]
) -> dict[str, Any]:
    by_frequency = list(zip(*(plant.states for plant in plants), strict=True))
    states = tuple(max(at_hz, key=lambda state: state.sigma2) for at_hz in by_frequency)
    given = np.array([plant.given_sigma2() for plant in plants])
    at_worst = {}
    if np.isfinite(given).any():
        index, row = np.unravel_index(np.where(np.isfinite(given), given, -1).argmax(), given.shape)
        worst = plants[int(index)]
        at_worst = dict(zip(labels, worst.given.steady_states(hz[[row]]), strict=False))
        if worst.designed is not worst.given:
            at_worst[labels[1]] = worst.states[row]
    return {
        "sigma2_simulated": columns(list(states))[1],
        "sigma2_simulated_unfiltered": given.max(axis=0),
        "pseudo_sensitivity_simulated": np.array(
            [max(state.pseudo_sensitivity for state in at_hz) for at_hz in by_frequency]
        ),
        "resets_per_period": columns(list(states))[2],
        "steady_states": states,
        "at_worst": at_worst,
    }
