"""A stable, minimum-phase filter from a magnitude, by Bode's relation and vector fitting.

That is quick, and good enough for the start of a search. For a user, least squares on the
magnitude itself then improves it.
"""

import numpy as np
from scipy.optimize import least_squares

from synth.arrays import Floats
from synth.families.builtin import FREEFORM
from synth.families.space import space_of
from synth.linear.block import Block
from synth.linear.rational import PoleBasis, minimum_phase, real_least_squares, relocate
from synth.loop.spec import Room

# Few points and few steps, on a span widened by this factor at each end.
_POINTS, _RELOCATIONS, _MARGIN = 120, 4, 5
_FINE_POINTS, _MOST_EVALUATIONS = 1500, 150
_FLAT = 1e-4  # in ln|F|
_USUAL_DAMPING = 0.0501  # just within the default of `min_damping`


def fitted(
    hz: Floats, gain: Floats, order: int, span: tuple[float, float], points: int = _POINTS
) -> Block:
    """A minimum-phase filter of this order whose |F| is near `gain` over `span`, at any scale."""
    log_hz = np.linspace(np.log(span[0] / _MARGIN), np.log(span[1] * _MARGIN), points)
    level = np.interp(np.clip(log_hz, *np.log(span)), np.log(hz), np.log(gain))
    target = np.exp(level - level.mean() + 1j * minimum_phase(log_hz, level, end_slopes=(0, 0)))
    s = 2j * np.pi * np.exp(log_hz)
    weights = 1 / abs(target)
    basis = PoleBasis.of(-2 * np.pi * np.geomspace(*span, order + 2)[1:-1] + 0j)
    for _ in range(_RELOCATIONS):
        basis = relocate(basis, s, target[:, None], weights, biproper=True)
    columns = np.column_stack([basis.columns(s), np.ones(s.size)])
    coefficients = real_least_squares(columns * weights[:, None], target * weights)
    zeros = basis.zeros(coefficients[:-1], coefficients[-1] or 1e-9)
    return Block(PoleBasis.of(zeros).poles, basis.poles)


def closest_filter(hz: Floats, gain: Floats, order: int) -> Block:
    """The filter that equals `gain` at the first of the rising `hz`, with the least error in dB."""
    level = np.log(gain / gain[0])
    low, high = _where_it_varies(hz, level)
    # A root that is sharper than the points are dense could put a needle between two of them.
    damping = min(_USUAL_DAMPING, np.quantile(np.diff(np.log(hz)), 0.95) / 2)
    space = space_of(FREEFORM, order, Room(low / 100, 100 * high, damping), {})

    def misfit(point: Floats) -> Floats:
        log_gain = space.log_gain(point, hz)[0]
        return (log_gain - log_gain[0]) / 2 - level

    def slopes(point: Floats) -> Floats:
        by_point = space.log_gain(point, hz)[1]
        return (by_point - by_point[0]) / 2

    runs = []
    low_third, high_third = np.geomspace(low, high, 4)[1:3]
    for span in (low, high), (low, high_third), (low_third, high):
        start = space.nearest(fitted(hz, gain, order, span, _FINE_POINTS))
        assert start is not None
        start = np.clip(start, *space.bounds)
        runs.append(least_squares(misfit, start, slopes, space.bounds, max_nfev=_MOST_EVALUATIONS))
    best = space.block(min(runs, key=lambda run: run.cost).x)
    return Block(best.zeros, best.poles, best.gain * gain[0] / abs(best.at(hz[0])))


def _where_it_varies(hz: Floats, level: Floats) -> tuple[float, float]:
    """The span without the flat ends of the curve."""
    first = np.argmax(abs(level - level[0]) > _FLAT)
    last = hz.size - 1 - np.argmax(abs(level - level[-1])[::-1] > _FLAT)
    return (hz[first], hz[last]) if first < last else (hz[0], hz[-1])
