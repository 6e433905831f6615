"""A model of a measured plant that can run in time, accurate where the closed loop needs it.

The fit is weighted by how much the closed loop feels an error, and has no mode sharper than the
points can tell. It leaves out small bumps on one or two points, which would ring for seconds.
"""

import threading
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from synth.arrays import Complexes, Floats
from synth.errors import InputError
from synth.linear.block import Block
from synth.linear.grids import log_grid
from synth.linear.measured import Measured
from synth.linear.rational import PoleBasis, real_least_squares, relocate
from synth.linear.roots import from_state_space
from synth.loop.case import Case
from synth.loop.reset import Reset
from synth.loop.stability import unstable_pole_count

_ORDERS = (2, 4, 6, 8, 12, 16, 22, 30, 40)
HIGHEST_ORDER = _ORDERS[-1]
_GOOD_MISFIT, _MAX_MISFIT = 5e-4, 0.25
_MAX_POINTS = 1500
# This keeps the model near the data even where the closed loop is insensitive to the plant.
_MIN_WEIGHT = 0.03
# Every design waits for this fit, so it stops where an order this high gains nothing.
_HIGH_ORDER = 22
# A bump is taken for noise below this half width, in points, and this height, relative to the gain.
_NOISE_BUMP_WIDTH, _NOISE_BUMP_HEIGHT = 1.5, 0.3
# Corners that run in parallel wait for one fit.
_one_fit_at_a_time = threading.Lock()


class Fit(NamedTuple):
    """A model, and its weighted relative RMS distance from the data."""

    model: Block
    misfit: float


def fitted_model(case: Case) -> Fit | None:
    """The model of a measured plant, the same for every simulator, filter, trigger, gain and delay.

    None if no model near the data gives a stable loop.
    """
    base = case.unfiltered or case
    with _one_fit_at_a_time:
        return _best_fit(base.plant, base.pre, base.reset, base.parallel, base.post)


@lru_cache(maxsize=32)
def _best_fit(
    plant: Measured, pre: Block, reset: Reset, parallel: Block, post: Block
) -> Fit | None:
    """The fit of the lowest order that is near the data and gives a stable loop.

    A relative error in the plant changes transients and harmonics by |S·T| times as much, so that
    is the weight. Poles that are fitted to noise would ring through any run, so none is sharper
    than the points can resolve.
    """
    case = Case(plant.name, plant, Block(), pre, reset, parallel, post, Block())
    hz, point_weights = _points(plant.frequency_hz)
    s = 2j * np.pi * hz
    loop, target = case.base_linear(s), plant(s)
    complementary = abs(loop / (1 + loop))
    importance = point_weights * (complementary / abs(1 + loop) + _MIN_WEIGHT)
    weights = importance / abs(target)
    # Vector fitting mirrors unstable poles. Seen from far enough to the right, there are none.
    shift = abs(s[-1]) if plant.unstable_poles else 0.0
    resolution = None if shift else plant.frequency_hz
    best, best_misfit = None, _MAX_MISFIT
    for order in (order for order in _ORDERS if order < plant.frequency_hz.size):
        try:
            model = _fit(s, target, weights, order, shift, resolution)
        except InputError:  # its roots cannot be found accurately
            continue
        misfit = float(np.linalg.norm(weights * (model(s) - target)) / np.linalg.norm(importance))
        # More poles that gain little would be fitting noise.
        if misfit < 0.9 * best_misfit and unstable_pole_count(replace(case, plant=model * 1)) == 0:
            best, best_misfit = Fit(model, misfit), misfit
        elif best and order >= _HIGH_ORDER:
            break
        if best_misfit < _GOOD_MISFIT:
            break
    return best


def _points(measured_hz: Floats) -> tuple[Floats, Floats]:
    """The frequencies to fit and their weights. A few outside the data bound the model there."""
    first, last = measured_hz[[0, -1]]
    spread = np.searchsorted(measured_hz, np.geomspace(first, last, _MAX_POINTS)[:-1])
    inside = np.union1d(measured_hz[spread], [last])
    hz = np.union1d(inside, [*log_grid(first / 10, first, 0.2), *log_grid(last, 10 * last, 0.2)])
    return hz, np.sqrt(np.gradient(np.log(hz))) * np.where((hz < first) | (hz > last), 0.02, 1)


def _fit(
    s: Complexes,
    target: Complexes,
    weights: Floats,
    order: int,
    shift: float,
    resolution: Floats | None,
) -> Block:
    """A model of this order by vector fitting, with the imaginary axis moved right by `shift`."""
    starts = np.geomspace(10 * abs(s[0]), abs(s[-1]) / 10, order // 2)
    basis = PoleBasis.of(starts * (-0.05 + 1j) - shift)
    shifted = s - shift
    for _ in range(10):
        basis = relocate(basis, shifted, target[:, None], weights, biproper=False)
        basis = basis if resolution is None else basis.resolved_by(resolution)
    residues = real_least_squares(basis.columns(shifted) * weights[:, None], target * weights)
    dynamics = basis.dynamics + shift * np.eye(order)
    model = from_state_space(dynamics, basis.onset, residues, 0.0)
    return model if resolution is None else _without_noise_bumps(model, resolution)


def _without_noise_bumps(model: Block, hz: Floats) -> Block:
    """The model without pole-zero pairs that make a small bump on one or two points of `hz`."""
    zeros, poles = (roots[roots.imag > 0].tolist() for roots in (model.zeros, model.poles))
    for pole in poles.copy():
        spacing = 2 * np.pi * np.interp(pole.imag / (2 * np.pi), hz[1:], np.diff(hz))
        distances = abs(np.array(zeros) - pole)
        is_narrow = -pole.real < _NOISE_BUMP_WIDTH * spacing
        if zeros and is_narrow and min(distances) < -_NOISE_BUMP_HEIGHT * pole.real:
            poles.remove(pole)
            del zeros[distances.argmin()]
    real_zeros, real_poles = (roots[roots.imag == 0] for roots in (model.zeros, model.poles))
    return Block(
        [*real_zeros, *zeros, *np.conj(zeros)], [*real_poles, *poles, *np.conj(poles)], model.gain
    )
