"""The best block of a family and order, for one goal in one place.

A fixed order is not convex, so the search races several starts under a rough scorer and finishes
the best under a fine one. It works up from order 1 and remembers: the best block of each lower
order, and of each family that this one contains, is both a start and a contender. So more freedom
never gives a worse result.
"""

import zlib

import numpy as np

from synth.arrays import Floats
from synth.requirements.estimates.place import Place
from synth.search.descent import COST_OF_LIMITS, Candidate, assess, descend
from synth.search.families.space import Parameters, SearchSpace, space_of
from synth.search.families.tunable import Tunable
from synth.search.goal import Goal
from synth.search.scorer import Scorer
from synth.search.starts import Fits, Starts, without_cancelling_pairs

# A heat takes a step for each parameter and a few more: enough to tell the basins apart.
_SPARE_STEPS, _MOST_HEAT_STEPS = 4, 14
_FINAL_STEPS, _POLISH_STEPS, _MOST_POLISHES = 40, 40, 3
_RUGGED_POLISH_STEPS = 15  # each is dear, and the last digits are lost in the margins anyway
_CONTENDERS, _BEST_DRAWS = 3, 12
_SMALL_FIELD = 6  # heats, which send one fewer to the final
# As logarithms: what a state must gain to be worth having, how far the rough figures may err,
# how near two scores are in one basin, and a miss that another polish may mend.
_WORTH_A_STATE, _ROUGHNESS, _SAME_BASIN, _NARROW_MISS = 1e-3, 0.02, 1e-3, 0.01


class Search:
    """For any number of families and orders. `fits` gives starts that suit the place."""

    def __init__(
        self,
        place: Place,
        goal: Goal,
        fits: Fits,
        seed: int = 0,
        parameters: Parameters | None = None,
    ) -> None:
        assert goal.terms.room is not None
        self.rough, self.fine = Scorer(place, goal, rough=True), Scorer(place, goal)
        self.goal, self.room, self.fits = goal, goal.terms.room, fits
        self.seed, self.parameters = seed, parameters or {}
        self.starts = Starts(goal.spec, place.worst_hz(goal.terms))
        self._explored: dict[tuple[Tunable, int], list[Candidate]] = {}
        self._raced: dict[tuple[Tunable, int], list[Candidate]] = {}
        self._best: dict[tuple[Tunable, int], Candidate] = {}

    def best(self, family: Tunable, order: int) -> Candidate:
        if (family, order) not in self._best:
            finished = [self._finished(one) for one in self._finalists(family, order)]
            self._best[family, order] = self._pruned(_simplest_best(finished))
        return self._best[family, order]

    def _finalists(self, family: Tunable, order: int) -> list[Candidate]:
        return self.explore(family, order)

    def _finished(self, contender: Candidate) -> Candidate:
        return polished(self.fine, contender)

    def _pruned(self, best: Candidate) -> Candidate:
        lean = without_cancelling_pairs(best.block)
        family, order = best.space.family, lean.poles.size
        if order == best.space.order or order not in family.orders or self.parameters:
            return best
        if (values := family.nearest(lean)) is None:
            return best
        pruned = assess(self.fine, space_of(family, order, self.room, {}), values)
        return _simplest_best([polished(self.fine, pruned), best])

    def explore(self, family: Tunable, order: int) -> list[Candidate]:
        """The contenders under the rough scorer, best first."""
        if (family, order) in self._explored:
            return self._explored[family, order]
        lower = max((one for one in family.orders if one < order), default=None)
        known = list(self.explore(family, lower)) if lower else []
        for other in _contained(family, order):
            known += self.explore(other, order)
        if family.adds_freedom(order):
            known += self.raced(space_of(family, order, self.room, self.parameters))
        self._explored[family, order] = contenders(known)
        return self._explored[family, order]

    def raced(self, space: SearchSpace) -> list[Candidate]:
        """The finalists that have all of this family's parameters at this order."""
        if (key := (space.family, space.order)) not in self._raced:
            self._raced[key] = self._race(space)
        return self._raced[key]

    def _generator(self, space: SearchSpace) -> np.random.Generator:
        name = zlib.crc32(space.family.name.encode())
        return np.random.default_rng([self.seed, name, space.order])

    def _race(self, space: SearchSpace) -> list[Candidate]:
        rng = self._generator(space)
        steps = min(_SPARE_STEPS + space.low.size, _MOST_HEAT_STEPS)
        heats = [descend(self.rough, space, start, steps) for start in self._starts(space, rng)]
        heats.sort(key=lambda one: one.penalised)
        finalists = _distinct(heats)[: _CONTENDERS - (len(heats) <= _SMALL_FIELD)]
        return [descend(self.rough, space, one.values, _FINAL_STEPS) for one in finalists]

    def _starts(self, space: SearchSpace, rng: np.random.Generator) -> list[Floats]:
        family, order = space.family, space.order
        contained = [self.explore(other, order)[0] for other in _contained(family, order)]
        blocks = [
            *(one.block for one in contained if one.space.order == order),
            *self.starts.growths(family, order, lambda n: self.explore(family, n)[0].block, rng),
        ]
        from_blocks = [values for one in blocks if (values := family.nearest(one)) is not None]
        starts = [*self.fits(space), *from_blocks]
        if from_blocks and not self.parameters:
            return starts
        # A family that cannot take a block as a start, or is held in part, needs chance as well.
        draws = self.starts.draws(space, rng)
        scores = [assess(self.rough, space, values).penalised for values in draws]
        return starts + list(draws[np.argsort(scores, kind="stable")[:_BEST_DRAWS]])


