"""Frequency grids that resolve what they sample, and maxima between their points."""

from collections.abc import Callable

import numpy as np

from synth.arrays import Complexes, Flags, Floats, Indices


def log_grid(low: float, high: float, step: float) -> Floats:
    """Points from `low` to `high`, evenly spaced in ln f and at most `step` apart."""
    return np.geomspace(low, high, int(np.ceil(np.log(high / low) / step)) + 1)


def around_roots(roots: Complexes) -> Floats:
    """Frequencies in Hz that resolve the peak or dip of each complex root, however sharp."""
    upper = roots[roots.imag > 0]
    widths = np.maximum(abs(upper.real), 1e-9 * upper.imag)
    offsets = np.sinh(np.linspace(-6, 6, 60))
    hz = (upper.imag[:, None] + widths[:, None] * offsets).ravel() / (2 * np.pi)
    return hz[hz > 0]


def merged(low: float, high: float, *grids: Floats) -> Floats:
    """The distinct points of `grids` from `low` to `high`, both included, in order."""
    points = np.sort(np.concatenate(grids))
    points = points[(points > low * (1 + 1e-11)) & (points < high * (1 - 1e-11))]
    points = points[np.diff(points, prepend=0) > 1e-11 * points]
    return np.concatenate([[low], points, [high]])


def bisected(
    function: Callable[[Floats], np.ndarray],
    grid: Floats,
    too_coarse: Callable[[Floats, np.ndarray], Flags],
    rounds: int,
) -> tuple[Floats, np.ndarray]:
    """A grid and `function` on it, with the intervals that `too_coarse` flags halved."""
    values = function(grid)
    for _ in range(rounds):
        coarse = np.flatnonzero(too_coarse(grid, values))
        if coarse.size == 0:
            break
        middles = np.sqrt(grid[coarse] * grid[coarse + 1])
        grid = np.insert(grid, coarse + 1, middles)
        values = np.insert(values, coarse + 1, function(middles))
    return grid, values


def local_maxima(values: Floats, most: int) -> Indices:
    """The indices of the `most` highest local maxima, the ends included, highest first."""
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    peaks = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
    return peaks[np.argsort(-values[peaks], kind="stable")[:most]]


def peaks(
    function: Callable[[Floats], Floats], grid: Floats, values: Floats, most: int = 30
) -> tuple[Floats, Floats]:
    """The frequencies and heights of the highest maxima of `function`, highest first.

    Each local maximum of `values`, the function on `grid`, is refined between the points.
    """
    index = local_maxima(values, most)
    low, high = grid[np.maximum(index - 1, 0)], grid[np.minimum(index + 1, grid.size - 1)]
    where, height = grid[index], values[index]
    rows = np.arange(index.size)
    for _ in range(4):
        trials = np.linspace(low, high, 9, axis=1)
        found = function(trials.ravel()).reshape(trials.shape)
        best = found.argmax(axis=1)
        where = np.where(found[rows, best] > height, trials[rows, best], where)
        height = np.maximum(found[rows, best], height)
        low, high = trials[rows, np.maximum(best - 1, 0)], trials[rows, np.minimum(best + 1, 8)]
    order = np.argsort(-height, kind="stable")
    return where[order], height[order]


def highest(function: Callable[[Floats], Floats], grid: Floats) -> float:
    """The maximum of `function` over the span of `grid`."""
    return float(peaks(function, grid, function(grid))[1][0])


def trapezoid_weights(points: Floats) -> Floats:
    """Weights that give the mean of a function over the span of `points`."""
    widths = np.diff(points, prepend=points[0]) + np.diff(points, append=points[-1])
    return widths / widths.sum()
