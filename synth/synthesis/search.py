"""The best filter of a family and order on a table.

A fixed order is not convex, so the search races several starts on a rough landscape and finishes
the best on the fine one. It works up from order 1 and remembers: the best filter of each lower
order, and for free-form the best of each structured family, is both a start and a contender. So
more freedom never gives a worse result.
"""

import zlib

import numpy as np

from synth.arrays import Floats
from synth.families.builtin import FAMILIES, FreeForm
from synth.families.family import Family, Room
from synth.synthesis.descent import Candidate, assess, descend
from synth.synthesis.goal import Goal
from synth.synthesis.landscape import Landscape
from synth.synthesis.limit import Limit
from synth.synthesis.shape import Parameters, Shape, shape_of
from synth.synthesis.starts import Starts, without_cancelling_pairs
from synth.synthesis.table import Table

_FINAL_STEPS, _POLISH_STEPS = 40, 40
# As logarithms: what a state must gain to be worth having, and how far the rough figures may err.
_WORTH_A_STATE, _ROUGHNESS = 1e-3, 0.02


class Search:
    """One goal on one table, for any number of families and orders."""

    def __init__(
        self,
        table: Table,
        goal: Goal,
        room: Room,
        limit: Limit,
        seed: int = 0,
        parameters: Parameters | None = None,
    ) -> None:
        self.rough = Landscape(table, goal, room, rough=True)
        self.fine = Landscape(table, goal, room)
        self.room, self.seed, self.parameters = room, seed, parameters or {}
        self.starts = Starts(goal.spec, limit, self.rough.peak_hz)
        self._explored: dict[tuple[int, int], list[Candidate]] = {}

    def best(self, family: Family, order: int) -> Candidate:
        contenders = self._explore(family, order)
        best = _simplest_best([polished(self.fine, one) for one in contenders])
        lean = without_cancelling_pairs(best.filter)
        family, order = best.shape.family, lean.poles.size
        if order == best.shape.order or order not in family.orders or self.parameters:
            return best
        if (values := family._nearest(lean)) is None:
            return best
        pruned = assess(self.fine, shape_of(family, order, self.room, {}), values)
        return _simplest_best([polished(self.fine, pruned), best])

    def _explore(self, family: Family, order: int) -> list[Candidate]:
        """The contenders on the rough landscape, best first."""
        if (key := (id(family), order)) in self._explored:
            return self._explored[key]
        lower = max((one for one in family.orders if one < order), default=None)
        known = list(self._explore(family, lower)) if lower else []
        for other in _structured(family, order):
            known += self._explore(other, order)
        if not (isinstance(family, FreeForm) and order == 1):  # which is a lead/lag
            known += self._race(shape_of(family, order, self.room, self.parameters))
        self._explored[key] = _contenders(known)
        return self._explored[key]

    def _race(self, shape: Shape) -> list[Candidate]:
        name = zlib.crc32(shape.family.name.encode())
        rng = np.random.default_rng([self.seed, name, shape.order])
        steps = min(4 + shape.low.size, 14)
        heats = [descend(self.rough, shape, start, steps) for start in self._starts(shape, rng)]
        heats.sort(key=lambda one: one.promise)
        finalists = _distinct(heats)[: 3 if len(heats) > 6 else 2]
        return [descend(self.rough, shape, one.values, _FINAL_STEPS) for one in finalists]

    def _starts(self, shape: Shape, rng: np.random.Generator) -> list[Floats]:
        family, order = shape.family, shape.order
        structured = [self._explore(other, order)[0] for other in _structured(family, order)]
        filters = [
            *self.starts.fits(order),
            *(one.filter for one in structured if one.shape.order == order),
            *self.starts.growths(family, order, lambda n: self._explore(family, n)[0].filter, rng),
        ]
        starts = [values for one in filters if (values := family._nearest(one)) is not None]
        if starts and not self.parameters:
            return starts
        # A family that cannot take a filter as a start, or is held in part, needs chance as well.
        draws = self.starts.draws(shape, rng)
        promise = [assess(self.rough, shape, values).promise for values in draws]
        return starts + list(draws[np.argsort(promise, kind="stable")[:12]])


def _structured(family: Family, order: int) -> list[Family]:
    """The other families of this order that `family` contains."""
    others = [FAMILIES["notch"], FAMILIES["leadlag"]] if isinstance(family, FreeForm) else []
    return [other for other in others if order in other.orders]


def polished(landscape: Landscape, candidate: Candidate) -> Candidate:
    """The candidate taken to the nearby optimum, to the last digits."""
    best = latest = assess(landscape, candidate.shape, candidate.values)
    for _ in range(3):
        before = latest.promise
        latest = descend(landscape, latest.shape, latest.values, _POLISH_STEPS, polish=True)
        best = min(best, latest, key=lambda one: one.rank)
        narrowly_missed = not latest.feasible and latest.bound_excess < 0.01
        if before - latest.promise < _ROUGHNESS and latest.within_limits and not narrowly_missed:
            break
    return best


def _contenders(candidates: list[Candidate]) -> list[Candidate]:
    """The best, and those that the fine landscape might yet prefer."""

    def standing(one: Candidate) -> tuple[float, float]:
        # An unfinished descent is just outside its constraints, and is not held to that here.
        missed = max(one.bound_excess, 0) + 10 * max(one.limit_excess, 0)
        return max(missed, _ROUGHNESS / 4), one.promise + _WORTH_A_STATE * one.shape.order

    first, *rest = sorted(candidates, key=standing)
    near = [
        one
        for one in rest
        if standing(one)[0] < standing(first)[0] + _ROUGHNESS
        and one.promise < first.promise + _ROUGHNESS
    ]
    return _distinct([first, *near])[:3]


def _distinct(candidates: list[Candidate]) -> list[Candidate]:
    """Without those that have met an earlier one."""
    return [
        one
        for place, one in enumerate(candidates)
        if not any(abs(one.promise - earlier.promise) < 1e-3 for earlier in candidates[:place])
    ]


def _simplest_best(candidates: list[Candidate]) -> Candidate:
    return min(
        candidates, key=lambda one: (one.rank[0], one.rank[1] + _WORTH_A_STATE * one.shape.order)
    )
