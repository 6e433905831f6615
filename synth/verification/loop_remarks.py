"""The remarks on a loop with its filters. `design`, `verify` and `analyze` collect them here."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from synth.linear.block import Block, highest_corner_hz
from synth.linear.grids import log_grid
from synth.linear.measured import Measured
from synth.linear.quality import data_remarks
from synth.loop.harmonics.formula import formula_lines
from synth.loop.harmonics.lines import sigma2_of
from synth.loop.harmonics.spectrum import JumpSpectrum
from synth.loop.loop import Loop, linear_cases
from synth.loop.margins import Margins, is_linear, is_thin
from synth.loop.scenario import has_default_band
from synth.loop.spec import Spec
from synth.loop.stability import is_stable
from synth.remarks import (
    Level,
    Remark,
    doubt,
    first_of_each_kind,
    merged_over_plants,
    note,
    quoted,
    remark,
    warning,
)
from synth.simulation.event_loop.steady import SteadyState, slow_oscillation_hz
from synth.simulation.event_loop.survey import columns
from synth.simulation.outcome import CannotSimulate, Outcome
from synth.simulation.scenarios import ScenarioFindings, by_scenario, is_load_step
from synth.verification.checks import Curve
from synth.verification.scans import bands_where, joined
from synth.wording import Kind

_SMALL_SHARE = 0.05  # of ρ, from beyond the data
_COARSE_TURN = 0.5  # radians of 1 + L from one measured point to the next
_NOTABLE_MEAN = 1.03  # times the bound, for σ₂ with the mean counted
_NOTABLE_LAG_DEG = 0.05  # at the crossover
# Below these shares of the bound, an uncertain σ₂ gets only a note.
_SAFE_IF_EXTRAPOLATED, _SAFE_IF_APERIODIC = 0.5, 0.9
_MOST_CROSSOVERS_LISTED = 6

ON_SIGMA2_ALONE = (
    Kind.HARMONICS_BEYOND_DATA,
    Kind.NOISY_DATA,
    Kind.NOISE_WITHIN_MARGIN,
    Kind.NOISE_EXCEEDS_MARGIN,
)
"""The remarks that say nothing about a linear controller, whose σ₂ is zero."""


@dataclass(frozen=True, eq=False)
class PlantFacts:
    """What was found on one plant, with the filters built in.

    `states` rise in frequency, or are the reason why the loop cannot be simulated. `sigma2` has the
    curves that a bound applies to, and `uncertainty` is their relative error from noisy data.
    """

    margins: Margins
    spectrum: JumpSpectrum
    states: list[SteadyState] | CannotSimulate
    sigma2: list[Curve]
    uncertainty: float


def about_loop(
    loop: Loop, spec: Spec, plants: Sequence[PlantFacts], filters: list[Block]
) -> list[Remark]:
    """The remarks that need no scenario to be run. `filters` are F and the trigger's factor."""
    of_plants = [
        replace(each, plant=plant.margins.plant)
        for plant in plants
        for each in _about_plant(plant, spec)
        if plant.spectrum.case.resets or each.kind not in ON_SIGMA2_ALONE
    ]
    margins = [plant.margins for plant in plants]
    return [
        *merged_over_plants(of_plants, len(plants)),
        *about_input(loop),
        *about_hold(loop, loop.sample_rate, margins[0]),
        *about_thin_margin(margins),
        *_about_linear_controller(loop),
        *about_corners(Kind.CORNER_ABOVE_NYQUIST, filters, loop.sample_rate),
    ]


def about_input(loop: Loop) -> list[Remark]:
    """The doubts whether this is the loop that the user meant."""
    return quoted(loop.cautions, Level.DOUBT)


def about_scenarios(findings: Sequence[ScenarioFindings], spec: Spec | None) -> list[Remark]:
    """The remarks on the scenarios. Those on the step that is always added are only notes."""
    found = []
    for group in by_scenario(findings):
        is_listed = spec is not None and group[0].scenario in spec.scenarios
        by_share = sorted(group, key=_least_share_met)
        of_plants = first_of_each_kind(on_plant.remarks for on_plant in by_share)
        if len(group) > 1:
            lost = [each for each in of_plants if each.kind is Kind.LIMIT_LOST_IN_DRAWS]
            plant = next((on.plant for on in by_share if set(lost) & set(on.remarks)), None)
            of_plants = [replace(each, plant=plant) if each in lost else each for each in of_plants]
        found += [each if is_listed else replace(each, level=Level.NOTE) for each in of_plants]
    return found


def _least_share_met(found: ScenarioFindings) -> float:
    """The least share of the draws that keep a limit which does not hold; else 1."""
    return min((each.share_met or 0.0 for each in found.spread if not each.holds), default=1.0)


