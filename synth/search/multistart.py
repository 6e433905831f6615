"""Multi-start search for the best block of a family and order, for one goal in one place.

A fixed order is not convex, so the search makes short runs from several starts under a coarse
scorer and polishes the best under a fine one. It works up from order 1 and keeps its results: the
best block of each lower order, and of each family that this one contains, is both a warm start and
a candidate. So more freedom never gives a worse result.
"""

import zlib

import numpy as np

from synth.arrays import Floats
from synth.requirements.estimates.place import Place
from synth.search.descent import HARD_PENALTY, Candidate, assess, descend
from synth.search.families.family import Tunable
from synth.search.families.space import Parameters, SearchSpace, space_of
from synth.search.goal import Goal
from synth.search.scorer import Scorer
from synth.search.starts import Fits, Starts, without_cancelling_pairs

# A short run takes a step for each parameter and a few more: enough to tell the basins apart.
_EXTRA_STEPS, _MAX_SHORT_STEPS = 4, 14
_LONG_STEPS, _POLISH_STEPS, _MAX_POLISHES = 40, 40, 3
_NONSMOOTH_POLISH_STEPS = 15  # each needs a simulation, and more gain less than the back-off
_SHORTLIST_SIZE, _BEST_DRAWS = 3, 12
_FEW_STARTS = 6  # with no more starts than this, two short runs are continued, not three
# Differences in score, which is a logarithm.
_STATE_PENALTY = 1e-3  # what one more state must gain
_COARSE_ERROR = 0.02  # how far the coarse scorer may be wrong
_SAME_BASIN = 1e-3  # closer scores count as one local minimum
_NARROW_MISS = 0.01  # a violation that another polish may remove


class Search:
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
        self.coarse, self.fine = Scorer(place, goal, coarse=True), Scorer(place, goal)
        self.goal, self.room, self.fits = goal, goal.terms.room, fits
        self.seed, self.parameters = seed, parameters or {}
        self.starts = Starts(goal.spec, place.worst_hz(goal.spec, goal.reserve))
        self._explored: dict[tuple[Tunable, int], list[Candidate]] = {}
        self._minima: dict[tuple[Tunable, int], list[Candidate]] = {}
        self._best: dict[tuple[Tunable, int], Candidate] = {}

    def best(self, family: Tunable, order: int) -> Candidate:
        if (family, order) not in self._best:
            candidates = [
                self._polish(coarse) for coarse in self._candidates_to_polish(family, order)
            ]
            self._best[family, order] = self._pruned(simplest_best(candidates))
        return self._best[family, order]

    def _candidates_to_polish(self, family: Tunable, order: int) -> list[Candidate]:
        """The candidates to polish. `NonsmoothSearch` adds more."""
        return self.explore(family, order)

    def _polish(self, candidate: Candidate) -> Candidate:
        return polished(self.fine, candidate)

    def _pruned(self, best: Candidate) -> Candidate:
        """`best` without its cancelling zeros and poles, if that scores about as well."""
        reduced = without_cancelling_pairs(best.block)
        family, order = best.space.family, reduced.poles.size
        if order == best.space.order or order not in family.orders or self.parameters:
            return best
        if (values := family.nearest(reduced)) is None:
            return best
        pruned = assess(self.fine, space_of(family, order, self.room, {}), values)
        return simplest_best([polished(self.fine, pruned), best])

    def explore(self, family: Tunable, order: int) -> list[Candidate]:
        """The shortlist under the coarse scorer, best first, lower orders and families included."""
        if (family, order) in self._explored:
            return self._explored[family, order]
        lower = max((states for states in family.orders if states < order), default=None)
        known = list(self.explore(family, lower)) if lower else []
        for other in _contained(family, order):
            known += self.explore(other, order)
        if family.adds_freedom(order):
            known += self.local_minima(space_of(family, order, self.room, self.parameters))
        self._explored[family, order] = shortlist(known)
        return self._explored[family, order]

    def local_minima(self, space: SearchSpace) -> list[Candidate]:
        """The cached multi-start results for exactly this family and order."""
        if (key := (space.family, space.order)) not in self._minima:
            self._minima[key] = self._multistart(space)
        return self._minima[key]

    def _rng(self, space: SearchSpace) -> np.random.Generator:
        name = zlib.crc32(space.family.name.encode())
        return np.random.default_rng([self.seed, name, space.order])

    def _multistart(self, space: SearchSpace) -> list[Candidate]:
        rng = self._rng(space)
        steps = min(_EXTRA_STEPS + space.low.size, _MAX_SHORT_STEPS)
        short_runs = [descend(self.coarse, space, x0, steps) for x0 in self._starts(space, rng)]
        short_runs.sort(key=lambda run: run.penalised)
        count = _SHORTLIST_SIZE - 1 if len(short_runs) <= _FEW_STARTS else _SHORTLIST_SIZE
        best_runs = distinct(short_runs)[:count]
        return [descend(self.coarse, space, run.values, _LONG_STEPS) for run in best_runs]

    def _starts(self, space: SearchSpace, rng: np.random.Generator) -> list[Floats]:
        family, order = space.family, space.order
        contained = [self.explore(other, order)[0] for other in _contained(family, order)]
        blocks = [
            *(best.block for best in contained if best.space.order == order),
            *self.starts.extended(family, order, lambda n: self.explore(family, n)[0].block, rng),
        ]
        from_blocks = [values for values in map(family.nearest, blocks) if values is not None]
        starts = [*self.fits(space), *from_blocks]
        if from_blocks and not self.parameters:
            return starts
        # Add random starts if the family cannot start from a block, or the user set parameters.
        draws = self.starts.draws(space, rng)
        scores = [assess(self.coarse, space, values).penalised for values in draws]
        return starts + list(draws[np.argsort(scores, kind="stable")[:_BEST_DRAWS]])


