"""A point that a gradient search has scored, and how such points are compared."""

from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from synth.arrays import Floats

_SLACK = 2e-5  # SLSQP meets a constraint to about this
# The expected rise in the objective per unit of excess that an unfinished descent must remove.
_SOFT_PENALTY, _HARD_PENALTY = 3, 10
SHORTLIST_SIZE = 3
# Differences in score, which is a logarithm.
_STATE_PENALTY = 1e-3  # what one more order must gain
COARSE_ERROR = 0.02  # how far a coarse estimate may be wrong
_SAME_BASIN = 1e-3  # closer scores count as one local minimum


class Space(Protocol):
    """The points within `bounds`, the lowest and the highest. A lower `order` is simpler."""

    @property
    def bounds(self) -> tuple[Floats, Floats]: ...
    @property
    def order(self) -> int: ...


AnySpace = TypeVar("AnySpace", bound=Space)


@dataclass(frozen=True, eq=False)
class Candidate(Generic[AnySpace]):
    """A point in a space and its scores, all logarithms. An excess of 0 or less means no violation.

    `soft_excess` is the worst violation of the soft constraints or, if one of them is
    minimised, of that one alone. `hard_excess` is the worst violation of all the others.
    """

    space: AnySpace
    point: Floats
    objective: float
    soft_excess: float
    hard_excess: float

    @property
    def meets_hard_constraints(self) -> bool:
        return self.hard_excess <= _SLACK

    @property
    def feasible(self) -> bool:
        return self.meets_hard_constraints and self.soft_excess <= _SLACK

    @property
    def rank(self) -> tuple[int, float]:
        """A sort key, lowest best: hard constraints first, then soft ones, then the objective."""
        if not self.meets_hard_constraints:
            return 2, self.hard_excess
        return (0, self.objective) if self.feasible else (1, self.soft_excess)

    @property
    def penalised(self) -> float:
        """The objective plus a penalty on each excess, for comparing unfinished descents."""
        soft, hard = max(self.soft_excess, 0), max(self.hard_excess, 0)
        return self.objective + _SOFT_PENALTY * soft + _HARD_PENALTY * hard


def shortlist(candidates: list[Candidate[AnySpace]]) -> list[Candidate[AnySpace]]:
    """The best candidate, and those so close to it that a finer estimate may prefer them."""

    def violation(candidate: Candidate) -> float:
        # An unfinished descent is slightly infeasible, so all small violations count as equal.
        total = max(candidate.soft_excess, 0) + _HARD_PENALTY * max(candidate.hard_excess, 0)
        return max(total, COARSE_ERROR / 4)

    def key(candidate: Candidate) -> tuple[float, float]:
        return violation(candidate), candidate.penalised + _STATE_PENALTY * candidate.space.order

    best, *rest = sorted(candidates, key=key)
    near = [
        other
        for other in rest
        if violation(other) < violation(best) + COARSE_ERROR
        and other.penalised < best.penalised + COARSE_ERROR
    ]
    return distinct([best, *near])[:SHORTLIST_SIZE]


def distinct(candidates: list[Candidate[AnySpace]]) -> list[Candidate[AnySpace]]:
    """The candidates whose score differs from that of every earlier one."""
    scores = [candidate.penalised for candidate in candidates]
    return [
        candidate
        for index, candidate in enumerate(candidates)
        if not any(abs(scores[index] - earlier) < _SAME_BASIN for earlier in scores[:index])
    ]


def simplest_best(candidates: list[Candidate[AnySpace]]) -> Candidate[AnySpace]:
    """The candidate of the best rank. Of two that score about the same, the lower order wins."""

    def key(candidate: Candidate) -> tuple[int, float]:
        feasibility, score = candidate.rank
        return feasibility, score + _STATE_PENALTY * candidate.space.order

    return min(candidates, key=key)
