"""Starting points for the search: lower orders extended, random draws, and fits to a target.

The fits are to the convex optimum, or for a trigger to the phase of least σ₂. A lower order gets a
new section at the peak of σ₂, at its third harmonic, or at the end of the band or of the noise.
Held parameters and users' families start from random draws, most with their corners at those
frequencies.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.optimize import Bounds, minimize

from synth.arrays import Floats
from synth.estimators.filters.phase import PhaseLaw
from synth.families.family import Tunable
from synth.families.space import FilterSpace
from synth.linear.block import Block
from synth.loop.spec import Spec
from synth.search.filters.fitting import fitted
from synth.search.filters.limit import Limit

Fits = Callable[[FilterSpace], list[Floats]]

# Random draws: how many per parameter, the share near key frequencies, and their scatter in ln f.
_DRAWS, _TARGETED_SHARE, _SCATTER = 40, 0.7, 0.1
# A new section is damped like a usual notch, and its zeros miss its poles by this much in ln f.
_NEW_DAMPING, _NEW_OFFSET = (0.15, 0.5), 0.02
_CANCEL_TOLERANCE = 2e-3
_POINTS = 120  # of a trigger's fit
# A trigger's start follows the phase of least σ₂ up to these fractions of the crossover frequency.
_FOLLOWED_UP_TO = (0.35, 0.7)
# Its target phase in radians, and that target's weight, at the crossover and a decade above it.
_HIGH_PHASES, _HIGH_WEIGHTS = (0.2, 0), (0.3, 0.1)
_MIN_WEIGHT, _FIT_STEPS = 0.05, 25


class Starts:
    """A source of starts for one specification, whose unfiltered σ₂ is worst at `peak_hz`."""

    def __init__(self, spec: Spec, peak_hz: float) -> None:
        assert spec.noise_bandwidth is not None
        self.band, self.noise_hz = spec.band, spec.noise_bandwidth
        self.peak_hz = peak_hz

    def extended(
        self, family: Tunable, order: int, best: Callable[[int], Block], rng: np.random.Generator
    ) -> Iterator[Block]:
        """Starts of `order`: the `best` filter of a lower order, with one more section.

        At the family's `restart_orders` there are also starts of two new sections alone.
        """
        for states in family.section_states:
            if order == states or order - states in family.orders:
                lower = best(order - states) if order > states else Block()
                is_simplest = order == 2 and not family.contains
                corners = self._corners(states, extra=is_simplest)
                for hz in corners:
                    start = _with_section(lower, states, hz, rng)
                    # `lower` may have fewer states than its order, and in a user's family more.
                    while (missing := order - start.poles.size) > 0:
                        start = _with_section(start, min(states, missing), rng.choice(corners), rng)
                    if not missing:
                        yield start
        if order in family.restart_orders:
            for hz in (self.peak_hz, 3 * self.peak_hz):
                yield _with_section(_with_section(Block(), 2, hz, rng), 2, self.band[1], rng)

    def draws(self, space: FilterSpace, rng: np.random.Generator) -> Floats:
        """Random starts, a row each. Most have their poles and zeros near key frequencies."""
        low, high = space.bounds
        size = _DRAWS * low.size, low.size
        anywhere = rng.uniform(low, high, size)
        key_log_hz = np.log([self.peak_hz, self.peak_hz, 3 * self.peak_hz, self.band[1]])
        targeted = space.point_of(
            np.exp(rng.choice(key_log_hz, size) + rng.normal(0, _SCATTER, size))
        )
        in_bounds = (targeted > low) & (targeted < high)
        is_targeted = rng.random((size[0], 1)) < _TARGETED_SHARE
        return np.where(in_bounds & is_targeted, targeted, anywhere)

    def _corners(self, states: int, *, extra: bool) -> list[float]:
        """Frequencies for a new section: the peak, its third harmonic, the end of band or noise.

        `extra` adds more tries, for the simplest filters: they are cheap, and later ones build on
        them. A frequency that is listed twice gets two random sections.
        """
        peak = self.peak_hz
        if states == 2:
            usual = [peak, 3 * peak, self.band[1]]
        else:
            usual = [peak / 2, 3 * peak, 2 * self.noise_hz]
        return [*usual, peak, 3 * peak, 10 * peak] if extra else usual


def _with_section(filter: Block, states: int, hz: float, rng: np.random.Generator) -> Block:
    """`filter` with one or two more states near `hz`, in a section that nearly cancels itself."""
    damping = np.exp(rng.uniform(*np.log(_NEW_DAMPING)))
    directions = [-1] if states == 1 else -damping + np.array([1j, -1j]) * np.sqrt(1 - damping**2)
    zeros, poles = np.outer(2 * np.pi * hz * np.exp(rng.normal(0, _NEW_OFFSET, 2)), directions)
    return Block(np.append(filter.zeros, zeros), np.append(filter.poles, poles))


def without_cancelling_pairs(filter: Block) -> Block:
    """`filter` with each zero-pole pair removed that changes its gain by under 0.2 %."""
    zeros, poles = filter.zeros.tolist(), filter.poles.tolist()
    for zero in filter.zeros.tolist():
        same_side = [pole for pole in poles if np.sign(pole.imag) == np.sign(zero.imag)]
        nearest = min(same_side, key=lambda pole: abs(pole - zero), default=None)
        if nearest is not None and abs(nearest - zero) < _CANCEL_TOLERANCE * abs(zero.real):
            zeros.remove(zero)
            poles.remove(nearest)
    return Block(zeros, poles)


class LimitFits:
    """Starts that are fitted to the gain of the convex optimum, over each of three spans."""

    def __init__(self, limit: Limit, spec: Spec, peak_hz: float) -> None:
        assert spec.noise_bandwidth is not None
        low, top = spec.band[0], max(spec.band[1], spec.noise_bandwidth)
        self.limit = limit
        wide, from_the_peak = (low, 3 * top), (max(low, peak_hz / 4), top)
        self.spans = wide, from_the_peak, spec.band
        self._by_order: dict[int, list[Block]] = {}

    def __call__(self, space: FilterSpace) -> list[Floats]:
        hz, gain, order = self.limit.hz, self.limit.gain, space.order
        if hz is None or gain is None:
            return []
        if order not in self._by_order:
            self._by_order[order] = [fitted(hz, gain, order, span) for span in self.spans]
        nearest = map(space.nearest, self._by_order[order])
        return [point for point in nearest if point is not None]


class PhaseFits:
    """Trigger starts, fitted to the phase of least σ₂ well below crossover and a lead near it."""

    def __init__(self, law: PhaseLaw, crossover_hz: float) -> None:
        self.crossover_hz = crossover_hz
        step = 1 + law.hz.size // _POINTS
        # The fit is weighted to where the harmonics are large without a filter.
        rho, _ = law.rho(phase=np.zeros(law.hz.size))
        self.hz, self.best_phase = law.hz[::step], law.phase_of_least_rho[::step]
        self.weights = np.sqrt(rho / rho.max())[::step] + _MIN_WEIGHT

    def __call__(self, space: FilterSpace) -> list[Floats]:
        return [self._fitted(space, share * self.crossover_hz) for share in _FOLLOWED_UP_TO]

    def _fitted(self, space: FilterSpace, top_hz: float) -> Floats:
        below = self.hz < top_hz
        hz = np.append(self.hz[below], self.crossover_hz * np.array([1, 10]))
        target = np.append(self.best_phase[below], _HIGH_PHASES)
        weights = np.append(self.weights[below] / np.linalg.norm(self.weights), _HIGH_WEIGHTS)
        corners = -2 * np.pi * self.crossover_hz * np.geomspace(0.7, 1.5, space.order)
        if (start := space.nearest(Block(corners, corners))) is None:
            start = np.mean(space.bounds, axis=0)

        def misfit(point: Floats) -> tuple[float, Floats]:
            phase, slopes = space.phase(point, hz)
            residual = weights * (phase - target)
            return residual @ residual, 2 * (residual * weights) @ slopes

        start, bounds = np.clip(start, *space.bounds), Bounds(*space.bounds)
        options = {"maxiter": _FIT_STEPS}
        return minimize(misfit, start, jac=True, bounds=bounds, options=options).x
