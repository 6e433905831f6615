"""The search under limits on scenarios, which need a simulation for each candidate.

Their rows have a local minimum for each lobe of the transient that can touch the settling band.
Slow decay comes from lightly damped roots, so the starts are the optima without these rows (cheap
to find) as the minimum damping rises. Basin hopping then continues from the best local minimum.

All this is done in the continuous loop. Where the fine estimator has sampled runs or draws, the
minima are then ranked by those, and the descents and hops go on there until one meets the goal.
"""

from dataclasses import replace

import numpy as np

from synth.arrays import Floats
from synth.estimators.filters.place import Place
from synth.families.family import Tunable
from synth.families.space import FilterSpace, space_of
from synth.optimisers.candidate import distinct, shortlist, simplest_best
from synth.optimisers.hopping import basin_hopping, hop_until_feasible, is_promising
from synth.optimisers.slsqp import descend, polished, scored
from synth.search.filters.goal import FilterCandidate, Goal
from synth.search.filters.smooth import SmoothSearch
from synth.search.filters.structures import Structure

_DAMPINGS = np.geomspace(0.1, 0.8, 9)
_SMOOTH_STEPS, _OTHER_STARTS, _MOST_HOPS = 20, 2, 18
_SAME_START = 0.02  # in a parameter's logarithm
_JUST_MET = 0.03


class NonsmoothSearch(SmoothSearch):
    """A search with basin hopping. `smooth` has the same goal without limits on scenarios."""

    def __init__(self, place: Place, goal: Goal, smooth: SmoothSearch) -> None:
        super().__init__(place, goal, smooth.fits, smooth.seed, smooth.parameters)
        self.smooth, self._has_sensor = smooth, not place.given.sampling.sensor.is_perfect
        self._damped: dict[Structure, list[Floats]] = {}

    def best(self, family: Tunable, order: int) -> FilterCandidate:
        if (family, order) not in self._best:
            candidates = [self._finished(each) for each in self._finalists(family, order)]
            self._best[family, order] = self._pruned(simplest_best(candidates))
        return self._best[family, order]

    def local_minima(self, space: FilterSpace) -> list[FilterCandidate]:
        """The minima by basin hopping, or just the smooth optimum if even that misses its goal."""
        if (key := (space.family, space.order)) not in self._minima:
            if self._can_succeed(space):
                self._minima[key] = self._basin_hopping(space)
            else:
                best = self.smooth.explore(*key)[0]
                self._minima[key] = [scored(self.coarse, best.space, best.point)]
        return self._minima[key]

    def _finalists(self, family: Tunable, order: int) -> list[FilterCandidate]:
        """The shortlist, after basin hopping at this order even if the goal cannot be met there.

        `explore` skips such orders, but the order that is asked for should come as close as it can.
        """
        found = self.explore(family, order)
        space = self.space(family, order)
        already_searched = self._can_succeed(space) or not family.adds_freedom(order)
        minima = self._minima.get((family, order), [])
        if not already_searched:
            minima = self._basin_hopping(space)
        starts = [run for run in distinct(found + minima) if is_promising(self.coarse, run)]
        # With a sensor, the limits of the continuous loop are not the ones that count.
        if self.fine.is_noisy and (starts or (minima and self._has_sensor)):
            # The coarse rows may lack the noise or the long signal that asks for more damping.
            damped = self._damped_starts(space) if minima else []
            starts += [scored(self.coarse, space, point) for point in damped]
            return [hop_until_feasible(self.fine, starts, self._rng(space))]
        return found if already_searched else shortlist(found + minima)

    def _finished(self, candidate: FilterCandidate) -> FilterCandidate:
        """A promising candidate is polished; any other is only scored precisely.

        One that is just met in the batches stays as it is: a polish would fit it to their draws.
        """
        found = scored(self.fine, candidate.space, candidate.point)
        is_just_met = self.fine.is_noisy and found.feasible and found.soft_excess > -_JUST_MET
        if is_promising(self.coarse, candidate) and not is_just_met:
            return polished(self.fine, candidate)
        return found

    def _can_succeed(self, space: FilterSpace) -> bool:
        return self.smooth.goal.is_met_by(self.smooth.best(space.family, space.order))

    def _basin_hopping(self, space: FilterSpace) -> list[FilterCandidate]:
        rng = self._rng(space)
        others = self._starts(space, rng)
        others.sort(key=lambda point: scored(self.coarse, space, point).penalised)
        starts = [*self._damped_starts(space), *others[:_OTHER_STARTS]]
        most_hops = _MOST_HOPS // 2 if self.fine.is_noisy else _MOST_HOPS
        return basin_hopping(self.coarse, space, starts, most_hops, rng)

    def _damped_starts(self, space: FilterSpace) -> list[Floats]:
        """The smooth optima as the minimum damping rises, each a warm start for the next."""
        if (key := (space.family, space.order)) in self._damped:
            return self._damped[key]
        path = self._damped[key] = [shortlist(self.smooth.local_minima(space))[0].point]
        for damping in _DAMPINGS[self.room.min_damping < _DAMPINGS].tolist():
            room = replace(self.room, min_damping=damping)
            narrower = space_of(space.family, space.order, room, self.parameters)
            if np.less_equal(*narrower.bounds).all():
                point = descend(self.smooth.coarse, narrower, path[-1], _SMOOTH_STEPS).point
                if abs(point - path[-1]).max() > _SAME_START:
                    path.append(point)
        return path
