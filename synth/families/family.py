"""The base classes of filter families: the public `Family`, and `Tunable` for the search.

They are separate so that the public class stays small and reserves few attribute names.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from synth.arrays import Floats
from synth.linear.block import Block, damping
from synth.loop.spec import Room

_WELL_INSIDE = -0.5


class Family(ABC):
    """A set of filters described by a few positive parameters.

    A subclass gives a `name`, its `orders`, and the methods `bounds` and `build`. The search works
    on the parameters' logarithms, keeps the roots in the `Room`, and takes gradients by finite
    differences unless `log_gain` is overridden.

    Examples
    --------
    >>> class DoubleLead(Family):
    ...     name, orders = "double lead", (2,)
    ...
    ...     def bounds(self, order, room):
    ...         corner = (room.lowest_hz, room.highest_hz)
    ...         return {"zero": corner, "pole": corner}
    ...
    ...     def build(self, values):
    ...         zero, pole = -2 * np.pi * values
    ...         return Block([zero, zero], [pole, pole])
    >>> DoubleLead().log_gain(np.array([1.0, 10.0]), np.array([1e6]))[1].round(3) + 0
    array([[0., 0.]])
    """

    name: str = "custom"
    orders: Sequence[int] = (2,)
    """The numbers of states that the family can have. The first is its default."""

    @abstractmethod
    def bounds(self, order: int, room: Room) -> dict[str, tuple[float, float]]:
        """Each parameter's name, with its lowest and highest value, both above zero."""

    @abstractmethod
    def build(self, values: Floats) -> Block:
        """The filter for parameter values in the order of `bounds`. Its scale is free."""

    def log_gain(self, values: Floats, hz: Floats) -> tuple[Floats, Floats]:
        """ln|F|² at `hz`, and its derivatives by ln(values), a column for each."""
        return differentiated(lambda at: 2 * np.log(abs(self.build(at).at(hz))), values)


def differentiated(function: Callable[[Floats], Floats], values: Floats) -> tuple[Floats, Floats]:
    """The function at `values`, and its derivatives by their logarithms."""
    step = 1e-7
    centre = function(values)
    moved = [function(values * np.exp(step * unit)) for unit in np.eye(values.size)]
    return centre, (np.array(moved) - centre).T / step


class Tunable(Family):
    contains: Sequence["Tunable"] = ()
    """The families whose filters are all filters of this one too."""
    section_states: Sequence[int] = (1, 2)
    """The sizes of the sections by which a filter can grow."""
    restart_orders: Sequence[int] = ()
    """Orders whose best filter often does not contain the best of the order below."""
    accepts_parameters = True
    """Whether its parameters mean enough for a user to fix or bound them."""

    @property
    def compared_orders(self) -> Sequence[int]:
        """The orders that a comparison shows by default."""
        return self.orders[:1]

    def adds_freedom(self, order: int) -> bool:
        """Whether it has a filter of this order that is in none of the families it `contains`."""
        return True

    def nearest(self, filter: Block) -> Floats | None:
        """Values that give `filter` or come near it, so that it can serve as a start."""
        return None

    def phase(self, values: Floats, hz: Floats) -> tuple[Floats, Floats]:
        """The phase at `hz` in radians, 0 at 0 Hz, and its derivatives by ln(values)."""

        def phase(at: Floats) -> Floats:
            block, s = self.build(at), 2j * np.pi * hz[:, None]
            zeros, poles = (np.angle(1 - s / roots) for roots in (block.zeros, block.poles))
            return zeros.sum(axis=1) - poles.sum(axis=1)

        return differentiated(phase, values)

    def room_violation(self, values: Floats, room: Room) -> tuple[Floats, Floats]:
        """How far the roots are outside the room, where positive, and the derivatives."""

        def outside(at: Floats) -> Floats:
            filter = self.build(at)
            excess = []
            for roots in (filter.zeros, filter.poles):
                hz = np.maximum(abs(roots) / (2 * np.pi), 1e-300)
                excess += [
                    1 - damping(roots).min(initial=1) / room.min_damping,
                    np.log(hz.max(initial=room.lowest_hz) / room.highest_hz),
                    np.log(room.lowest_hz / hz.min(initial=room.highest_hz)),
                ]
            return np.array(excess)

        excess = outside(values)
        if excess.max() < _WELL_INSIDE:  # no step needs the derivatives
            return excess, np.zeros((excess.size, values.size))
        return differentiated(outside, values)


class _UsersFamily(Tunable):
    def __init__(self, family: Family) -> None:
        self.family, self.name, self.orders = family, family.name, family.orders

    def bounds(self, order: int, room: Room) -> dict[str, tuple[float, float]]:
        return self.family.bounds(order, room)

    def build(self, values: Floats) -> Block:
        return self.family.build(values)

    def log_gain(self, values: Floats, hz: Floats) -> tuple[Floats, Floats]:
        return self.family.log_gain(values, hz)


def tunable(family: Family) -> Tunable:
    return family if isinstance(family, Tunable) else _UsersFamily(family)
