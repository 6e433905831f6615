"""The search under requirements that need a simulation for each candidate.

Their rows have a valley for every lobe that can touch the band, and each look at them is dear. What
rings is a lightly damped root, so the starts are the optima without these rows at a rising least
damping, which are cheap. The best valley found is then left by short random hops.
"""

from dataclasses import replace

import numpy as np

from synth.arrays import Floats
from synth.requirements.estimates.place import Place
from synth.search.descent import Candidate, assess, descend
from synth.search.families.space import SearchSpace, space_of
from synth.search.families.tunable import Tunable
from synth.search.goal import Goal
from synth.search.multistart import Search, contenders

_DAMPINGS = np.geomspace(0.1, 0.8, 9)
_SMOOTH_STEPS, _HEAT_STEPS, _FINAL_STEPS = 20, 5, 10
_OTHER_STARTS, _FEWEST_FINALISTS, _FINALISTS = 2, 2, 5
_HOP_SIZE = 0.15  # in a parameter's logarithm
# Where a hop ends can depend on rounding. So they go on until the best valley has been reached
# several times, to within this much of its score.
_FEWEST_HOPS, _MOST_HOPS, _CONFIRMATIONS, _SAME_VALLEY = 6, 18, 4, 0.003
_SAME_START, _IN_REACH = 0.02, 0.15


class NonsmoothSearch(Search):
    """`smooth` is the search for the same goal without the costly requirements."""

    def __init__(self, place: Place, goal: Goal, smooth: Search) -> None:
        super().__init__(place, goal, smooth.fits, smooth.seed, smooth.parameters)
        self.smooth = smooth

    def _finalists(self, family: Tunable, order: int) -> list[Candidate]:
        found = self.explore(family, order)
        space = space_of(family, order, self.room, self.parameters)
        was_hunted = self._can_succeed(space) or not family.adds_freedom(order)
        return found if was_hunted else contenders(found + self._hunt(space))

    def _finished(self, contender: Candidate) -> Candidate:
        if self._is_in_reach(contender):
            return super()._finished(contender)
        return assess(self.fine, contender.space, contender.values)

    def _is_in_reach(self, candidate: Candidate) -> bool:
        """Whether more work can pay: by meeting all, or by coming nearer if that is the aim."""
        return self.rough.objective_is_elastic or candidate.bound_excess < _IN_REACH

    def _race(self, space: SearchSpace) -> list[Candidate]:
        """A smaller family is only a step on the way, and not worth a hunt if it fails anyway."""
        if self._can_succeed(space):
            return self._hunt(space)
        best = self.smooth.explore(space.family, space.order)[0]
        return [assess(self.rough, best.space, best.values)]

    def _can_succeed(self, space: SearchSpace) -> bool:
        return self.smooth.best(space.family, space.order).reaches(self.smooth.goal)

    def _hunt(self, space: SearchSpace) -> list[Candidate]:
        rng = self._generator(space)
        others = self._starts(space, rng)
        others.sort(key=lambda values: assess(self.rough, space, values).penalised)
        starts = [*self._damped(space), *others[:_OTHER_STARTS]]
        heats = [descend(self.rough, space, values, _HEAT_STEPS) for values in starts]
        heats.sort(key=lambda one: one.penalised)
        found: list[Candidate] = []
        for heat in heats[:_FINALISTS]:
            found.append(descend(self.rough, space, heat.values, _FINAL_STEPS))
            if len(found) >= _FEWEST_FINALISTS and not any(map(self._is_in_reach, found)):
                return found
        for hop in range(_MOST_HOPS):
            if hop >= _FEWEST_HOPS and _times_found(found) >= _CONFIRMATIONS:
                break
            start = contenders(found)[0].values * np.exp(rng.normal(0, _HOP_SIZE, space.low.size))
            found.append(descend(self.rough, space, start, _FINAL_STEPS))
        return found

    def _damped(self, space: SearchSpace) -> list[Floats]:
        """The smooth optimum, followed as the least damping rises."""
        path = [contenders(self.smooth.raced(space))[0].values]
        for damping in _DAMPINGS[self.room.min_damping < _DAMPINGS].tolist():
            room = replace(self.room, min_damping=damping)
            narrower = space_of(space.family, space.order, room, self.parameters)
            if np.all(narrower.low <= narrower.high):
                values = descend(self.smooth.rough, narrower, path[-1], _SMOOTH_STEPS).values
                path += [values] * bool(abs(np.log(values / path[-1])).max() > _SAME_START)
        return path


def _times_found(found: list[Candidate]) -> int:
    """How many of these descents ended in the best valley."""
    best = contenders(found)[0].penalised
    return sum(abs(one.penalised - best) < _SAME_VALLEY for one in found)
