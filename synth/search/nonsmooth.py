"""The search under requirements that need a simulation for each candidate.

Their rows have a local minimum for each lobe of the transient that can touch the settling band.
Slow decay comes from lightly damped roots, so the starts are the optima without these rows (cheap
to find) as the minimum damping rises. Basin hopping then continues from the best local minimum.

All this is done in the continuous loop. Where the fine scorer has sampled runs or draws, the minima
are then ranked by those, and the descents and hops go on there until one meets the goal.
"""

from dataclasses import replace

import numpy as np

from synth.arrays import Floats
from synth.requirements.estimates.place import Place
from synth.search.descent import Candidate, assess, descend
from synth.search.families.family import Tunable
from synth.search.families.space import SearchSpace, space_of
from synth.search.goal import Goal
from synth.search.multistart import Search, distinct, shortlist, simplest_best
from synth.search.scorer import Scorer

_DAMPINGS = np.geomspace(0.1, 0.8, 9)
_SMOOTH_STEPS, _SHORT_STEPS, _LONG_STEPS = 20, 5, 10
_OTHER_STARTS, _MIN_LONG_RUNS, _MAX_LONG_RUNS = 2, 2, 5
_HOP_SIZE, _SAME_START = 0.15, 0.02  # in a parameter's logarithm
# Where a hop ends can depend on rounding. So hopping goes on until the best minimum has been
# reached several times, to within this much of its score.
_MIN_HOPS, _MAX_HOPS, _CONFIRMATIONS, _SAME_MINIMUM = 6, 18, 4, 0.003
_PROMISING_EXCESS = 0.15
_FINE_RUNS, _MAX_FINE_HOPS, _JUST_MET = 3, 4, 0.03


class NonsmoothSearch(Search):
    """A search with basin hopping. `smooth` has the same goal without limits on scenarios."""

    def __init__(self, place: Place, goal: Goal, smooth: Search) -> None:
        super().__init__(place, goal, smooth.fits, smooth.seed, smooth.parameters)
        self.smooth, self._has_sensor = smooth, not place.given.sampling.sensor.is_perfect
        self._damped: dict[tuple[Tunable, int], list[Floats]] = {}

    def _candidates_to_polish(self, family: Tunable, order: int) -> list[Candidate]:
        """The shortlist, after basin hopping at this order even if the goal cannot be met there.

        `explore` skips such orders, but the order that is asked for should come as close as it can.
        """
        found = self.explore(family, order)
        space = space_of(family, order, self.room, self.parameters)
        already_searched = self._can_succeed(space) or not family.adds_freedom(order)
        minima = self._minima.get((family, order), [])
        if not already_searched:
            minima = self._basin_hopping(space)
        starts = [run for run in distinct(found + minima) if self._is_promising(run)]
        # With a sensor, the limits of the continuous loop are not the ones that count.
        if self.fine.has_batches and (starts or (minima and self._has_sensor)):
            # The coarse rows may lack the noise or the long signal that asks for more damping.
            damped = self._damped_starts(space) if minima else []
            starts += [assess(self.coarse, space, values) for values in damped]
            return [self._best_in_batches(starts, self._rng(space))]
        return found if already_searched else shortlist(found + minima)

    def _best_in_batches(self, starts: list[Candidate], rng: np.random.Generator) -> Candidate:
        """The best minimum under the fine scorer, from the best of these starts."""
        scored = [assess(self.fine, start.space, start.values) for start in starts]
        scored.sort(key=lambda run: run.penalised)
        found: list[Candidate] = []
        for start in scored[:_FINE_RUNS]:
            found.append(descend(self.fine, start.space, start.values, _LONG_STEPS))
            if len(found) >= _MIN_LONG_RUNS and not any(map(self._is_promising, found)):
                return simplest_best(found)
        for _ in range(_MAX_FINE_HOPS):
            if any(run.feasible for run in found) or self.fine.objective_is_soft:
                break
            found.append(self._hop(self.fine, found, rng))
        return simplest_best(found)

    def _polish(self, candidate: Candidate) -> Candidate:
        """A promising candidate is polished; any other is only scored precisely.

        One that is just met in the batches stays as it is: a polish would fit it to their draws.
        """
        scored = assess(self.fine, candidate.space, candidate.values)
        is_finished = self.fine.has_batches and scored.feasible and scored.soft_excess > -_JUST_MET
        if self._is_promising(candidate) and not is_finished:
            return super()._polish(candidate)
        return scored

    def _is_promising(self, candidate: Candidate) -> bool:
        """Whether to optimise further: it is nearly feasible, or the goal is only to come close."""
        return self.coarse.objective_is_soft or candidate.soft_excess < _PROMISING_EXCESS

    def _multistart(self, space: SearchSpace) -> list[Candidate]:
        """The minima by basin hopping, or just the smooth optimum if even that misses its goal."""
        if self._can_succeed(space):
            return self._basin_hopping(space)
        best = self.smooth.explore(space.family, space.order)[0]
        return [assess(self.coarse, best.space, best.values)]

    def _can_succeed(self, space: SearchSpace) -> bool:
        return self.smooth.best(space.family, space.order).meets(self.smooth.goal)

    def _basin_hopping(self, space: SearchSpace) -> list[Candidate]:
        rng = self._rng(space)
        others = self._starts(space, rng)
        others.sort(key=lambda values: assess(self.coarse, space, values).penalised)
        starts = [*self._damped_starts(space), *others[:_OTHER_STARTS]]
        short_runs = [descend(self.coarse, space, values, _SHORT_STEPS) for values in starts]
        short_runs.sort(key=lambda run: run.penalised)
        found: list[Candidate] = []
        for run in short_runs[:_MAX_LONG_RUNS]:
            found.append(descend(self.coarse, space, run.values, _LONG_STEPS))
            if len(found) >= _MIN_LONG_RUNS and not any(map(self._is_promising, found)):
                return found
        for hop in range(_MAX_HOPS // 2 if self.fine.has_batches else _MAX_HOPS):
            if hop >= _MIN_HOPS and _times_best_found(found) >= _CONFIRMATIONS:
                break
            found.append(self._hop(self.coarse, found, rng))
        return found

    @staticmethod
    def _hop(scorer: Scorer, found: list[Candidate], rng: np.random.Generator) -> Candidate:
        """A descent from a random point near the best of these minima."""
        best = shortlist(found)[0]
        start = best.values * np.exp(rng.normal(0, _HOP_SIZE, best.values.size))
        return descend(scorer, best.space, start, _LONG_STEPS)

    def _damped_starts(self, space: SearchSpace) -> list[Floats]:
        """The smooth optima as the minimum damping rises, each a warm start for the next."""
        if (key := (space.family, space.order)) in self._damped:
            return self._damped[key]
        path = self._damped[key] = [shortlist(self.smooth.local_minima(space))[0].values]
        for damping in _DAMPINGS[self.room.min_damping < _DAMPINGS].tolist():
            room = replace(self.room, min_damping=damping)
            narrower = space_of(space.family, space.order, room, self.parameters)
            if np.all(narrower.low <= narrower.high):
                values = descend(self.smooth.coarse, narrower, path[-1], _SMOOTH_STEPS).values
                if abs(np.log(values / path[-1])).max() > _SAME_START:
                    path.append(values)
        return path


def _times_best_found(found: list[Candidate]) -> int:
    """How many of these descents ended in the best local minimum."""
    best = shortlist(found)[0].penalised
    return sum(abs(run.penalised - best) < _SAME_MINIMUM for run in found)
