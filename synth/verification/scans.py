"""Finding where in the band σ₂ is highest, and where it is nearest to its bound."""

from collections.abc import Callable

import numpy as np

from synth.arrays import Floats
from synth.linear.grids import local_maxima, merged, peaks
from synth.loop.harmonics.formula import resolving_grid
from synth.loop.harmonics.spectrum import JumpSpectrum
from synth.loop.spec import Spec, peak_score
from synth.simulation.event_loop.steady import Simulator, SteadyState
from synth.simulation.event_loop.survey import first_grid, survey

_GRID_STEP = 0.004
_NEAR_TOP = 0.7  # of the highest σ₂: between two points it can jump by the rest
_REFINEMENTS, _MAXIMA, _NEW_POINTS = 2, 4, 6  # refine the grid at a peak of |e| from 3 % to 0.25 %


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