def about_load_step(
    load_steps: Sequence[ScenarioFindings], scenarios: Sequence[ScenarioFindings]
) -> list[Remark]:
    """A limit cycle is a doubt, unless the `scenarios` show one or judge a load step themselves."""
    if any(run.finding.never_rests for run in scenarios):
        return []
    failing = [run for run in load_steps if run.finding.never_rests]
    if not failing:
        outcomes = {run.finding for run in load_steps}
        kinds = {Outcome.NOT_RUN: Kind.LOAD_STEP_NOT_RUN, Outcome.TOO_SLOW: Kind.LOAD_STEP_TOO_SLOW}
        return [note(kind) for outcome, kind in kinds.items() if outcome in outcomes]

    settled = (run.scenario for run in scenarios if run.finding is Outcome.SETTLES)
    is_within_own_band = any(is_load_step(step) and not has_default_band(step) for step in settled)
    level = Level.WARNING if is_within_own_band else Level.DOUBT
    first = failing[0]
    clause, within = first.finding.clause, first.scenario.within
    if first.finding is Outcome.NEVER_SETTLES:
        trace = first.traces["design"]
        swing = np.ptp(trace.error[trace.time >= trace.time[-1] / 4])
        found = remark(Kind.LOAD_STEP_SWINGS, level, clause=clause, swing=swing, within=within)
    else:
        found = remark(Kind.LOAD_STEP_FAILS, level, clause=clause, within=within)
    return merged_over_plants((replace(found, plant=run.plant) for run in failing), len(load_steps))


def about_hold(loop: Loop, rate: float | None, margins: Margins) -> Iterator[Remark]:
    """A doubt if a model leaves out the hold's half sample of delay. A measurement includes it."""
    delays = [plant.delay for plant in loop.plants if isinstance(plant, Block)]
    if not (rate and delays and (loop.reset or linear_cases(loop))):
        return
    hold = 0.5 / rate
    lacking = hold - min(delays) - loop.delay - loop.pre.delay - loop.post.delay
    if 360 * lacking * (margins.crossover_hz or 0) > _NOTABLE_LAG_DEG:
        hold_us, model_us, delay = 1e6 * hold, 1e6 * (hold - lacking), loop.delay + lacking
        yield doubt(Kind.HOLD_MISSING, rate=rate, hold_us=hold_us, model_us=model_us, delay=delay)


def about_corners(kind: Kind, filters: list[Block], rate: float | None) -> Iterator[Remark]:
    """A doubt of this `kind` if a filter has a corner above the Nyquist frequency."""
    hz = highest_corner_hz(filters)
    if rate and hz > rate / 2:
        yield doubt(kind, hz=hz, nyquist=rate / 2, highest=rate / 4, rate=rate)


def about_thin_margin(margins: Sequence[Margins]) -> Iterator[Remark]:
    """A warning on the plant with the thinnest margin without resets, if any is thin."""
    thin = [(plant, base) for plant in margins if (base := plant.without_resets) and is_thin(base)]
    if not thin:
        return
    worst, base = max(thin, key=lambda pair: pair[1].sensitivity_peak)
    figures = [f"sensitivity peak {20 * math.log10(base.sensitivity_peak):.1f} dB"]
    if base.phase_margin_deg is not None:
        figures.insert(0, f"{base.phase_margin_deg:.1f}°")
    if len(margins) > 1:
        figures.append(f"with {worst.plant}")
    kind = Kind.THIN_MARGIN if is_linear(worst) else Kind.THIN_MARGIN_WITHOUT_RESETS
    yield warning(kind, figures=", ".join(figures))


def _about_linear_controller(loop: Loop) -> Iterator[Remark]:
    if unstable := [case.name for case in linear_cases(loop) if not is_stable(case)]:
        yield warning(Kind.LINEAR_UNSTABLE, plants="; ".join(unstable))


def _about_plant(facts: PlantFacts, spec: Spec) -> Iterator[Remark]:
    yield from _about_crossovers(facts.margins.crossovers_hz)
    if isinstance(plant := facts.spectrum.case.plant, Measured):
        yield from quoted(plant.notes, Level.NOTE)
        yield from data_remarks(plant)
        yield from _about_reach_of_data(facts.spectrum, plant, spec)
    if isinstance(facts.states, CannotSimulate):
        yield doubt(Kind.NOT_SIMULATED, reason=facts.states)
    elif facts.states:
        yield from _about_aperiodic_states(facts.states, spec)
        yield from _about_mean_error(facts.states, spec)
    if (dwell := facts.spectrum.case.reset.dwell) and spec.band[1] > 0.5 / dwell:
        is_simulated = isinstance(facts.states, list) and facts.states
        level = Level.NOTE if is_simulated else Level.DOUBT
        yield remark(Kind.DWELL_SKIPS_RESETS, level, hz=0.5 / dwell)
    if facts.uncertainty:
        yield _about_noise(facts.uncertainty, facts.sigma2, spec)


