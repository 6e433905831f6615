"""The two kinds of controller that are tuned, and their parameters as the optimiser sees them.

A point has logarithms of corners and dampings, and the gain at the crossover as given. So a step
of 1 is about as large in each, and moving a corner does not move the crossover much.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from synth.arrays import Floats
from synth.families.factor_batch import FactorBatch
from synth.loop.factor import Factor
from synth.loop.reset import Crossing
from synth.loop.spec import Room

_HIGHEST_DAMPING, _GAIN_RANGE = 10.0, 100.0
_LEAD_RATIOS = 1.02, 100.0  # of ff to fl
_GAMMAS, _LONGEST_DWELL = (-0.9, 0.98), 1.0  # the latter in periods of the crossover
# A step of 1 changes gamma, the dwell in periods of the crossover, and ln of the gain by so much.
_GAMMA_UNIT, _DWELL_UNIT, _GAIN_UNIT = 0.4, 0.2, 0.5
_DIGITS = 4

Biquad = tuple[float, float, float, float]
"""The frequency in Hz and the damping of the zeros, and those of the poles."""
CgLp = tuple[float, float, float, float, float]
"""fl, ff, fr, gamma and dwell."""


@dataclass(frozen=True)
class ControllerSpace:
    """A gain and two biquads, or `with_resets` a gain, a biquad and a CgLp, and perhaps F.

    The `shortest_dwell` is in seconds.
    """

    crossover_hz: float
    sample_rate: float
    room: Room
    shortest_dwell: float = 0.0
    with_resets: bool = False
    with_filter: bool = False
    crossing: Crossing = "touch"

    @property
    def kind(self) -> str:
        return "reset" if self.with_resets else "linear"

    @property
    def order(self) -> int:
        """The number of states that it adds to the user's controller. F and F⁻¹ have two each."""
        return 8 if self.with_filter else 4

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """The lowest and the highest point."""
        room = self.room
        low, high, least = room.lowest_hz, room.highest_hz, room.min_damping
        shortest = low, _LEAD_RATIOS[0] * low, low, _GAMMAS[0], self.shortest_dwell
        longest = high, _LEAD_RATIOS[1] * high, high, _GAMMAS[1], _LONGEST_DWELL / self.crossover_hz
        lowest, highest = (low, least) * 2, (high, _HIGHEST_DAMPING) * 2
        return (
            self._point(1 / _GAIN_RANGE, lowest, shortest if self.with_resets else lowest, lowest),
            self._point(_GAIN_RANGE, highest, longest if self.with_resets else highest, highest),
        )

    def point(
        self, gain: float, first: Biquad, second: Biquad | CgLp, filter: Biquad | None = None
    ) -> Floats:
        """The nearest point within the bounds to these parts, with this `gain` at the crossover."""
        return np.clip(self._point(gain, first, second, filter), *self.bounds)

    @property
    def neutral(self) -> Floats:
        """A point at which the factor is nearly 1."""
        hz = self.crossover_hz
        low, high = (0.3 * hz, 1.0) * 2, (2 * hz, 1.0) * 2
        no_lead = hz, hz, hz, 1.0, 0.0
        return self.point(1.0, low, no_lead if self.with_resets else high, low)

    def _point(
        self, gain: float, first: Biquad, second: Biquad | CgLp, filter: Biquad | None
    ) -> Floats:
        parts: list[ArrayLike] = [[np.log(gain) / _GAIN_UNIT], np.log(first)]
        if len(second) == 4:
            parts.append(np.log(second))
        else:
            fl, ff, fr, gamma, dwell = second
            parts.append(np.log([fl, ff / fl, fr]))
            parts.append([gamma / _GAMMA_UNIT, dwell * self.crossover_hz / _DWELL_UNIT])
        if self.with_filter:
            assert filter is not None
            parts.append(np.log(filter))
        return np.hstack(parts)

    def factors(self, points: Floats) -> FactorBatch:
        """The candidates at these points, one in each row. The bounds are applied first."""
        values = np.clip(np.atleast_2d(points), *self.bounds).T
        shape = FactorBatch(
            np.ones(values.shape[1]), (np.exp(values[1:5]),), crossing=self.crossing
        )
        if self.with_resets:
            fl, ratio, fr = np.exp(values[5:8])
            ff = np.maximum(np.minimum(fl * ratio, 2 * self.room.highest_hz), _LEAD_RATIOS[0] * fl)
            samples = np.rint(values[9] * _DWELL_UNIT / self.crossover_hz * self.sample_rate)
            dwell = np.where(samples > 1, samples / self.sample_rate, 0)
            shape = replace(shape, cglp=np.array([fl, ff, fr, values[8] * _GAMMA_UNIT, dwell]))
        else:
            shape = replace(shape, biquads=(*shape.biquads, np.exp(values[5:9])))
        at_crossover = abs(shape.without_resets(np.array([self.crossover_hz])))[:, 0]
        filter = np.exp(values[10:]) if self.with_filter else None
        return replace(shape, gain=np.exp(values[0] * _GAIN_UNIT) / at_crossover, filter=filter)

    def rounded(self, point: Floats) -> FactorBatch:
        """The candidate at `point`, with as few digits as a person would write."""
        exact, least = self.factors(point), self.room.min_damping

        def biquad(values: Floats) -> Floats:
            return np.maximum(_short(values), np.array([[0], [least], [0], [least]]))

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

    def gain_at_crossover(self, point: Floats) -> float:
        return float(np.exp(np.clip(point, *self.bounds)[0] * _GAIN_UNIT))


def _expression(biquad: Floats) -> str:
    zero_hz, zero_damping, pole_hz, pole_damping = biquad[:, 0]
    poles, zeros = f"{pole_hz:.8g}, {pole_damping:.8g}", f"{zero_hz:.8g}, {zero_damping:.8g}"
    return f"lowpass({poles}) / lowpass({zeros})"


def _short_cglp(cglp: Floats) -> Floats:
    """The dwell is rounded down, since the controller rounds it up to whole samples."""
    rounded, dwell = _short(cglp), cglp[4]
    if rounded[4] > dwell * (1 + 1e-9):
        rounded[4] = _short(0.9995 * dwell)
    return rounded


def _short(values: Floats) -> Floats:
    return np.array([float(f"{value:.{_DIGITS}g}") for value in values.flat]).reshape(values.shape)