def _contained(family: Tunable, order: int) -> list[Tunable]:
    return [other for other in family.contains if order in other.orders]


def polished(scorer: Scorer, candidate: Candidate) -> Candidate:
    """The candidate taken to the nearby optimum, to the last digits."""
    best = latest = assess(scorer, candidate.space, candidate.values)
    steps = _RUGGED_POLISH_STEPS if scorer.is_nonsmooth else _POLISH_STEPS
    for _ in range(_MOST_POLISHES):
        before = latest.penalised
        latest = descend(scorer, latest.space, latest.values, steps, polish=True)
        best = min(best, latest, key=lambda one: one.rank)
        narrowly_missed = not latest.feasible and latest.bound_excess < _NARROW_MISS
        if before - latest.penalised < _ROUGHNESS and latest.within_limits and not narrowly_missed:
            break
    return best


def contenders(candidates: list[Candidate]) -> list[Candidate]:
    """The best, and those that the fine scorer might yet prefer."""

    def standing(one: Candidate) -> tuple[float, float]:
        # An unfinished descent is just outside its constraints, and is not held to that here.
        missed = max(one.bound_excess, 0) + COST_OF_LIMITS * max(one.limit_excess, 0)
        return max(missed, _ROUGHNESS / 4), one.penalised + _WORTH_A_STATE * one.space.order

    first, *rest = sorted(candidates, key=standing)
    near = [
        one
        for one in rest
        if standing(one)[0] < standing(first)[0] + _ROUGHNESS
        and one.penalised < first.penalised + _ROUGHNESS
    ]
    return _distinct([first, *near])[:_CONTENDERS]


def _distinct(candidates: list[Candidate]) -> list[Candidate]:
    """Without those that have met an earlier one."""
    return [
        one
        for place, one in enumerate(candidates)
        if not any(
            abs(one.penalised - earlier.penalised) < _SAME_BASIN for earlier in candidates[:place]
        )
    ]


def _simplest_best(candidates: list[Candidate]) -> Candidate:
    return min(
        candidates, key=lambda one: (one.rank[0], one.rank[1] + _WORTH_A_STATE * one.space.order)
    )
