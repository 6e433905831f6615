"""One candidate as the requirements see it, and the rows with which they answer."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from synth.arrays import Flags, Floats
from synth.loop.spec import Spec
from synth.requirements.estimates.inequalities import Nodes
from synth.search.families.space import SearchSpace

_Found = TypeVar("_Found")


class Rows(NamedTuple):
    """Inequalities `values` ≤ 0, as logarithms of ratios, and their `slopes` by ln(parameters).

    Slopes that are dear come as a function, since a line search does without them.
    With `floor`, each row gains that multiple of one free variable, which the rows with a positive
    multiple hold down. A candidate counts as feasible up to `slack`.
    """

    values: Floats
    slopes: Floats | Callable[[], Floats]
    floor: Floats | None = None
    slack: Floats | float = 0.0

    def by_parameters(self) -> Floats:
        return self.slopes() if callable(self.slopes) else self.slopes


def stacked(parts: list[Rows]) -> Rows:
    """One under the other, without their floors."""
    return Rows(
        np.concatenate([part.values for part in parts]),
        lambda: np.concatenate([part.by_parameters() for part in parts]),
        slack=np.concatenate([np.broadcast_to(part.slack, part.values.shape) for part in parts]),
    )


class Evaluation:
    """A family at some `values`. A polish's `anchor` is its start, whose ties are to be settled."""

    def __init__(
        self, space: SearchSpace, values: Floats, nodes: Nodes, anchor: "Evaluation | None" = None
    ) -> None:
        self.family, self.room, self.values, self.anchor = space.family, space.room, values, anchor
        log_gain, self.dx = self.family.log_gain(values, nodes.hz)
        self.x = log_gain - log_gain[-1]
        """ln|F/F(∞)|² at the nodes, with derivatives `dx`."""
        self.y = np.exp(-self.x)
        self._found: dict[Hashable, Any] = {}

    def once(self, key: Hashable, find: Callable[[], _Found]) -> _Found:
        """For what several requirements, or several calls, need."""
        if key not in self._found:
            self._found[key] = find()
        return self._found[key]


RowSource = Callable[[Evaluation], Rows]
"""It gives the same number of rows at every step of a descent."""


if TYPE_CHECKING:
    from cvxpy import Expression


@dataclass(frozen=True, eq=False)
class ConvexVariables:
    """y = 1/|F|² at the nodes, of which the last stands for infinity, with mean 1 in the band.

    `highest` is the most that y reaches at or above each node, and `lowest` the least anywhere.
    """

    spec: Spec
    in_band: Flags
    y: "Expression"
    highest: "Expression"
    lowest: "Expression"
    noise_gain_squared: "Expression"
