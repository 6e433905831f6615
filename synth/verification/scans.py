"""Scans of the band: where σ₂ is highest or nearest to its bound, and where the formula fails."""

from collections.abc import Callable

import numpy as np

from synth.arrays import Flags, Floats
from synth.linear.grids import local_maxima, merged, peaks
from synth.loop.harmonics.formula import formula_rho, resolving_grid
from synth.loop.harmonics.lines import sigma2_of
from synth.loop.harmonics.spectrum import JumpSpectrum
from synth.loop.spec import Spec, peak_score
from synth.simulation.event_loop.steady import Simulator, SteadyState
from synth.simulation.event_loop.survey import columns, first_grid, survey

_GRID_STEP = 0.004
_NEAR_TOP = 0.7  # of the highest σ₂: between two points it can jump by the rest
_REFINEMENTS, _MAXIMA, _NEW_POINTS = 2, 4, 6  # refine the grid at a peak of |e| from 3 % to 0.25 %
Bands = tuple[tuple[float, float], ...]
"""The first and the last frequency of each band, in Hz."""
_FORMULA_ERROR = 0.1
_TOUCHING = 1.05  # the ratio of two frequencies


def fine_grid(spectrum: JumpSpectrum, spec: Spec, also_hz: Floats) -> Floats:
    """A grid with a point on or beside every peak of the formula."""
    return merged(*spec.band, resolving_grid(spectrum, spec, _GRID_STEP), also_hz)


def formula_maxima(
    sigma2: Callable[[Floats], Floats], grid: Floats, spec: Spec
) -> tuple[Floats, Floats]:
    """The frequency and σ₂ at the highest maxima of `sigma2`, and of `sigma2` over the bound."""
    values = sigma2(grid)
    if np.isnan(values).any():  # the peak search would miss a NaN, which must fail the check
        return grid, values
    hz, found = peaks(sigma2, grid, values)
    if np.ndim(spec.sigma2_max) == 0:
        return hz, found
    tight_hz, _ = peaks(lambda f: sigma2(f) / spec.bound(f), grid, values / spec.bound(grid))
    return np.append(hz, tight_hz), np.append(found, sigma2(tight_hz))


def independent_survey(simulator: Simulator, spec: Spec, also_hz: Floats) -> list[SteadyState]:
    """Steady states at `also_hz` and between the points that a design has seen."""
    grid = merged(*spec.band, first_grid(simulator, spec, staggered=True), also_hz)
    return survey(simulator, grid, lambda hz, sigma2: peak_score(spec, hz, sigma2) / _NEAR_TOP)


def error_peaks(simulator: Simulator, states: list[SteadyState]) -> tuple[Floats, Floats]:
    """The true peak of |e| by frequency: in these `states`, and more densely near its maxima."""
    found = {state.frequency_hz: state.pseudo_sensitivity for state in states}
    for _ in range(_REFINEMENTS):
        hz, height = np.array(sorted(found.items())).T
        if np.isinf(height).any():
            break
        maxima = local_maxima(height, _MAXIMA)
        maxima = maxima[height[maxima] > _NEAR_TOP * height.max()]
        before, after = hz[np.maximum(maxima - 1, 0)], hz[np.minimum(maxima + 1, hz.size - 1)]
        finer = np.linspace(before, after, _NEW_POINTS + 2)[1:-1].ravel()
        found |= {state.frequency_hz: state.pseudo_sensitivity for state in simulator(finer)}
    hz, height = np.array(sorted(found.items())).T
    return hz, height


def where_formula_fails(spectrum: JumpSpectrum, states: list[SteadyState]) -> Bands:
    """Where the loop does not reset twice a period, or the formula's σ₂ is over 10 % off."""
    hz, simulated, resets = columns(states)
    formula = sigma2_of(formula_rho(spectrum, hz))
    is_off = abs(formula - simulated) > _FORMULA_ERROR * simulated + 1e-6
    has_other_resets = (resets != 2) & (simulated > 0)
    return bands_where(hz, is_off | has_other_resets | [not state.periodic for state in states])


def bands_where(hz: Floats, flagged: Flags) -> Bands:
    """The stretches of `flagged` points among rising frequencies."""
    edges = np.flatnonzero(np.diff(np.concatenate([[False], flagged, [False]])))
    return tuple((float(hz[first]), float(hz[end - 1])) for first, end in edges.reshape(-1, 2))


def joined(bands: Bands) -> Bands:
    """`bands` in order, with those that overlap or nearly touch made one."""
    result: list[tuple[float, float]] = []
    for first, last in sorted(bands):
        if result and first <= result[-1][1] * _TOUCHING:
            first, earlier_last = result.pop()
            last = max(last, earlier_last)
        result.append((first, last))
    return tuple(result)
