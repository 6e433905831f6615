"""What should be known beside a figure, in plain words. A plain string is a warning."""

from collections.abc import Sequence

import numpy as np

from synth.arrays import Flags, Floats
from synth.linear.block import Block
from synth.linear.grids import log_grid
from synth.linear.measured import Measured
from synth.linear.quality import data_warnings
from synth.loop.harmonics.formula import formula_lines, formula_rho
from synth.loop.harmonics.lines import sigma2_of
from synth.loop.harmonics.spectrum import JumpSpectrum
from synth.loop.loop import Loop
from synth.loop.margins import Margins
from synth.loop.scenario import has_default_band
from synth.loop.spec import Spec
from synth.simulation.event_loop.impulse import NOISY_MISFIT
from synth.simulation.event_loop.steady import Simulator, SteadyState, slow_oscillation_hz
from synth.simulation.event_loop.survey import columns
from synth.simulation.outcome import Outcome
from synth.simulation.scenarios import ScenarioFindings, how_it_fails, is_load_step, scenario_doubts
from synth.verification.checks import Curve

Bands = tuple[tuple[float, float], ...]

_SMALL_SHARE = 0.05  # of ρ, from beyond the data
_COARSE_TURN = 0.5  # radians of 1 + L from one measured point to the next
_FORMULA_ERROR = 0.1
_NOTABLE_MEAN = 1.03  # times the bound, for σ₂ with the mean counted
_NOTABLE_LAG_DEG = 0.05  # at the crossover
# Shares of the bound under which an uncertain σ₂ is no threat: extrapolated, or from a long window.
_SAFE_IF_GUESSED, _SAFE_IF_AVERAGED = 0.5, 0.9
_UNKNOWN_LOAD_STEP = {
    Outcome.NOT_RUN: "the load step could not be run",
    Outcome.TOO_SLOW: "the load step settles too slowly to follow",
}


class Doubt(str):
    """A warning that undermines the verdict."""


class Note(str):
    """Good to know, and no reason for alarm."""


def by_plant(warnings: list[tuple[str, str]], plant_count: int) -> tuple[str, ...]:
    """Each distinct warning once, led by the plants that it concerns unless it concerns all."""
    plants: dict[str, list[str]] = {}
    for plant, text in warnings:
        plants.setdefault(text, []).append(plant)
    return tuple(
        text if len(names) == plant_count else f"With {'; '.join(names)}: {text}"
        for text, names in plants.items()
    )


def not_simulated(reason: Exception) -> str:
    return Doubt(
        f"NOT SIMULATED: {reason}. σ₂ is by the formula alone, which assumes two resets a period "
        "and can be too low."
    )


def about_margins(margins: Margins) -> list[str]:
    crossovers = margins.crossovers_hz
    if not crossovers:
        return ["The loop gain never crosses 0 dB; check the units of plant and controller."]
    if len(crossovers) == 1:
        return []
    listed = ", ".join(f"{hz:.4g}" for hz in crossovers[:6]) + ", …" * (len(crossovers) > 6)
    return [
        f"The loop gain crosses 0 dB {len(crossovers)} times ({listed} Hz); "
        "the crossover with the least phase margin is shown."
    ]


def about_data(spectrum: JumpSpectrum, spec: Spec) -> list[str]:
    plant = spectrum.case.plant
    if not isinstance(plant, Measured):
        return []
    found, hz = data_warnings(plant), plant.frequency_hz
    first, last = hz[[0, -1]]
    if spec.band[0] < first * (1 - 1e-9) or spec.band[1] > last * (1 + 1e-9):
        found.append(
            Doubt(
                f"The band ({spec.band[0]:g} to {spec.band[1]:g} Hz) reaches outside the data "
                f"({first:.4g} to {last:.4g} Hz), where the plant is extrapolated; narrow the band."
            )
        )
    far_below = spectrum.case.span[0]
    gain = abs(spectrum.case.base_linear(2j * np.pi * np.array([far_below, first])))
    if gain[0] > 1 > gain[1]:
        found.append(
            Doubt(
                f"The loop gain passes 0 dB below the first point, {first:.4g} Hz, so the "
                "stability check rests on extrapolation there; measure to a lower frequency."
            )
        )
    difference = 1 + spectrum.case.base_linear(2j * np.pi * hz)
    turn = abs(np.angle(difference[1:] / difference[:-1])) * (abs(difference[1:]) < 2)
    if turn.max() > _COARSE_TURN:
        found.append(
            Doubt(
                f"The data are too coarse near {hz[turn.argmax()]:.4g} Hz to resolve the closed "
                "loop's resonance, so σ₂ is not to be trusted; measure more finely there."
            )
        )
    lines = formula_lines(spectrum, log_grid(*spec.band, 0.05))
    if (beyond := lines.share_above(last) > _SMALL_SHARE).any():
        input_hz, sigma2 = lines.input_hz[beyond], sigma2_of(lines.rho()[beyond])
        kind = Note if np.all(sigma2 < _SAFE_IF_GUESSED * spec.bound(input_hz)) else Doubt
        found.append(
            kind(
                f"From {input_hz[0]:.3g} Hz, more than {100 * _SMALL_SHARE:g} % of σ₂ comes from "
                f"harmonics beyond the end of the data ({last:.4g} Hz), where the plant is "
                f"extrapolated. σ₂ is up to {100 * sigma2.max():.2g} % there; measure further "
                "if that matters."
            )
        )
    return found


