"""The figures of an analysis. Those that take long are found on first use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from synth.arrays import Floats
from synth.errors import InputError
from synth.linear.block import Block
from synth.loop.case import Case
from synth.loop.frequency_test import stability_angle
from synth.loop.harmonics.extra_resets import formula_extra_resets
from synth.loop.harmonics.spectrum import JumpSpectrum
from synth.loop.loop import cases, linear_cases
from synth.loop.margins import Margins, margins
from synth.loop.problem import Problem
from synth.remarks import Level, Remark, from_sentences, sentences
from synth.results.optimum import Optimum
from synth.runtime.progress import progress_share
from synth.runtime.threads import lazy, one_blas_thread, parallel_step
from synth.simulation.event_loop.steady import SteadyState
from synth.simulation.figures import Role
from synth.simulation.rig.error_curves import ErrorCurve, error_curves
from synth.simulation.rig.sampling import Sampling
from synth.simulation.scenario_runs import load_step_findings, scenario_findings
from synth.simulation.scenarios import ScenarioFindings, with_step
from synth.verification.loop_remarks import about_load_step, about_scenarios
from synth.verification.machine_remarks import about_machine
from synth.verification.stability.summary import Stability, stability_of


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class AnalysisData:
    """Margins, and arrays over `frequency_hz` with the worst of the plants. Print it for a summary.

    Attributes
    ----------
    filter, trigger : Block or None
        F and C_s, as given to `analyze`. All figures but the unfiltered have them built in.
    band : (float, float)
        The band in Hz: that of the specification, or an automatic one if there is none.
    sigma2, pseudo_sensitivity : ndarray
        σ₂ and the peak of |e| under a unit sine, by the paper's formula.
    sigma2_simulated, pseudo_sensitivity_simulated, resets_per_period : ndarray
        The figures of the true steady state. NaN where not simulated, infinite where there is none.
    sigma2_unfiltered, sigma2_simulated_unfiltered : ndarray
        σ₂ of the loop as given, without `filter` and `trigger`.
    psi, psi_side : ndarray
        Ψ for the specification's bound (NaN without one), and |F|·max|F⁻¹|, which must be below Ψ.
    steady_states : tuple of SteadyState
        The steady state of the plant with the highest σ₂, per frequency. Empty unless simulated.
    at_worst : mapping of SteadyState
        The steady states where the true σ₂ of the loop as given is highest: "without F" and, if
        F is given, "with F". With a trigger: "as given" and "with C_s" or "with F and C_s".
    linear_margins : tuple
        The margins with the loop's `linear` controller, if it has one besides its own.
    refusal : str or None
        The message of the `LoopError` that carries this analysis. The arrays are then empty,
        unless the resets give the loop a steady state; then they have the simulated figures.
    margins, formula_in_doubt_hz, not_simulated, warnings, notes
        As in `Result`. What only the scenarios show is in `remarks` and `doubts`.
    """

    problem: Problem
    filter: Block | None
    trigger: Block | None
    band: tuple[float, float]
    max_harmonic: int | None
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
    steady_states: tuple[SteadyState, ...] = ()
    at_worst: Mapping[str, SteadyState] = field(default_factory=dict)
    margins: tuple[Margins, ...]
    linear_margins: tuple[Margins, ...]
    formula_in_doubt_hz: tuple[tuple[float, float], ...] = ()
    not_simulated: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    refusal: str | None = None
    _loop_remarks: Sequence[Remark] = ()
    _known_scenarios: tuple[ScenarioFindings, ...] = ()
    _optimum: Optimum = field(default_factory=Optimum)

    @lazy
    def scenarios(self) -> tuple[ScenarioFindings, ...]:
        """The problem's scenarios and a step, on each plant. They are run on first use."""
        if self._known_scenarios:
            return self._known_scenarios
        loop, spec = self.problem.loop, self.problem.spec
        listed = with_step(spec.scenarios if spec else ())
        with one_blas_thread(), progress_share(0.15, "Running the scenarios"):
            return scenario_findings(
                cases(loop), listed, self.filter, self.trigger, linear_cases(loop), self._sampling
            )

    @lazy
    def stability(self) -> Stability | None:
        """What is known of stability with resets, as in `Result`. None if the loop is refused."""
        if self.refusal:
            return None
        with one_blas_thread():
            plants = cases(self.problem.loop)
            return stability_of(plants, self.trigger, self._sampling, self.margins)

    @lazy
    def theta_deg(self) -> Floats:
        """The frequency test's angle θ with the first plant; NaN if the test is not applicable."""
        if self.margins[0].stability_test == "not applicable":
            return np.full(self.frequency_hz.size, np.nan)
        with one_blas_thread():
            return stability_angle(self._shaped_cases[0], self.frequency_hz)

    @property
    def _shaped_cases(self) -> list[Case]:
        return [case.with_trigger(self.trigger) for case in cases(self.problem.loop)]

    @lazy
    def _sampling(self) -> Sampling:
        loop = self.problem.loop
        return Sampling.of(loop, margins(cases(loop)[0]) if self.trigger else self.margins[0])

    @lazy
    def _error_curves(self) -> Mapping[Role, ErrorCurve] | str:
        """The true error of each controller with the first plant, or why the rig cannot tell."""
        loop, sampling = self.problem.loop, self._sampling
        case, linear = cases(loop)[0], next(iter(linear_cases(loop)), None)
        roles: list[Role] = ["given", "design"] if self.filter or self.trigger else ["given"]
        if linear:
            roles.append("linear")
        if refusal := sampling.refusal(case, self.filter, self.trigger):
            return refusal
        try:
            with one_blas_thread():
                sampled = sampling.loop(case, roles, self.filter, self.trigger, linear)
                return error_curves(sampled, sampling.samples_a_period)
        except InputError as error:  # the rig cannot run the linear controller
            return str(error)

    @lazy
    def remarks(self) -> tuple[Remark, ...]:
        """All remarks, as in `Result`. The scenarios and the load step are run on first use."""
        loop, doubts = self.problem.loop, sentences(self._loop_remarks, Level.DOUBT)
        found = [*from_sentences(self._loop_remarks, doubts, self.warnings, self.notes)]
        found += about_scenarios(self.scenarios, self.problem.spec)
        if loop.reset is not None:
            with one_blas_thread(), progress_share(0.1, "Running the load step"):
                load_steps = load_step_findings(cases(loop), self.filter, self.trigger)
            found += about_load_step(load_steps, self.scenarios)
        if loop.reset is not None and not self.refusal:
            with one_blas_thread():
                spec = self.problem.spec
                found += about_machine(self._sampling, cases(loop), spec, self.filter, self.trigger)
        return tuple(found)

    @property
    def doubts(self) -> tuple[str, ...]:
        """The doubts that `synth.verify` has on the same loop and filters."""
        return sentences(self.remarks, Level.DOUBT)

    @property
    def sigma_t(self) -> Floats:
        """The share of a half period over which the formula's trigger spreads its zeros."""
        return self._extra_resets[0]

    @property
    def sigma_d(self) -> Floats:
        """How near the formula's trigger comes to extra resets: above 1 it has them."""
        return self._extra_resets[1]

    @lazy
    def _extra_resets(self) -> Floats:
        if self.problem.loop.reset is None or self.refusal:
            return np.full((2, self.frequency_hz.size), np.nan)

        def on_one_plant(case: Case) -> Floats:
            return formula_extra_resets(JumpSpectrum(case), self.frequency_hz, self.max_harmonic)

        with one_blas_thread(), progress_share(0.15, "Looking for extra resets"):
            found = parallel_step(on_one_plant, self._shaped_cases)
        return np.max(found, axis=0)
