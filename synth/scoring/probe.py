"""One candidate as the requirements see it, and the rows with which they answer."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from synth.arrays import Floats
from synth.families.space import SearchSpace
from synth.scoring.inequalities import Nodes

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


class Probe:
    """A family at some `values`. A polish's `anchor` is its start, whose ties are to be settled."""

    def __init__(
        self, space: SearchSpace, values: Floats, nodes: Nodes, anchor: "Probe | None" = None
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


RowSource = Callable[[Probe], Rows]
"""It gives the same number of rows at every step of a descent."""
