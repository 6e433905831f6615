"""What a requirement receives (a candidate, or convex variables) and the rows that it returns."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeVar

import numpy as np

from synth.arrays import Flags, Floats
from synth.linear.block import Block
from synth.loop.spec import Room, Spec
from synth.requirements.estimates.inequalities import Nodes

if TYPE_CHECKING:
    from cvxpy import Expression

_Result = TypeVar("_Result")


class Rows(NamedTuple):
    """Inequalities `values` ≤ 0, as logarithms of ratios, and their `slopes` by ln(parameters).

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


def stacked(parts: list[Rows]) -> Rows:
    """The rows of all `parts` in one set, without their floors."""
    return Rows(
        np.concatenate([part.values for part in parts]),
        lambda: np.concatenate([part.jacobian() for part in parts]),
        slack=np.concatenate([np.broadcast_to(part.slack, part.values.shape) for part in parts]),
    )


class Parametrisation(Protocol):
    """What the estimates need of a family of filters, given the `values` of its parameters.

    Each pair of arrays is a quantity and its derivatives by ln(values): ln|F|², the phase, and how
    far the roots lie outside the room.
    """

    def build(self, values: Floats) -> Block: ...
    def log_gain(self, values: Floats, hz: Floats) -> tuple[Floats, Floats]: ...
    def phase(self, values: Floats, hz: Floats) -> tuple[Floats, Floats]: ...
    def room_violation(self, values: Floats, room: Room) -> tuple[Floats, Floats]: ...


class Evaluation:
    """One candidate filter on the frequency grid.

    At the nodes, `log_power` is ln|F/F(∞)|² and `inverse_power` is |F(∞)/F|². In the last, precise
    descent, `polish_start` is the first candidate: the rows that are highest there are all kept.
    """

    def __init__(
        self,
        family: Parametrisation,
        room: Room,
        values: Floats,
        nodes: Nodes,
        polish_start: "Evaluation | None" = None,
    ) -> None:
        self.family, self.room, self.values = family, room, values
        self.polish_start = polish_start
        log_gain, self.log_power_slopes = self.family.log_gain(values, nodes.hz)
        self.log_power = log_gain - log_gain[-1]
        self.inverse_power = np.exp(-self.log_power)
        self._cache: dict[Hashable, Any] = {}

    def once(self, key: Hashable, compute: Callable[[], _Result]) -> _Result:
        """The result of `compute()`, cached under `key` for other requirements and later calls."""
        if key not in self._cache:
            self._cache[key] = compute()
        return self._cache[key]


RowSource = Callable[[Evaluation], Rows]
"""A function from a candidate to its rows, equally many at every step of a descent."""


@dataclass(frozen=True, eq=False)
class ConvexVariables:
    """The variables of the convex program.

    y = 1/|F|² at the nodes, of which the last stands for infinity, with mean 1 in the band.
    `highest` is the maximum of y from each node's frequency upward, and `lowest` its minimum.
    """

    spec: Spec
    in_band: Flags
    y: "Expression"
    highest: "Expression"
    lowest: "Expression"
    noise_gain_squared: "Expression"
