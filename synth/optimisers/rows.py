"""How a gradient search sees its task: inequalities on a point, with their slopes."""

from collections.abc import Callable
from enum import IntEnum
from functools import cache
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from synth.arrays import Floats
from synth.optimisers.candidate import Space

_Space = TypeVar("_Space", bound=Space, contravariant=True)


class Rows(NamedTuple):
    """Inequalities `values` ≤ 0, as logarithms of ratios, and their `slopes` by the point.

    Expensive slopes are given as a function, since a line search does not need them.
    With `floor` the rows are values + floor · t ≤ 0, where the optimiser may choose the number t.
    A candidate counts as feasible while `values` stay below `slack`.
    """

    values: Floats
    slopes: Floats | Callable[[], Floats]
    floor: Floats | None = None
    slack: Floats | float = 0.0

    def jacobian(self) -> Floats:
        return self.slopes() if callable(self.slopes) else self.slopes

    def keeping_slopes(self) -> "Rows":
        """The same rows, whose slopes are computed once at most."""
        return self._replace(slopes=cache(self.slopes)) if callable(self.slopes) else self


def stacked(parts: list[Rows]) -> Rows:
    """The rows of all `parts` in one set, without their floors."""
    return Rows(
        np.concatenate([part.values for part in parts]),
        lambda: np.concatenate([part.jacobian() for part in parts]),
        slack=np.concatenate([np.broadcast_to(part.slack, part.values.shape) for part in parts]),
    )


class RowRole(IntEnum):
    """How a descent treats rows. It may violate soft ones at a penalty, but not hard ones."""

    HARD = 0
    SOFT = 1
    OBJECTIVE = 2


class RowScorer(Protocol[_Space]):
    """What a gradient search needs of an estimator."""

    roles: list[RowRole]
    """The role of each set of rows. The highest of the objective's rows is minimised."""
    objective_is_soft: bool
    """Whether the objective is to come as near as possible to a soft constraint."""
    is_nonsmooth: bool
    """Whether the rows have kinks and many local minima, so that only short steps are reliable."""
    is_noisy: bool
    """Whether the rows come from random runs. A long descent would fit the point to those."""

    def rows(self, space: _Space, polish_start: Floats | None) -> Callable[[Floats], list[Rows]]:
        """The function from a point to its sets of rows, which have the same sizes at any point.

        In the last, precise descent there may be more rows, for the maxima that tie at its start.
        """
