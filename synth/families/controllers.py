"""The two kinds of controller that are tuned, and their parameters as the optimiser sees them.

A point has the gain at the crossover as given, and logarithms of corners and dampings. So a step of
1 is about as large in each, and moving a corner does not move the crossover much. The highest
damping of a pair is the one at which its two real roots still lie in the room.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from synth.arrays import Floats
from synth.families.factor_batch import FactorBatch
from synth.loop.factor import Factor
from synth.loop.reset import Crossing
from synth.loop.spec import Room

_GAIN_RANGE = 100.0
_DAMPING_SPAN = 4.0  # the parameter of a damping goes from 0 to this
_LEAD_RATIOS = 1.02, 100.0  # of ff to fl
_GAMMAS, _LONGEST_DWELL = (-0.9, 0.98), 1.0  # the latter in periods of the crossover
# A step of 1 changes gamma, the dwell in periods of the crossover, and ln of the gain by so much.
_GAMMA_UNIT, _DWELL_UNIT, _GAIN_UNIT = 0.4, 0.2, 0.5
_DIGITS, _ROUNDING = 4, 5e-4  # rounding to these digits changes a number by at most this share

Biquad = tuple[float, float, float, float]
"""The frequency in Hz and the damping of the zeros, and those of the poles."""
CgLp = tuple[float, float, float, float, float]
"""fl, ff, fr, gamma and dwell."""


class FactorParts(NamedTuple):
    """A factor with this `gain` at the crossover. A space takes the parts that it has room for."""

    gain: float
    biquads: tuple[Biquad, ...]
    cglp: CgLp | None = None
    filter: Biquad | None = None


@dataclass(frozen=True)
class ControllerSpace:
    """A gain and biquads with so many `states`. `with_resets`, a CgLp takes the place of a biquad.

    The `shortest_dwell` is in seconds.
    """

    crossover_hz: float
    sample_rate: float
    room: Room
    shortest_dwell: float = 0.0
    states: int = 4
    with_resets: bool = False
    with_filter: bool = False
    crossing: Crossing = "touch"

    @property
    def kind(self) -> str:
        return "reset" if self.with_resets else "linear"

    @property
    def order(self) -> int:
        """The number of states that it adds to the user's controller. F and F⁻¹ have two each."""
        return self.states + 4 * self.with_filter

    @property
    def biquad_count(self) -> int:
        return self.states // 2 - self.with_resets

    @cached_property
    def _corner_range(self) -> tuple[float, float]:
        """The lowest and the highest root in Hz that is still in the room after rounding."""
        return self.room.lowest_hz * (1 + _ROUNDING), self.room.highest_hz * (1 - _ROUNDING)

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """The lowest and the highest point."""
        low, high = self._corner_range
        gain = [np.log([1 / _GAIN_RANGE, _GAIN_RANGE]) / _GAIN_UNIT]
        biquad = [np.log([low, high]), np.array([0, _DAMPING_SPAN])] * 2
        cglp = [
            *np.log([(low, high / _LEAD_RATIOS[0]), _LEAD_RATIOS, (low, high)]),
            np.divide(_GAMMAS, _GAMMA_UNIT),
            np.divide((self.shortest_dwell * self.crossover_hz, _LONGEST_DWELL), _DWELL_UNIT),
        ]
        ranges = biquad * self.biquad_count + cglp * self.with_resets + biquad * self.with_filter
        lowest, highest = np.transpose(gain + ranges)
        return lowest, highest

    @property
    def neutral(self) -> Floats:
        """A point at which the factor is nearly 1."""
        hz = self.crossover_hz
        corners = np.geomspace(0.3 * hz, 2 * hz, self.biquad_count).tolist()
        biquads = tuple((corner, 1.0, corner, 1.0) for corner in corners)
        return self.point(FactorParts(1.0, biquads, (hz, hz, hz, 1.0, 0.0), biquads[0]))

    def point(self, parts: FactorParts) -> Floats:
        """The nearest point within the bounds to these parts."""
        values = [math.log(parts.gain) / _GAIN_UNIT]
        for biquad in parts.biquads:
            values += self._biquad_parameters(biquad)
        if self.with_resets:
            assert parts.cglp is not None
            fl, ff, fr, gamma, dwell = parts.cglp
            values += np.log([fl, ff / fl, fr]).tolist()
            values += [gamma / _GAMMA_UNIT, dwell * self.crossover_hz / _DWELL_UNIT]
        if self.with_filter:
            assert parts.filter is not None
            values += self._biquad_parameters(parts.filter)
        return np.clip(values, *self.bounds)

    def parts(self, point: Floats) -> FactorParts:
        found = self.factors(point)
        gain = math.exp(np.clip(point, *self.bounds)[0] * _GAIN_UNIT)
        arrays = *found.biquads, found.cglp, found.filter
        numbers: Any = [None if each is None else tuple(each[:, 0].tolist()) for each in arrays]
        return FactorParts(gain, tuple(numbers[:-2]), *numbers[-2:])

    def factors(self, points: Floats) -> FactorBatch:
        """The candidates at these points, one in each row. The bounds are applied first."""
        values = np.clip(np.atleast_2d(points), *self.bounds).T
        end = 1 + 4 * self.biquad_count
        biquads = tuple(self._biquad(values[first : first + 4]) for first in range(1, end, 4))
        cglp = self._cglp(values[end : end + 5]) if self.with_resets else None
        filter = self._biquad(values[-4:]) if self.with_filter else None
        shape = FactorBatch(np.ones(values.shape[1]), biquads, cglp, filter, self.crossing)
        at_crossover = abs(shape.without_resets(np.array([self.crossover_hz])))[:, 0]
        return replace(shape, gain=np.exp(values[0] * _GAIN_UNIT) / at_crossover)

    def rounded(self, point: Floats) -> FactorBatch:
        """The candidate at `point`, with as few digits as a person would write."""
        exact = self.factors(point)

        def biquad(values: Floats) -> Floats:
            short = _short(values)
            highest = _short(self._highest_damping(short[::2]) * (1 - _ROUNDING))
            short[1::2] = np.maximum(np.minimum(short[1::2], highest), self.room.min_damping)
            return short

        cglp = None if exact.cglp is None else _short_cglp(exact.cglp)
        filter = None if exact.filter is None else biquad(exact.filter)
        biquads = tuple(map(biquad, exact.biquads))
        return FactorBatch(_short(exact.gain), biquads, cglp, filter, self.crossing)

    def factor(self, point: Floats) -> Factor:
        """The rounded candidate at `point`, as text."""
        found = self.rounded(point)
        expression = " * ".join([f"{found.gain[0]:.10g}", *map(_expression, found.biquads)])
        if found.cglp is None:
            return Factor(expression)
        cglp: dict[str, Any] = dict(
            zip(("fl", "ff", "fr", "gamma", "dwell"), found.cglp[:, 0].tolist(), strict=True)
        )
        if self.crossing != "touch":
            cglp["crossing"] = self.crossing
        return Factor(expression, cglp, "" if found.filter is None else _expression(found.filter))

    def _highest_damping(self, hz: Floats) -> Floats:
        """The damping at which the roots hz/ratio and hz·ratio reach the ends of the room."""
        low, high = self._corner_range
        # It is a little below both high/hz and hz/low, and has no kink between them.
        ratio = 1 / (hz / high + low / hz - low / high)
        return (ratio + 1 / ratio) / 2

    def _log_damping_unit(self, hz: Floats) -> Floats:
        log_range = np.log(self._highest_damping(hz) / self.room.min_damping)
        return np.maximum(log_range, 1e-12) / _DAMPING_SPAN

    def _biquad(self, parameters: Floats) -> Floats:
        values = np.exp(parameters)
        log_unit = self._log_damping_unit(values[::2])
        values[1::2] = self.room.min_damping * np.exp(parameters[1::2] * log_unit)
        return values

    def _biquad_parameters(self, biquad: Biquad) -> list[float]:
        hz, damping = np.clip(biquad[::2], *self._corner_range), np.array(biquad[1::2])
        steps = np.log(damping / self.room.min_damping) / self._log_damping_unit(hz)
        return np.column_stack([np.log(hz), steps]).ravel().tolist()

    def _cglp(self, parameters: Floats) -> Floats:
        fl, ratio, fr = np.exp(parameters[:3])
        ff = np.minimum(fl * ratio, self._corner_range[1])
        samples = np.rint(parameters[4] * _DWELL_UNIT / self.crossover_hz * self.sample_rate)
        dwell = np.where(samples > 1, samples / self.sample_rate, 0)
        return np.array([fl, ff, fr, parameters[3] * _GAMMA_UNIT, dwell])


def _expression(biquad: Floats) -> str:
    zero_hz, zero_damping, pole_hz, pole_damping = biquad[:, 0]
    poles, zeros = f"{pole_hz:.8g}, {pole_damping:.8g}", f"{zero_hz:.8g}, {zero_damping:.8g}"
    return f"lowpass({poles}) / lowpass({zeros})"


def _short_cglp(cglp: Floats) -> Floats:
    """The dwell is rounded down, since the controller rounds it up to whole samples."""
    rounded, dwell = _short(cglp), cglp[4]
    if rounded[4] > dwell * (1 + 1e-9):
        rounded[4] = _short((1 - _ROUNDING) * dwell)
    return rounded


def _short(values: Floats) -> Floats:
    return np.array([float(f"{value:.{_DIGITS}g}") for value in values.flat]).reshape(values.shape)
