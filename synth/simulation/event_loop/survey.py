"""Simulating a whole band, most densely where σ₂ is high, steep, or changes its reset pattern."""

from collections.abc import Callable

import numpy as np

from synth.arrays import Floats
from synth.choices import Harmonics
from synth.errors import LoopError
from synth.linear.grids import local_maxima, log_grid, merged
from synth.loop.case import Case
from synth.loop.spec import Spec, bound_points
from synth.simulation.event_loop.steady import Simulator, SteadyState

_STEP, _FINEST_STEP = 0.03, 0.001
# At each multiple of 1/(2 · dwell) one more crossing is skipped, and σ₂ can have a maximum that is
# only 1 % wide. These multiples are simulated, just below and just above; higher ones lie as
# densely as the grid.
_SKIPPING_MULTIPLES = np.outer(np.arange(1, 33), [0.999, 1.001]).ravel()


def cheapest_first(harmonics: Harmonics) -> list[Harmonics]:
    """The stages for judging a filter, so that one that fails by the formula is not simulated."""
    return ["hosidf", "both"] if harmonics == "both" else [harmonics]


def first_grid(simulator: Simulator, spec: Spec, *, staggered: bool = False) -> Floats:
    """The first frequencies to simulate. The staggered grid lies between the plain one's points."""
    spectrum, grid = simulator.spectrum, log_grid(*spec.band, _STEP)
    expected = np.outer(spectrum.resonances_hz[:6], 1 / np.arange(3, 9, 2)).ravel()
    if staggered:
        grid, expected = grid[:-1] ** 0.618 * grid[1:] ** 0.382, expected * 1.0013
    # Between those points a lightly damped filter could hide a peak of its own.
    roots = spectrum.case.pre.roots
    return merged(*spec.band, grid, expected, roots.imag / (2 * np.pi), bound_points(spec)[:, 0])


def survey(
    simulator: Simulator, grid: Floats, priority: Callable[[Floats, Floats], Floats]
) -> list[SteadyState]:
    """Steady states on `grid` and on finer points where needed, in order of frequency.

    `priority(hz, sigma2)` is 1 or more where the grid is worth refining.
    """
    if dwell := simulator.spectrum.case.reset.dwell:
        grid = merged(grid.min(), grid.max(), grid, _SKIPPING_MULTIPLES / (2 * dwell))
    states = simulator(grid)
    for pieces in (4, 5):
        if not all(state.periods for state in states):
            break
        hz, sigma2, resets = columns(states)
        score = priority(hz, sigma2)
        rough = (abs(np.diff(resets)) > 0.05) | (abs(np.diff(np.log(sigma2 + 1e-300))) > 0.1)
        rough |= np.diff([state.periods for state in states]) != 0
        peaks = local_maxima(score, 12)
        rough[np.clip(np.append(peaks, peaks - 1), 0, rough.size - 1)] = True
        height = np.maximum(score[1:], score[:-1]) * (np.diff(np.log(hz)) > _FINEST_STEP * pieces)
        wanted = np.flatnonzero(rough & (height >= 1))
        wanted = wanted[np.argsort(-height[wanted], kind="stable")[:30]]
        finer = np.linspace(hz[wanted], hz[wanted + 1], pieces + 1)[1:-1].ravel()
        states = sorted(states + simulator(finer), key=lambda state: state.frequency_hz)
    return states


def within_a_tenth_of_the_peak(_: Floats, sigma2: Floats) -> Floats:
    """A priority that refines wherever σ₂ is at least a tenth of its peak."""
    return 10 * sigma2 / (sigma2.max() + 1e-300)


def require_bounded(case: Case, states: list[SteadyState]) -> None:
    """Raise `LoopError` if the hybrid loop diverges at any of these inputs."""
    if diverging := [state.frequency_hz for state in states if state.diverges]:
        raise LoopError(
            f"With its resets the loop with {case.name} diverges under a sine of "
            f"{diverging[0]:.4g} Hz, although it is stable without them. No filter changes that; "
            "retune the controller, for example with gamma nearer to 1."
        )


def columns(states: list[SteadyState]) -> tuple[Floats, Floats, Floats]:
    """The frequency, σ₂ and resets per period of each state."""
    rows = [(state.frequency_hz, state.sigma2, state.resets_per_period) for state in states]
    hz, sigma2, resets = np.array(rows).reshape(-1, 3).T
    return hz, sigma2, resets
