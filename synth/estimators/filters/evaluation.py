"""One candidate filter as the sources of rows see it."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from synth.arrays import Floats
from synth.estimators.nodes import Nodes
from synth.families.space import FilterSpace
from synth.linear.block import Block
from synth.optimisers.rows import Rows, stacked

_Result = TypeVar("_Result")


class Evaluation:
    """One candidate filter on the frequency grid.

    At the nodes, `log_power` is ln|F/F(∞)|² and `inverse_power` is |F(∞)/F|². In the last, precise
    descent, `polish_start` is the first candidate: the rows that are highest there are all kept.
    """

    def __init__(
        self,
        space: FilterSpace,
        point: Floats,
        nodes: Nodes,
        polish_start: "Evaluation | None" = None,
    ) -> None:
        self.space, self.point, self.polish_start = space, point, polish_start
        log_gain, self.log_power_slopes = space.log_gain(point, nodes.hz)
        self.log_power = log_gain - log_gain[-1]
        self.inverse_power = np.exp(-self.log_power)
        self._cache: dict[Hashable, Any] = {}

    def block(self, change: Floats | float = 0.0) -> Block:
        """The candidate's block, or that at a point that differs by `change`."""
        point = self.point + change
        return self.once(point.tobytes(), lambda: self.space.block(point))

    def once(self, key: Hashable, compute: Callable[[], _Result]) -> _Result:
        """The result of `compute()`, cached under `key` for other sources and later calls."""
        if key not in self._cache:
            self._cache[key] = compute()
        return self._cache[key]


RowSource = Callable[[Evaluation], Rows]
"""A function from a candidate to its rows, equally many at every step of a descent."""


def joined_sources(sources: list[RowSource]) -> RowSource | None:
    """One source with the rows of all these, if there are any."""
    if not sources:
        return None
    return lambda evaluation: stacked([rows(evaluation) for rows in sources])
