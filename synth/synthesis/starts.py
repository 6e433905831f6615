"""Filters from which a descent is worth starting."""

from collections.abc import Callable, Iterator

import numpy as np

from synth.arrays import Floats
from synth.families.builtin import FreeForm, LeadLag, Notch
from synth.families.family import Family
from synth.model.block import Block
from synth.model.rational import PoleBasis, minimum_phase, real_least_squares, relocate
from synth.model.spec import Spec
from synth.synthesis.limit import Limit
from synth.synthesis.shape import Shape


class Starts:
    """For one specification, whose unfiltered σ₂ is worst at `peak_hz`."""

    def __init__(self, spec: Spec, limit: Limit, peak_hz: float) -> None:
        assert spec.noise_bandwidth is not None
        self.band, self.noise_hz = spec.band, spec.noise_bandwidth
        self.limit, self.peak_hz = limit, peak_hz
        self._fits: dict[int, list[Block]] = {}

    def fits(self, order: int) -> list[Block]:
        """Fits to the convex optimum: out to its steps far above the band, and closer in."""
        hz, log_gain = self.limit.hz, self.limit.log_gain
        if hz is not None and log_gain is not None and order not in self._fits:
            low, top = self.band[0], max(self.band[1], self.noise_hz)
            spans = (low, 3 * top), (max(low, self.peak_hz / 4), top), self.band
            self._fits[order] = [fitted(hz, log_gain, order, span) for span in spans]
        return self._fits.get(order, [])

    def growths(
        self, family: Family, order: int, best: Callable[[int], Block], rng: np.random.Generator
    ) -> Iterator[Block]:
        """The `best` filters of the lower orders, with a new section where one may help."""
        for states in (1,) if isinstance(family, LeadLag) else (1, 2):
            if order == states or order - states in family.orders:
                lower = best(order - states) if order > states else Block()
                places = self._places(
                    states, generous=order == 2 and not isinstance(family, FreeForm)
                )
                for hz in places:
                    start = grown(lower, states, hz, rng)
                    while missing := order - start.poles.size:  # the lower had states to spare
                        start = grown(start, min(states, missing), rng.choice(places), rng)
                    yield start
        if isinstance(family, Notch) and order == 4:
            # The best pair of notches need not contain the best single one.
            for hz in (self.peak_hz, 3 * self.peak_hz):
                yield grown(grown(Block(), 2, hz, rng), 2, self.band[1], rng)

    def draws(self, shape: Shape, rng: np.random.Generator) -> Floats:
        """Random values, most with each parameter that could be a corner at a telling frequency."""
        size = 40 * shape.low.size, shape.low.size
        anywhere = rng.uniform(shape.low, shape.high, size)
        places = np.log([self.peak_hz, self.peak_hz, 3 * self.peak_hz, self.band[1]])
        placed = rng.choice(places, size) + rng.normal(0, 0.1, size)
        usable = (placed > shape.low) & (placed < shape.high) & (rng.random((size[0], 1)) < 0.7)
        return np.exp(np.where(usable, placed, anywhere))

    def _places(self, states: int, *, generous: bool) -> list[float]:
        """At the peak, at its third harmonic, and where the band or the noise ends.

        The smallest structured filters get more: they are cheap, and all later ones build on them.
        """
        peak = self.peak_hz
        usual = (
            [peak, 3 * peak, self.band[1]]
            if states == 2
            else [peak / 2, 3 * peak, 2 * self.noise_hz]
        )
        return usual + [peak, 3 * peak, 10 * peak] * generous


def fitted(hz: Floats, log_gain: Floats, order: int, span: tuple[float, float]) -> Block:
    """A minimum-phase filter of this order whose ln|F|² is near `log_gain` over `span`."""
    log_hz = np.linspace(np.log(span[0] / 5), np.log(span[1] * 5), 120)
    level = np.interp(np.clip(log_hz, *np.log(span)), np.log(hz), log_gain) / 2
    target = np.exp(level - level.mean() + 1j * minimum_phase(log_hz, level, (0, 0)))
    s, weights = 2j * np.pi * np.exp(log_hz), 1 / abs(target)
    basis = PoleBasis.of(-2 * np.pi * np.geomspace(*span, order + 2)[1:-1] + 0j)
    for _ in range(4):
        basis = relocate(basis, s, target[:, None], weights, biproper=True)
    columns = np.column_stack([basis.columns(s), np.ones(s.size)])
    coefficients = real_least_squares(columns * weights[:, None], target * weights)
    zeros = basis.zeros(coefficients[:-1], coefficients[-1] or 1e-9)
    return Block(PoleBasis.of(zeros).poles, basis.poles)


def grown(filter: Block, states: int, hz: float, rng: np.random.Generator) -> Block:
    """`filter` with one or two more states near `hz`, in a section that does little as yet."""
    damping = np.exp(rng.uniform(np.log(0.15), np.log(0.5)))
    directions = [-1] if states == 1 else -damping + np.array([1j, -1j]) * np.sqrt(1 - damping**2)
    zeros, poles = np.outer(2 * np.pi * hz * np.exp(rng.normal(0, 0.02, 2)), directions)
    return Block(np.append(filter.zeros, zeros), np.append(filter.poles, poles))


def without_cancelling_pairs(filter: Block) -> Block:
    """`filter` less each zero and pole that together change its gain by under 0.2 %."""
    zeros, poles = filter.zeros.tolist(), filter.poles.tolist()
    for zero in filter.zeros.tolist():
        alike = [pole for pole in poles if np.sign(pole.imag) == np.sign(zero.imag)]
        twin = min(alike, key=lambda pole: abs(pole - zero), default=None)
        if twin is not None and abs(twin - zero) < 2e-3 * abs(zero.real):
            zeros.remove(zero)
            poles.remove(twin)
    return Block(zeros, poles)
