"""Filters from which a descent is worth starting."""

from collections.abc import Callable, Iterator

import numpy as np

from synth.arrays import Floats
from synth.families.space import SearchSpace
from synth.families.tunable import Tunable
from synth.model.block import Block
from synth.model.spec import Spec

# Random draws: how many for each parameter, the share that is placed, and their scatter in ln f.
_DRAWS, _PLACED_SHARE, _SCATTER = 40, 0.7, 0.1
# A new section is damped like a usual notch, and its zeros miss its poles by this much in ln f.
_NEW_DAMPING, _NEW_OFFSET = (0.15, 0.5), 0.02
_CANCELLING = 2e-3


class Starts:
    """For one specification, whose unfiltered σ₂ is worst at `peak_hz`."""

    def __init__(self, spec: Spec, peak_hz: float) -> None:
        assert spec.noise_bandwidth is not None
        self.band, self.noise_hz = spec.band, spec.noise_bandwidth
        self.peak_hz = peak_hz

    def growths(
        self, family: Tunable, order: int, best: Callable[[int], Block], rng: np.random.Generator
    ) -> Iterator[Block]:
        """The `best` filters of the lower orders, with a new section where one may help."""
        for states in family.section_states:
            if order == states or order - states in family.orders:
                lower = best(order - states) if order > states else Block()
                places = self._places(states, generous=order == 2 and not family.contains)
                for hz in places:
                    start = grown(lower, states, hz, rng)
                    while missing := order - start.poles.size:  # the lower had states to spare
                        start = grown(start, min(states, missing), rng.choice(places), rng)
                    yield start
        if order in family.regrown_orders:
            for hz in (self.peak_hz, 3 * self.peak_hz):
                yield grown(grown(Block(), 2, hz, rng), 2, self.band[1], rng)

    def draws(self, space: SearchSpace, rng: np.random.Generator) -> Floats:
        """Random values, most with each parameter that could be a corner at a telling frequency."""
        size = _DRAWS * space.low.size, space.low.size
        anywhere = rng.uniform(space.low, space.high, size)
        places = np.log([self.peak_hz, self.peak_hz, 3 * self.peak_hz, self.band[1]])
        placed = rng.choice(places, size) + rng.normal(0, _SCATTER, size)
        usable = (
            (placed > space.low)
            & (placed < space.high)
            & (rng.random((size[0], 1)) < _PLACED_SHARE)
        )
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


def grown(filter: Block, states: int, hz: float, rng: np.random.Generator) -> Block:
    """`filter` with one or two more states near `hz`, in a section that does little as yet."""
    damping = np.exp(rng.uniform(*np.log(_NEW_DAMPING)))
    directions = [-1] if states == 1 else -damping + np.array([1j, -1j]) * np.sqrt(1 - damping**2)
    zeros, poles = np.outer(2 * np.pi * hz * np.exp(rng.normal(0, _NEW_OFFSET, 2)), directions)
    return Block(np.append(filter.zeros, zeros), np.append(filter.poles, poles))


def without_cancelling_pairs(filter: Block) -> Block:
    """`filter` less each zero and pole that together change its gain by under 0.2 %."""
    zeros, poles = filter.zeros.tolist(), filter.poles.tolist()
    for zero in filter.zeros.tolist():
        alike = [pole for pole in poles if np.sign(pole.imag) == np.sign(zero.imag)]
        twin = min(alike, key=lambda pole: abs(pole - zero), default=None)
        if twin is not None and abs(twin - zero) < _CANCELLING * abs(zero.real):
            zeros.remove(zero)
            poles.remove(twin)
    return Block(zeros, poles)
