"""The curves of an analysis: the loop as given and as designed, over frequency and the plants."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from synth.arrays import Floats
from synth.linear.block import Block
from synth.linear.grids import log_grid, merged, peaks
from synth.linear.measured import Measured
from synth.loop.case import Case
from synth.loop.harmonics.formula import (
    formula_pseudo_sensitivity,
    formula_rho,
    psi,
    resolving_grid,
)
from synth.loop.harmonics.lines import sigma2_of
from synth.loop.harmonics.spectrum import JumpSpectrum
from synth.loop.loop import cases, linear_cases
from synth.loop.margins import Margins, thin_margin_warnings
from synth.loop.spec import Spec
from synth.loop.stability import is_stable
from synth.presentation.text.tables import stage_labels
from synth.runtime.progress import part
from synth.runtime.threads import lazy
from synth.simulation.event_loop.steady import (
    Simulator,
    SteadyState,
    simulated_lines,
    with_error_peak,
)
from synth.simulation.event_loop.survey import columns, survey, within_a_tenth_of_the_peak
from synth.simulation.outcome import CannotSimulate
from synth.verification import loop_remarks as cautions
from synth.verification.filters import psi_side

if TYPE_CHECKING:
    from synth import Analysis

_STEP = 0.02  # in ln f, between the points of a curve
_MOST_PEAKS = 10
_CURVES = (
    "frequency_hz", "sigma2", "sigma2_unfiltered", "psi", "psi_side", "pseudo_sensitivity",
    "sigma2_simulated", "sigma2_simulated_unfiltered", "pseudo_sensitivity_simulated",
    "resets_per_period",
)  # fmt: skip


def without_curves(size: int = 0) -> dict[str, Any]:
    return {name: np.full(size, np.nan) for name in _CURVES}


def sweep(bare: Analysis, at: Floats | None) -> Analysis:
    """`bare`, which has the margins of a stable loop, with its curves and what they call for."""
    loop, given_spec = bare.problem.loop, bare.problem.spec
    bounded = given_spec is not None and given_spec.sigma2_max is not None
    # Without a bound, the loosest one keeps the cautions from holding σ₂ against anything.
    spec = given_spec if bounded else Spec(band=bare.band, sigma2_max=1)
    plants = [_Stages.of(case, bare.filter, bare.trigger) for case in cases(loop)]
    hz = _default_grid(plants, spec, bare.margins) if at is None else at

    remarks: list[tuple[str, str]] = []
    notes: list[tuple[str, str]] = []
    in_doubt: cautions.Bands = ()
    simulate = loop.reset is not None and bare.problem.design["harmonics"] != "hosidf"
    for stages, margins in zip(plants, bare.margins, strict=True):
        if isinstance(plant := stages.given.case.plant, Measured):
            notes += [(margins.plant, text) for text in plant.notes]
        texts = [*cautions.about_margins(margins), *cautions.about_data(stages.designed, spec)]
        try:
            if simulate:
                with part(0.6 / len(plants), "Simulating sines"):
                    hz = stages.simulate(hz, refine=at is None and not _simulated(plants))
                rising = sorted(stages.states, key=lambda state: state.frequency_hz)
                flagged = cautions.formula_in_doubt(stages.designed, rising)
                in_doubt += cautions.bands(np.sort(hz), flagged)
                texts += cautions.about_simulation(stages.simulator, rising, spec)
        except CannotSimulate as reason:
            texts.append(cautions.not_simulated(reason))
        remarks += [(margins.plant, text) for text in texts]

    with part(0.15, "Evaluating the formula"):
        curves = without_curves(hz.size) | _by_formula(plants, hz, bare, spec if bounded else None)
    if _simulated(plants):
        curves |= _by_simulation(_simulated(plants), hz, stage_labels(bare.filter, bare.trigger))
    if at is None:
        pairs = zip(bare.margins, plants, strict=True)
        curves["margins"] = tuple(with_error_peak(found, one.states) for found, one in pairs)
    warnings = map(str, cautions.by_plant(remarks, len(plants)))
    return replace(
        bare,
        **curves,
        formula_in_doubt_hz=cautions.joined(in_doubt),
        not_simulated=tuple(one.given.case.name for one in plants if simulate and not one.states),
        warnings=(
            *bare.warnings,
            *thin_margin_warnings(bare.margins),
            *_about_linear(bare),
            *warnings,
        ),
        notes=cautions.by_plant(notes, len(plants)),
    )


@dataclass(eq=False)
class _Stages:
    """One plant's loop in three stages: as `given`, `shaped` by the trigger, and with F too."""

    given: JumpSpectrum
    shaped: JumpSpectrum
    designed: JumpSpectrum
    filter: Block | None
    states: list[SteadyState] = field(default_factory=list)
    _given_states: dict[float, SteadyState] = field(default_factory=dict)

    @classmethod
    def of(cls, case: Case, filter: Block | None, trigger: Block | None) -> _Stages:
        given = JumpSpectrum(case)
        shaped = JumpSpectrum(case.with_trigger(trigger)) if trigger else given
        designed = JumpSpectrum(shaped.case.with_filter(filter)) if filter else shaped
        return cls(given, shaped, designed, filter)

    @lazy
    def simulator(self) -> Simulator:
        return Simulator(self.designed)

    @lazy
    def _given_simulator(self) -> Simulator | None:
        try:
            return Simulator(self.given)
        except CannotSimulate:  # a designed trigger may roll off where the given one does not
            return None

    def simulate(self, hz: Floats, refine: bool) -> Floats:
        """Find the `states`, and return their frequencies: `hz`, and more if asked to `refine`."""
        simulator = self.simulator
        if not refine:
            self.states = simulator(hz)
            return hz
        if self.shaped is not self.given and self._given_simulator:
            found = survey(self._given_simulator, hz, within_a_tenth_of_the_peak)
            self._given_states = {state.frequency_hz: state for state in found}
            hz = columns(found)[0]
        self.states = survey(simulator, hz, within_a_tenth_of_the_peak)
        return columns(self.states)[0]

    def given_states(self, hz: Floats) -> list[SteadyState]:
        """Of the loop as given; none if that cannot be simulated."""
        known = self._given_states
        if self.designed is self.given:
            known = {state.frequency_hz: state for state in self.states}
        if missing := [one for one in hz.tolist() if one not in known]:
            if self._given_simulator is None:
                return []
            known |= zip(missing, self._given_simulator(np.array(missing)), strict=True)
        return [known[one] for one in hz.tolist()]

    def given_sigma2(self) -> Floats:
        """The true σ₂ of the loop as given, at the frequencies of the `states`."""
        hz, sigma2, _ = columns(self.states)
        if self.shaped is not self.given:
            states = self.given_states(hz)
            return columns(states)[1] if states else np.full(hz.size, np.nan)
        if self.filter:
            # The filter law is exact, so taking F out again needs no simulation. C_s has no law.
            steady = np.array([state.periods > 0 for state in self.states])
            sigma2[steady] = sigma2_of(simulated_lines(self.states).rho((1 / self.filter).at))
        return sigma2


