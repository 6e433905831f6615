"""The search for the best block of a family and order, under constraints that are smooth.

A fixed order is not convex, so the search makes short runs from several starts under a coarse
estimator and polishes the best under a fine one. It works up from order 1 and keeps its results:
the best block of each lower order, and of each family that this one contains, is both a warm start
and a candidate. So more freedom never gives a worse result.

A function that reads the parameters has a meaning only for the family and order that were asked.
The others then give starts alone, from a search without the functions.
"""

import zlib
from functools import partial

import numpy as np

from synth.arrays import Floats
from synth.estimators.filters.place import Place
from synth.families.family import Tunable
from synth.families.space import FilterSpace, Parameters, space_of
from synth.linear.block import Block
from synth.optimisers.candidate import shortlist, simplest_best
from synth.optimisers.slsqp import multistart, polished, scored
from synth.runtime.threads import lazy
from synth.search.filters.goal import FilterCandidate, Goal, block_of
from synth.search.filters.starts import Fits, Starts, without_cancelling_pairs

_BEST_DRAWS = 12


class SmoothSearch:
    """A search that caches its results by family and order. `fits` gives starts for the place."""

    def __init__(
        self,
        place: Place,
        goal: Goal,
        fits: Fits,
        seed: int = 0,
        parameters: Parameters | None = None,
    ) -> None:
        assert goal.terms.room is not None
        self.coarse, self.fine = goal.estimator(place, coarse=True), goal.estimator(place)
        self.place, self.goal, self.room, self.fits = place, goal, goal.terms.room, fits
        self.seed, self.parameters = seed, parameters or {}
        self.starts = Starts(goal.spec, place.worst_hz(goal.spec, goal.reserve))
        self._explored: dict[tuple[Tunable, int], list[FilterCandidate]] = {}
        self._minima: dict[tuple[Tunable, int], list[FilterCandidate]] = {}
        self._best: dict[tuple[Tunable, int], FilterCandidate] = {}

    def space(self, family: Tunable, order: int) -> FilterSpace:
        return space_of(family, order, self.room, self.parameters)

    def best(self, family: Tunable, order: int) -> FilterCandidate:
        """The best candidate with at most this order, under the fine estimator."""
        if (family, order) not in self._best:
            candidates = [polished(self.fine, each) for each in self.explore(family, order)]
            self._best[family, order] = self._pruned(simplest_best(candidates))
        return self._best[family, order]

    def _pruned(self, best: FilterCandidate) -> FilterCandidate:
        """`best` without its cancelling zeros and poles, if that scores about as well."""
        reduced = without_cancelling_pairs(block_of(best))
        family, order = best.space.family, reduced.poles.size
        if order == best.space.order or order not in family.orders or self.parameters:
            return best
        if self.coarse.reads_parameters(best.space):
            return best
        space = space_of(family, order, self.room, {})
        if (point := space.nearest(reduced)) is None:
            return best
        return simplest_best([polished(self.fine, scored(self.fine, space, point)), best])

    def explore(self, family: Tunable, order: int) -> list[FilterCandidate]:
        """The shortlist by the coarse estimator, best first, with lower orders and families."""
        if (family, order) in self._explored:
            return self._explored[family, order]
        space = self.space(family, order)
        if self.coarse.reads_parameters(space):
            return shortlist(self.local_minima(space))
        lower = max((states for states in family.orders if states < order), default=None)
        known = list(self.explore(family, lower)) if lower else []
        for other in _contained(family, order):
            known += self.explore(other, order)
        if family.adds_freedom(order):
            known += self.local_minima(space)
        self._explored[family, order] = shortlist(known)
        return self._explored[family, order]

    @lazy
    def _without_functions(self) -> "SmoothSearch":
        goal = self.goal.smooth.without_functions
        return SmoothSearch(self.place, goal, self.fits, self.seed, self.parameters)

    def local_minima(self, space: FilterSpace) -> list[FilterCandidate]:
        """The minima from several starts, for exactly this family and order."""
        if (key := (space.family, space.order)) not in self._minima:
            self._minima[key] = multistart(
                self.coarse, space, self._starts(space, self._rng(space))
            )
        return self._minima[key]

    def _rng(self, space: FilterSpace) -> np.random.Generator:
        name = zlib.crc32(space.family.name.encode())
        return np.random.default_rng([self.seed, name, space.order])

    def _starts(self, space: FilterSpace, rng: np.random.Generator) -> list[Floats]:
        family, order = space.family, space.order
        reads_parameters = self.coarse.reads_parameters(space)
        simpler = self._without_functions if reads_parameters else self

        def best_block(family: Tunable, order: int) -> Block:
            return block_of(simpler.explore(family, order)[0])

        contained = (best_block(other, order) for other in _contained(family, order))
        blocks = [
            *(block for block in contained if block.poles.size == order),
            *self.starts.extended(family, order, partial(best_block, family), rng),
        ]
        from_blocks = [point for point in map(space.nearest, blocks) if point is not None]
        starts = [*self.fits(space), *from_blocks]
        if from_blocks and not (self.parameters or reads_parameters):
            return starts
        # Add random starts if the family cannot start from a block, or its parameters matter.
        draws = self.starts.draws(space, rng)
        scores = [scored(self.coarse, space, point).penalised for point in draws]
        return starts + list(draws[np.argsort(scores, kind="stable")[:_BEST_DRAWS]])


def _contained(family: Tunable, order: int) -> list[Tunable]:
    return [other for other in family.contains if order in other.orders]