def _contained(family: Tunable, order: int) -> list[Tunable]:
    return [other for other in family.contains if order in other.orders]


def polished(scorer: Scorer, candidate: Candidate) -> Candidate:
    """The local minimum near the candidate, found to a tight tolerance."""
    best = latest = assess(scorer, candidate.space, candidate.values)
    steps = _NONSMOOTH_POLISH_STEPS if scorer.is_nonsmooth else _POLISH_STEPS
    for _ in range(1 if scorer.has_batches else _MAX_POLISHES):  # batches are slow, and not smooth
        before = latest.penalised
        latest = descend(scorer, latest.space, latest.values, steps, polish=True)
        best = min(best, latest, key=lambda result: result.rank)
        narrowly_missed = not latest.feasible and latest.soft_excess < _NARROW_MISS
        stalled = before - latest.penalised < _COARSE_ERROR
        if stalled and latest.meets_hard_constraints and not narrowly_missed:
            break
    return best


def shortlist(candidates: list[Candidate]) -> list[Candidate]:
    """The best candidate, and those so close to it that the fine scorer may prefer them."""

    def violation(candidate: Candidate) -> float:
        # An unfinished descent is slightly infeasible, so all small violations count as equal.
        total = max(candidate.soft_excess, 0) + HARD_PENALTY * max(candidate.hard_excess, 0)
        return max(total, _COARSE_ERROR / 4)

    def key(candidate: Candidate) -> tuple[float, float]:
        return violation(candidate), candidate.penalised + _STATE_PENALTY * candidate.space.order

    best, *rest = sorted(candidates, key=key)
    near = [
        other
        for other in rest
        if violation(other) < violation(best) + _COARSE_ERROR
        and other.penalised < best.penalised + _COARSE_ERROR
    ]
    return distinct([best, *near])[:_SHORTLIST_SIZE]


def distinct(candidates: list[Candidate]) -> list[Candidate]:
    """The candidates whose score differs from that of every earlier one."""
    scores = [candidate.penalised for candidate in candidates]
    return [
        candidate
        for index, candidate in enumerate(candidates)
        if not any(abs(scores[index] - earlier) < _SAME_BASIN for earlier in scores[:index])
    ]


def simplest_best(candidates: list[Candidate]) -> Candidate:
    """The candidate of the best rank. Of two that score about the same, the lower order wins."""

    def key(candidate: Candidate) -> tuple[int, float]:
        feasibility, score = candidate.rank
        return feasibility, score + _STATE_PENALTY * candidate.space.order

    return min(candidates, key=key)