def _simulated(plants: Sequence[_Stages]) -> list[_Stages]:
    return [one for one in plants if one.states]


def _default_grid(plants: Sequence[_Stages], spec: Spec, margins: Sequence[Margins]) -> Floats:
    """Frequencies over the band, with one on the highest peaks of |S₁| and of the formula's σ₂."""
    spectra = dict.fromkeys(one for stages in plants for one in (stages.given, stages.designed))
    grids = [log_grid(*spec.band, _STEP), np.array([one.sensitivity_peak_hz for one in margins])]
    for spectrum in spectra:
        fine = resolving_grid(spectrum, spec, _STEP)
        rho = partial(formula_rho, spectrum)
        grids.append(peaks(rho, fine, rho(fine), most=1 + _MOST_PEAKS // (2 * len(plants)))[0])
    return merged(*spec.band, *grids)


def _by_formula(
    plants: Sequence[_Stages], hz: Floats, bare: Analysis, spec: Spec | None
) -> dict[str, Any]:
    cut = bare.max_harmonic
    stages = [(one.given, one.shaped, one.designed) for one in plants]
    rho = {one: formula_rho(one, hz, cut) for three in stages for one in set(three)}
    given, shaped, designed = np.max([[rho[one] for one in three] for three in stages], axis=0)
    peak = np.max([formula_pseudo_sensitivity(one.designed, hz, cut) for one in plants], axis=0)
    return {
        "frequency_hz": hz,
        "sigma2": sigma2_of(designed),
        "sigma2_unfiltered": sigma2_of(given),
        "pseudo_sensitivity": peak,
        "psi_side": psi_side(bare.filter or Block())(hz),
    } | ({"psi": psi(spec, hz, shaped)} if spec else {})


def _by_simulation(
    plants: Sequence[_Stages], hz: Floats, labels: tuple[str, str]
) -> dict[str, Any]:
    by_frequency = list(zip(*(one.states for one in plants), strict=True))
    states = tuple(max(at_hz, key=lambda state: state.sigma2) for at_hz in by_frequency)
    given = np.array([one.given_sigma2() for one in plants])
    at_worst = {}
    if np.isfinite(given).any():
        index, row = np.unravel_index(np.where(np.isfinite(given), given, -1).argmax(), given.shape)
        worst = plants[int(index)]
        at_worst = dict(zip(labels, worst.given_states(hz[[row]]), strict=False))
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


def _about_linear(bare: Analysis) -> list[str]:
    unstable = [case.name for case in linear_cases(bare.problem.loop) if not is_stable(case)]
    return [f"The linear controller is unstable with {'; '.join(unstable)}."] * bool(unstable)