def about_uncertainty(share: float, sigma2: list[Curve], spec: Spec) -> list[str]:
    """Whether noisy data, which leave σ₂ uncertain by this `share`, could break the bound."""
    if not share:
        return []
    noisy = f"The data are noisy or not causal, and leave σ₂ uncertain by about {100 * share:.0f} %"
    load = max(curve.against("", spec.bound(curve.hz)).utilisation for curve in sigma2)
    if load * (1 + share) <= 1:
        return [Note(f"{noisy} of itself. That much is in hand.")]
    if load > 1:
        return [f"{noisy} of itself; average more."]
    in_hand = f"only {100 * (1 / load - 1):.2g} % is in hand"
    return [Doubt(f"{noisy} of itself, and {in_hand}; measure with more averages.")]


def about_hold(loop: Loop, sample_rate: float | None, margins: Margins) -> list[str]:
    """A measurement includes the hold's half sample of delay. A model may have left it out."""
    delays = [plant.delay for plant in loop.plants if isinstance(plant, Block)]
    if not (sample_rate and delays):
        return []
    hold = 0.5 / sample_rate
    lacking = hold - min(delays) - loop.delay - loop.pre.delay - loop.post.delay
    if 360 * lacking * (margins.crossover_hz or 0) <= _NOTABLE_LAG_DEG:
        return []
    return [
        Doubt(
            f"At {sample_rate:g} Hz the hold delays by {1e6 * hold:.4g} µs, and the model has only "
            f"{1e6 * (hold - lacking):.4g} µs of delay, so σ₂ on the machine may be higher. "
            f"Set delay = {loop.delay + lacking:.4g} under [loop] and design again."
        )
    ]


def about_scenarios(findings: Sequence[ScenarioFindings], spec: Spec) -> list[str]:
    """What unsettles a scenario that was asked for is a doubt; of the step that we add, a note."""
    asked = [one for one in findings if one.scenario in spec.scenarios]
    added = [one for one in findings if one.scenario not in spec.scenarios]
    return [*map(Doubt, scenario_doubts(asked)), *map(Note, scenario_doubts(added))]


def about_load_step(
    loads: Sequence[ScenarioFindings], scenarios: Sequence[ScenarioFindings]
) -> list[str]:
    """A limit cycle is a doubt, unless the `scenarios` show one or judge a load step themselves."""
    if any(one.finding.never_rests for one in scenarios):
        return []
    failing = [one for one in loads if one.finding.never_rests]
    if not failing:
        unknown = {one.finding for one in loads} - {Outcome.SETTLES}
        return [
            Note(f"It is not known whether the loop comes to rest under a load: {why}.")
            for finding, why in _UNKNOWN_LOAD_STEP.items()
            if finding in unknown
        ]
    first = failing[0]
    text = how_it_fails(first.scenario, first.finding, first.traces["design"])
    if len(failing) < len(loads):
        text = f"With {'; '.join(one.plant for one in failing)}: {text}"
    settled = (one.scenario for one in scenarios if one.finding is Outcome.SETTLES)
    is_within_own_band = any(is_load_step(one) and not has_default_band(one) for one in settled)
    return [text if is_within_own_band else Doubt(text)]


