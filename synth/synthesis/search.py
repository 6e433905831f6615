"""The best filter of a family and order on a table.

A fixed order is not convex, so the search races several starts and finishes the best. It works up
from order 1 and remembers: the best filter of each lower order, and for free-form the best of each
structured family, is both a start and a contender. So more freedom never gives a worse result.
"""

import zlib
from collections.abc import Mapping

import numpy as np

from synth.arrays import Floats
from synth.errors import InputError, positive, suggest
from synth.families.builtin import FAMILIES, FreeForm, LeadLag
from synth.families.family import Family, Room
from synth.model.block import Block
from synth.synthesis.descent import Candidate, Shape, assess, descend
from synth.synthesis.landscape import Landscape
from synth.synthesis.limit import Limit
from synth.synthesis.starts import fitted, grown, without_cancelling_pairs

Parameters = Mapping[str, float | tuple[float, float]]

_HEAT_STEPS, _FINAL_STEPS, _POLISH_STEPS = 8, 40, 40
# A filter with more states must gain this much, as a logarithm, to be preferred.
_WORTH_A_STATE = 2e-4


class Search:
    def __init__(
        self, landscape: Landscape, limit: Limit, seed: int, parameters: Parameters | None = None
    ) -> None:
        self.landscape, self.limit, self.seed = landscape, limit, seed
        self.parameters = parameters or {}
        self._best: dict[tuple[Family, int], Candidate] = {}
        self._fits: dict[int, Block] = {}

    def best(self, family: Family, order: int) -> Candidate:
        if (family, order) not in self._best:
            self._best[family, order] = self._find(family, order)
        return self._best[family, order]

    def _find(self, family: Family, order: int) -> Candidate:
        shape = shape_of(family, order, self.landscape.room, self.parameters)
        rng = np.random.default_rng([self.seed, zlib.crc32(family.name.encode()), order])
        simpler = [self.best(family, lower) for lower in sorted(family.orders) if lower < order]
        structured = []
        if isinstance(family, FreeForm):
            others = (FAMILIES["notch"], FAMILIES["leadlag"])
            structured = [self.best(other, order) for other in others if order in other.orders]
            if order == 1:
                return structured[0]
        starts = self._starts(shape, simpler, structured, rng)
        heats = sorted(
            (descend(self.landscape, shape, start, _HEAT_STEPS) for start in starts),
            key=lambda candidate: candidate.promise,
        )
        finalists = _distinct(heats)[: max(2, len(heats) // 4)]
        finals = [descend(self.landscape, shape, one.values, _FINAL_STEPS) for one in finalists]
        winner = self._pruned(polished(self.landscape, min(finals, key=lambda one: one.promise)))
        return _simplest_best([*simpler[-1:], *structured, winner, *finals, *heats])

    def _starts(
        self,
        shape: Shape,
        simpler: list[Candidate],
        structured: list[Candidate],
        rng: np.random.Generator,
    ) -> list[Floats]:
        family, order = shape.family, shape.order
        filters = [self._fit(order)] if self.limit.log_gain is not None else []
        filters += [one.filter for one in structured if one.shape.order == order]
        for states in (1, 2):
            if order - states not in (0, *family.orders) or (
                isinstance(family, LeadLag) and states == 2
            ):
                continue
            lower = self.best(family, order - states).filter if order > states else Block()
            for hz in self._places(rng):
                start = grown(lower, states, hz, rng)
                while start.poles.size < order:
                    more = min(states, order - start.poles.size)
                    start = grown(start, more, rng.choice(self._places(rng)), rng)
                filters.append(start)
        starts = [values for one in filters if (values := family._nearest(one)) is not None]
        if starts and not self.parameters:
            return starts
        # A family that cannot take a filter as a start, or is held in part, has chance as well.
        draws = np.exp(rng.uniform(shape.low, shape.high, (60 * shape.low.size, shape.low.size)))
        promise = [assess(self.landscape, shape, values).promise for values in draws]
        return starts + list(draws[np.argsort(promise, kind="stable")[:12]])

    def _places(self, rng: np.random.Generator) -> list[float]:
        """Where a new section may help: at the peak of σ₂, at its third harmonic, and beyond."""
        spec, peak_hz = self.landscape.goal.spec, self.landscape.peak_hz
        assert spec.noise_bandwidth is not None
        edges = np.log([spec.band[0], peak_hz, 3 * peak_hz, max(spec.noise_bandwidth, 4 * peak_hz)])
        return np.exp(rng.uniform(edges[:-1], edges[1:])).tolist()

    def _fit(self, order: int) -> Block:
        if order not in self._fits:
            spec, limit = self.landscape.goal.spec, self.limit
            assert spec.noise_bandwidth and limit.hz is not None and limit.log_gain is not None
            span = spec.band[0], max(spec.band[1], spec.noise_bandwidth)
            self._fits[order] = fitted(limit.hz, limit.log_gain, order, span)
        return self._fits[order]

    def _pruned(self, candidate: Candidate) -> Candidate:
        """The candidate without pole-zero pairs that cancel, if that costs next to nothing."""
        family, lean = candidate.shape.family, without_cancelling_pairs(candidate.filter)
        order = lean.poles.size
        if order == candidate.shape.order or order not in family.orders or self.parameters:
            return candidate
        if (values := family._nearest(lean)) is None:
            return candidate
        shape = shape_of(family, order, self.landscape.room, {})
        pruned = polished(self.landscape, assess(self.landscape, shape, values))
        return _simplest_best([pruned, candidate])


def polished(landscape: Landscape, candidate: Candidate) -> Candidate:
    """The candidate taken to the nearby optimum, to the last digits."""
    best = latest = assess(landscape, candidate.shape, candidate.values)
    for _ in range(3):
        latest = descend(landscape, latest.shape, latest.values, _POLISH_STEPS, polish=True)
        gain = best.promise - latest.promise
        best = min(best, latest, key=lambda one: one.rank)
        if (
            abs(gain) < 2e-3
            and latest.within_limits
            and not 0 < latest.rank[0] * latest.bound_excess < 0.01
        ):
            break
    return best


def _distinct(candidates: list[Candidate]) -> list[Candidate]:
    """Without those that have already met a better one."""
    return [
        one
        for place, one in enumerate(candidates)
        if not any(abs(one.promise - better.promise) < 1e-3 for better in candidates[:place])
    ]


def _simplest_best(candidates: list[Candidate]) -> Candidate:
    return min(
        candidates, key=lambda one: (one.rank[0], one.rank[1] + _WORTH_A_STATE * one.shape.order)
    )


def shape_of(family: Family, order: int, room: Room, parameters: Parameters) -> Shape:
    """The family at this order. A parameter's name without a number holds in every section."""
    bounds = dict(family.bounds(order, room))
    for given in sorted(parameters, key=len):
        for name in _named(given, bounds):
            bounds[name] = np.broadcast_to(parameters[given], 2)
    low, high = np.log(np.array(list(bounds.values()), float)).T
    return Shape(family, order, low, high)


def _named(given: str, names: Mapping[str, object]) -> list[str]:
    return [name for name in names if given in (name, name.rstrip("0123456789").rstrip("_"))]