def _about_crossovers(crossovers_hz: Sequence[float]) -> Iterator[Remark]:
    if not crossovers_hz:
        yield warning(Kind.NO_CROSSOVER)
    elif (count := len(crossovers_hz)) > 1:
        listed = [f"{hz:.4g}" for hz in crossovers_hz[:_MOST_CROSSOVERS_LISTED]]
        if count > _MOST_CROSSOVERS_LISTED:
            listed.append("…")
        yield warning(Kind.SEVERAL_CROSSOVERS, count=count, listed=", ".join(listed))


def _about_reach_of_data(spectrum: JumpSpectrum, plant: Measured, spec: Spec) -> Iterator[Remark]:
    """Remarks where the loop depends on the plant outside or between the measured points."""
    case, hz = spectrum.case, plant.frequency_hz
    first, last = hz[[0, -1]]
    low, high = spec.band
    if low < first * (1 - 1e-9) or high > last * (1 + 1e-9):
        yield doubt(Kind.BAND_OUTSIDE_DATA, low=low, high=high, first=first, last=last)

    far_below, at_first = abs(case.base_linear(2j * np.pi * np.array([case.span[0], first])))
    if far_below > 1 > at_first:
        yield doubt(Kind.CROSSOVER_BELOW_DATA, first=first)

    difference = 1 + case.base_linear(2j * np.pi * hz)
    turn = abs(np.angle(difference[1:] / difference[:-1])) * (abs(difference[1:]) < 2)
    if turn.max() > _COARSE_TURN:
        yield doubt(Kind.DATA_TOO_COARSE, hz=hz[turn.argmax()])

    lines = formula_lines(spectrum, log_grid(low, high, 0.05))
    if (beyond := lines.share_above(last) > _SMALL_SHARE).any():
        input_hz, sigma2 = lines.input_hz[beyond], sigma2_of(lines.rho()[beyond])
        is_safe = np.all(sigma2 < _SAFE_IF_EXTRAPOLATED * spec.bound(input_hz))
        facts = {"hz": input_hz[0], "share": _SMALL_SHARE, "last": last, "sigma2": sigma2.max()}
        yield remark(Kind.HARMONICS_BEYOND_DATA, Level.NOTE if is_safe else Level.DOUBT, **facts)


def _about_noise(share: float, sigma2: list[Curve], spec: Spec) -> Remark:
    """Whether noisy data, which leave σ₂ uncertain by this `share`, could break the bound."""
    checks = (curve.against("", spec.bound(curve.hz)) for curve in sigma2)
    utilisation = max((check.utilisation for check in checks), default=math.inf)
    if utilisation * (1 + share) <= 1:
        return note(Kind.NOISE_WITHIN_MARGIN, share=share)
    if utilisation <= 1:
        return doubt(Kind.NOISE_EXCEEDS_MARGIN, share=share)
    return warning(Kind.NOISY_DATA, share=share)


def _about_aperiodic_states(states: list[SteadyState], spec: Spec) -> Iterator[Remark]:
    hz, sigma2, _ = columns(states)
    for outcome in dict.fromkeys(state.finding for state in states if not state.periodic):
        affected = np.array([state.finding == outcome for state in states])
        bands = joined(bands_where(hz, affected))
        worst = states[np.where(affected, sigma2, -1).argmax()]
        if not worst.periods:
            yield warning(Kind.NO_STEADY_STATE, bands=bands, outcome=outcome)
            continue
        slow_hz = slow_oscillation_hz(worst)
        is_safe = not slow_hz and np.all((sigma2 < _SAFE_IF_APERIODIC * spec.bound(hz))[affected])
        level = Level.NOTE if is_safe else Level.WARNING
        yield remark(Kind.APERIODIC, level, bands=bands, outcome=outcome)
        if slow_hz:
            # The figures depend on the simulated frequencies, and the doubt should not.
            yield doubt(Kind.SLOW_OSCILLATION)
            yield warning(Kind.SLOW_OSCILLATION_AT, input_hz=worst.frequency_hz, hz=slow_hz)


def _about_mean_error(states: list[SteadyState], spec: Spec) -> Iterator[Remark]:
    hz, sigma2, _ = columns(states)
    with_mean = np.array([_sigma2_with_mean(state) for state in states])
    ratio = with_mean / np.maximum(spec.bound(hz), np.nan_to_num(sigma2))
    if ratio.max() > _NOTABLE_MEAN:
        yield warning(Kind.MEAN_ERROR, hz=hz[ratio.argmax()], excess=with_mean[ratio.argmax()])


def _sigma2_with_mean(state: SteadyState) -> float:
    if not state.periods:
        return 0.0
    mean = abs(state.phasors[0] / state.phasors[state.periods])
    return float(np.sqrt((1 + state.sigma2) ** 2 + 2 * mean**2) - 1)
