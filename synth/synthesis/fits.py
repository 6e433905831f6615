"""Starts that are fitted to what an ideal block would do in its place."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import Bounds, minimize

from synth.arrays import Floats
from synth.families.space import SearchSpace
from synth.model.block import Block
from synth.model.rational import PoleBasis, minimum_phase, real_least_squares, relocate
from synth.model.spec import Spec
from synth.scoring.phase import PhaseLaw
from synth.synthesis.limit import Limit

Fits = Callable[[SearchSpace], list[Floats]]

# A start need not be exact: few points and few steps, on a span this much wider than is fitted.
_POINTS, _RELOCATIONS, _MARGIN = 120, 4, 5
# A trigger's start follows the state up to these shares of the crossover, then leads (radians).
_FOLLOWED_UP_TO, _LEAD = (0.35, 0.7), 0.2
_LEAST_WEIGHT, _FIT_STEPS = 0.05, 25


class LimitFits:
    """To the convex optimum: out to its steps far above the band, and closer in."""

    def __init__(self, limit: Limit, spec: Spec, peak_hz: float) -> None:
        assert spec.noise_bandwidth is not None
        low, top = spec.band[0], max(spec.band[1], spec.noise_bandwidth)
        self.limit, self.spans = limit, ((low, 3 * top), (max(low, peak_hz / 4), top), spec.band)
        self._by_order: dict[int, list[Block]] = {}

    def __call__(self, space: SearchSpace) -> list[Floats]:
        hz, log_gain, order = self.limit.hz, self.limit.log_gain, space.order
        if hz is None or log_gain is None:
            return []
        if order not in self._by_order:
            self._by_order[order] = [fitted(hz, log_gain, order, span) for span in self.spans]
        nearest = map(space.family.nearest, self._by_order[order])
        return [values for values in nearest if values is not None]


def fitted(hz: Floats, log_gain: Floats, order: int, span: tuple[float, float]) -> Block:
    """A minimum-phase filter of this order whose ln|F|² is near `log_gain` over `span`."""
    log_hz = np.linspace(np.log(span[0] / _MARGIN), np.log(span[1] * _MARGIN), _POINTS)
    level = np.interp(np.clip(log_hz, *np.log(span)), np.log(hz), log_gain) / 2
    target = np.exp(level - level.mean() + 1j * minimum_phase(log_hz, level, (0, 0)))
    s, weights = 2j * np.pi * np.exp(log_hz), 1 / abs(target)
    basis = PoleBasis.of(-2 * np.pi * np.geomspace(*span, order + 2)[1:-1] + 0j)
    for _ in range(_RELOCATIONS):
        basis = relocate(basis, s, target[:, None], weights, biproper=True)
    columns = np.column_stack([basis.columns(s), np.ones(s.size)])
    coefficients = real_least_squares(columns * weights[:, None], target * weights)
    zeros = basis.zeros(coefficients[:-1], coefficients[-1] or 1e-9)
    return Block(PoleBasis.of(zeros).poles, basis.poles)


class PhaseFits:
    """To the phase that takes the harmonics away well below the crossover, and a lead near it."""

    def __init__(self, law: PhaseLaw, crossover_hz: float) -> None:
        self.crossover_hz, step = crossover_hz, 1 + law.hz.size // _POINTS
        rho = law.rho(0 * law.hz)[0]
        self.hz, self.quietest = law.hz[::step], law.quietest_phase[::step]
        self.weights = np.sqrt(rho / rho.max())[::step] + _LEAST_WEIGHT

    def __call__(self, space: SearchSpace) -> list[Floats]:
        return [self._fitted(space, share * self.crossover_hz) for share in _FOLLOWED_UP_TO]

    def _fitted(self, space: SearchSpace, top_hz: float) -> Floats:
        below = self.hz < top_hz
        hz = np.append(self.hz[below], self.crossover_hz * np.array([1, 10]))
        target = np.append(self.quietest[below], [_LEAD, 0])
        weights = np.append(self.weights[below] / np.linalg.norm(self.weights), [0.3, 0.1])
        corners = -2 * np.pi * self.crossover_hz * np.geomspace(0.7, 1.5, space.order)
        values = space.family.nearest(Block(corners, corners))
        start = (space.low + space.high) / 2 if values is None else np.log(values)

        def misfit(theta: Floats) -> tuple[float, Floats]:
            phase, slopes = space.family.phase(np.exp(theta), hz)
            residual = weights * (phase - target)
            return residual @ residual, 2 * (residual * weights) @ slopes

        bounds = Bounds(space.low, space.high)
        start = np.clip(start, space.low, space.high)
        options = {"maxiter": _FIT_STEPS}
        return np.exp(minimize(misfit, start, jac=True, bounds=bounds, options=options).x)
