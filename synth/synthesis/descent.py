"""From one start to a local optimum, by SciPy's SLSQP on the logarithms of the parameters."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from synth.arrays import Floats, Indices
from synth.model.block import Block
from synth.synthesis.landscape import Landscape, Slope
from synth.synthesis.shape import Shape

# The bound is elastic, at this price, so that a start that misses it still has a way forward.
_PRICE = 20.0
_SLACK = 2e-5
_NONE = np.empty(0, int)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A filter and how it fares on the table: logarithms all, and an excess is met at 0 or less."""

    shape: Shape
    values: Floats
    objective: float
    bound_excess: float
    limit_excess: float

    @property
    def filter(self) -> Block:
        return self.shape.family.build(self.values)

    @property
    def within_limits(self) -> bool:
        return self.limit_excess <= _SLACK

    @property
    def feasible(self) -> bool:
        return self.within_limits and self.bound_excess <= _SLACK

    @property
    def rank(self) -> tuple[int, float]:
        """The limits come first, then the bound, then the objective."""
        if not self.within_limits:
            return 2, self.limit_excess
        return (0, self.objective) if self.feasible else (1, self.bound_excess)

    @property
    def promise(self) -> float:
        """A softer order, for descents that are not finished."""
        return self.objective + 3 * max(self.bound_excess, 0) + 10 * max(self.limit_excess, 0)


def assess(landscape: Landscape, shape: Shape, values: Floats) -> Candidate:
    return descend(landscape, shape, values, steps=0)


def descend(
    landscape: Landscape, shape: Shape, values: Floats, steps: int, *, polish: bool = False
) -> Candidate:
    """At most `steps` iterations from `values`. A `polish` also settles ties between rows."""
    with np.errstate(all="ignore"):  # a wild start or step may overflow; it then ranks last
        descent = _Descent(landscape, shape, np.log(values), pin=polish)
        if steps:
            descent.run(steps, 1e-7 if polish else 1e-4)
        return descent.candidate()


class _Rows(NamedTuple):
    gain: Slope
    bound: Slope
    objective: Slope
    noise_limit: Slope
    room: Slope


class _Descent:
    """The variables are the parameters, a floor under ln|F|², the bound's excess and the objective.

    So what is minimised is linear, and all else is rows g(parameters) + c · (the other three) ≤ 0.
    """

    def __init__(self, landscape: Landscape, shape: Shape, start: Floats, *, pin: bool) -> None:
        self.landscape, self.shape = landscape, shape
        self.theta = np.clip(start, shape.low, shape.high)
        self.pinned: tuple[Indices, Indices] = _NONE, _NONE
        if pin:
            y = np.exp(-self._log_gain(np.exp(self.theta))[0])
            peak = landscape.peak.contenders(y) if landscape.peak else _NONE
            self.pinned = landscape.bound.contenders(y), peak
        self._at = b""

    def _log_gain(self, values: Floats) -> Slope:
        x, dx = self.shape.family.log_gain(values, self.landscape.nodes.hz)
        return x - x[-1], dx

    def _rows(self, theta: Floats) -> _Rows:
        if theta.tobytes() != self._at:
            self._at, landscape, values = theta.tobytes(), self.landscape, np.exp(theta)
            x, dx = self._log_gain(values)
            y = np.exp(-x)
            noise = landscape.noise(y, dx)
            nothing = noise[0][:0], noise[1][:0]
            minimises_noise = landscape.goal.objective == "noise"
            objective = noise if minimises_noise else nothing
            self._latest = _Rows(
                landscape.gain(x, dx),
                landscape.bound.slope(y, dx, self.pinned[0]),
                landscape.peak.slope(y, dx, self.pinned[1]) if landscape.peak else objective,
                nothing if minimises_noise else (noise[0] - landscape.noise_max, noise[1]),
                self.shape.family._trespass(values, landscape.room),
            )
        return self._latest

    def _extras(self) -> tuple[float, float, float]:
        """The floor, the excess and the objective that the present parameters have."""
        rows = self._rows(self.theta)
        floor = -rows.gain[0][self.landscape.floor_factors > 0].max()
        excess = rows.bound[0].max()
        return floor, excess, rows.objective[0].max() if rows.objective[0].size else excess

    def candidate(self) -> Candidate:
        rows, (floor, excess, objective) = self._rows(self.theta), self._extras()
        gain = rows.gain[0] + floor * self.landscape.floor_factors
        over = np.concatenate([gain, rows.noise_limit[0], rows.room[0]]).max()
        figures = np.nan_to_num([objective, excess, over], nan=np.inf).tolist()
        return Candidate(self.shape, np.exp(self.theta), *figures)

    def run(self, steps: int, tolerance: float) -> None:
        count, aims_at_bound = self.theta.size, self.landscape.aims_at_bound
        sizes = [values.size for values, _ in self._rows(self.theta)]
        factors = np.repeat(
            [[0, 0, 0], [0, -1, 0], [0, 0, -1], [0, 0, 0], [0, 0, 0]], sizes, axis=0
        )
        factors[: sizes[0], 0] = self.landscape.floor_factors
        slope = np.hstack([np.empty((len(factors), count)), -factors])
        prices = np.append(np.zeros(count), [0, 1, 0] if aims_at_bound else [0, _PRICE, 1])

        def room_left(z: Floats) -> Floats:
            rows = np.concatenate([values for values, _ in self._rows(z[:count])])
            return slope[:, count:] @ z[count:] - rows

        def room_slope(z: Floats) -> Floats:
            slope[:, :count] = -np.concatenate([by_theta for _, by_theta in self._rows(z[:count])])
            return slope

        lower = np.append(self.shape.low, [-np.inf, -np.inf if aims_at_bound else 0, -np.inf])
        found = minimize(
            prices.dot,
            np.maximum(np.append(self.theta, self._extras()), lower),
            jac=lambda _: prices,
            method="SLSQP",
            bounds=Bounds(lower, np.append(self.shape.high, [np.inf] * 3)),
            constraints={"type": "ineq", "fun": room_left, "jac": room_slope},
            options={"maxiter": steps, "ftol": tolerance},
        ).x[:count]
        if np.isfinite(found).all():
            self.theta = np.clip(found, self.shape.low, self.shape.high)