def about_corners(blocks: list[Block], sample_rate: float | None) -> list[str]:
    """A design keeps its corners low. A filter of the user's own need not have."""
    fastest = max(abs(block.roots).max(initial=0) for block in blocks) / (2 * np.pi)
    if not sample_rate or fastest <= sample_rate / 2:
        return []
    return [
        Doubt(
            f"A corner at {fastest:.5g} Hz lies above the Nyquist frequency of {sample_rate / 2:g} "
            "Hz, so the controller cannot run this filter as it was judged; move the corner below "
            f"{sample_rate / 4:g} Hz."
        )
    ]


def about_simulation(simulator: Simulator, states: list[SteadyState], spec: Spec) -> list[str]:
    """For figures that are not held against the bound."""
    found, misfit = about_states(states, spec), simulator.response.misfit
    if isinstance(simulator.spectrum.case.plant, Measured) and misfit > NOISY_MISFIT:
        found.insert(
            0,
            f"The data are noisy or not causal: the impulse responses used to simulate are "
            f"{100 * misfit:.0f} % away from them. The simulated σ₂ is uncertain by about "
            "that share; leave that much margin, or average more.",
        )
    return found


def about_states(states: list[SteadyState], spec: Spec) -> list[str]:
    found = []
    hz, sigma2, _ = columns(states)
    for finding in dict.fromkeys(state.finding for state in states if not state.periodic):
        affected = np.array([state.finding == finding for state in states])
        text = f"At {in_words(bands(hz, affected))} the response {finding}. "
        if not states[affected.argmax()].periods:
            found.append(f"{text}It has no σ₂ there.")
            continue
        text += "The paper's Assumption 2 fails there; σ₂ is taken from a long window."
        slow = _about_slow_oscillation([one for one in states if one.finding == finding])
        safe = np.all((sigma2 < _SAFE_IF_AVERAGED * spec.bound(hz))[affected])
        found.append(Doubt(text + slow) if slow else Note(text) if safe else text)
    with_mean = np.array([_sigma2_with_mean(state) for state in states])
    excess = with_mean / np.maximum(spec.bound(hz), np.nan_to_num(sigma2))
    if excess.max() > _NOTABLE_MEAN:
        found.append(
            f"At {hz[excess.argmax()]:.4g} Hz the error also has a mean, which σ₂ does not count; "
            f"with it the RMS error is {100 * with_mean[excess.argmax()]:.3g} % above the "
            "first harmonic's."
        )
    return found


def _about_slow_oscillation(states: list[SteadyState]) -> str:
    worst = max(states, key=lambda state: state.sigma2)
    if (hz := slow_oscillation_hz(worst)) is None:
        return ""
    return (
        f" Under a sine of {worst.frequency_hz:.4g} Hz the loop keeps up a slow oscillation of "
        f"its own, near {hz:.3g} Hz, and between the simulated frequencies σ₂ may be far higher."
    )


def _sigma2_with_mean(state: SteadyState) -> float:
    if not state.periods:
        return 0.0
    mean = abs(state.phasors[0] / state.phasors[state.periods])
    return float(np.sqrt((1 + state.sigma2) ** 2 + 2 * mean**2) - 1)


def formula_in_doubt(spectrum: JumpSpectrum, states: list[SteadyState]) -> Flags:
    """Where the loop does not reset twice a period, or the formula is over 10 % off the truth."""
    hz, true, resets = columns(states)
    formula = sigma2_of(formula_rho(spectrum, hz))
    off = abs(formula - true) > _FORMULA_ERROR * true + 1e-6
    return off | (resets != 2) & (true > 0) | [not state.periodic for state in states]


def bands(hz: Floats, flagged: Flags) -> Bands:
    """The runs of `flagged` among rising frequencies, as (first, last) in Hz."""
    edges = np.flatnonzero(np.diff(np.concatenate([[False], flagged, [False]])))
    return tuple((float(hz[first]), float(hz[end - 1])) for first, end in edges.reshape(-1, 2))


def joined(runs: Bands, gap: float = 1.05) -> Bands:
    """`runs` in order, with those that overlap or nearly touch made one."""
    result: list[tuple[float, float]] = []
    for first, last in sorted(runs):
        if result and first <= result[-1][1] * gap:
            first, last = result[-1][0], max(last, result.pop()[1])
        result.append((first, last))
    return tuple(result)


def in_words(runs: Bands) -> str:
    texts = [dict.fromkeys(f"{hz:.4g}" for hz in run) for run in joined(runs)]
    return ", ".join(" to ".join(ends) for ends in texts) + " Hz"
