"""From one start to a local optimum, by SciPy's SLSQP on the logarithms of the parameters."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, minimize

from synth.arrays import Floats, Indices
from synth.families.family import Family
from synth.model.block import Block
from synth.synthesis.landscape import Landscape, Slope

# The bound is elastic, at this price, so that a start that misses it still has a way forward.
_PRICE = 20.0
_SLACK = 2e-5
_NONE = np.empty(0, int)


@dataclass(frozen=True, eq=False)
class Shape:
    """A family at one order, with the bounds on the logarithms of its parameters."""

    family: Family
    order: int
    low: Floats
    high: Floats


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
    return _Descent(landscape, shape, np.log(values), pin=False).candidate()


def descend(
    landscape: Landscape, shape: Shape, values: Floats, steps: int, *, polish: bool = False
) -> Candidate:
    """At most `steps` iterations from `values`. A `polish` also settles ties between rows."""
    descent = _Descent(landscape, shape, np.log(values), pin=polish)
    with np.errstate(all="ignore"):  # a wild trial step may overflow; it is then rejected
        descent.run(steps, 1e-7 if polish else 1e-4)
        return descent.candidate()


class _Descent:
    """The variables are the parameters, the floor of ln|F|², the bound's excess and the peak."""

    def __init__(self, landscape: Landscape, shape: Shape, start: Floats, *, pin: bool) -> None:
        self.landscape, self.shape = landscape, shape
        self.theta = np.clip(start, shape.low, shape.high)
        self.pinned: tuple[Indices, Indices] = _NONE, _NONE
        if pin:
            y = self._gain(self.theta)[2]
            peak = landscape.peak.contenders(y) if landscape.peak else _NONE
            self.pinned = landscape.bound.contenders(y), peak
        self._at = b""

    def _gain(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        x, dx = self.shape.family.log_gain(np.exp(theta), self.landscape.nodes.hz)
        x, dx = x - x[0], np.subtract(dx, dx[0], order="C")
        return x, dx, np.exp(-x)

    def _evaluate(self, theta: Floats) -> None:
        if theta.tobytes() == self._at:
            return
        self._at, landscape = theta.tobytes(), self.landscape
        x, dx, y = self._gain(theta)
        dy = -y[:, None] * dx
        self.noise = landscape.noise(y, dx)
        self.bound = landscape.bound.slope(y, dy, self.pinned[0])
        self.peak = landscape.peak.slope(y, dy, self.pinned[1]) if landscape.peak else None
        tops, bottoms = landscape.extremes(x)
        self.tops = x[tops] - landscape.range_max, dx[tops]
        self.bottoms = -x[bottoms], -dx[bottoms]
        jump, by_theta = landscape.jump(x, dx)
        self.limits: list[Slope] = [
            (jump - landscape.jump_max, by_theta),
            self.shape.family._trespass(np.exp(theta), landscape.room),
        ]
        if landscape.goal.objective != "noise":
            self.limits.append((self.noise[0] - landscape.noise_max, self.noise[1]))

    def candidate(self) -> Candidate:
        self._evaluate(self.theta)
        excess = self.bound[0].max()
        objective = excess if self.landscape.aims_at_bound else (self.peak or self.noise)[0].max()
        over_range = self.tops[0].max() + self.bottoms[0].max()
        over = np.concatenate([[over_range], *(values for values, _ in self.limits)]).max()
        figures = np.nan_to_num([objective, excess, over], nan=np.inf).tolist()
        return Candidate(self.shape, np.exp(self.theta), *figures)

    def _parts(self) -> list[tuple[Slope, tuple[int, int, int]]]:
        """Each group of inequalities g + c · (floor, excess, peak) ≤ 0, with its c."""
        parts = [(self.tops, (-1, 0, 0)), (self.bottoms, (1, 0, 0)), (self.bound, (0, -1, 0))]
        parts += [(limit, (0, 0, 0)) for limit in self.limits]
        return [*parts, (self.peak, (0, 0, -1))] if self.peak else parts

    def run(self, steps: int, tolerance: float) -> None:
        count, aims_at_bound = self.theta.size, self.landscape.aims_at_bound
        self._evaluate(self.theta)
        parts = self._parts()
        sizes = [values.size for (values, _), _ in parts]
        extra = np.repeat([factors for _, factors in parts], sizes, axis=0).astype(float)
        minimises_noise = self.landscape.goal.objective == "noise"
        prices = np.zeros(count + 3)
        prices[-2:] = 1 if aims_at_bound else _PRICE, bool(self.peak)

        def objective(z: Floats) -> float:
            self._evaluate(z[:count])
            return float(prices @ z + minimises_noise * self.noise[0][0])

        def gradient(z: Floats) -> Floats:
            self._evaluate(z[:count])
            return prices + np.append(minimises_noise * self.noise[1][0], [0, 0, 0])

        def room_left(z: Floats) -> Floats:
            self._evaluate(z[:count])
            return -np.concatenate([part[0][0] for part in self._parts()]) - extra @ z[count:]

        def room_slope(z: Floats) -> Floats:
            self._evaluate(z[:count])
            return -np.hstack([np.concatenate([part[0][1] for part in self._parts()]), extra])

        least_excess = -np.inf if aims_at_bound else 0.0
        floor, excess = -self.bottoms[0].max(), max(self.bound[0].max(), least_excess)
        start = np.append(self.theta, [floor, excess, self.peak[0].max() if self.peak else 0])
        lower = np.append(self.shape.low, [-np.inf, least_excess, -np.inf])
        upper = np.append(self.shape.high, [np.inf] * 3)
        found = minimize(
            objective,
            start,
            jac=gradient,
            method="SLSQP",
            bounds=Bounds(lower, upper),
            constraints={"type": "ineq", "fun": room_left, "jac": room_slope},
            options={"maxiter": steps, "ftol": tolerance},
        ).x[:count]
        if np.isfinite(found).all():
            self.theta = np.clip(found, self.shape.low, self.shape.high)
