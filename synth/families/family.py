"""The base classes of filter families: the public `Family`, and `Tunable` for the search.

They are separate so that the public class stays small and reserves few attribute names.
"""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from synth.arrays import Floats
from synth.linear.block import Block
from synth.loop.spec import Room

DIFFERENCE_STEP = 1e-7


class Family(ABC):
    """A set of filters described by a few parameters.

    A subclass gives a `name`, its `orders`, and the methods `bounds` and `build`. The search keeps
    the roots in the `Room`, and takes gradients by finite differences unless `log_gain` is
    overridden. If `build` or `log_gain` has a further argument named `order`, it gets the order.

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
        """Each parameter's name, with its lowest and highest value.

        The search works on a parameter's logarithm if its lowest value is above zero.
        """

    @abstractmethod
    def build(self, values: Floats) -> Block:
        """The filter for parameter values in the order of `bounds`. Its scale is free."""

    def log_gain(self, values: Floats, hz: Floats) -> tuple[Floats, Floats]:
        """ln|F|² at `hz`, and its derivatives by ln(values), a column for each.

        An override gives the derivative by the value itself where that may be zero or negative.
        """

        def log_gain(changes: Floats) -> Floats:
            return 2 * np.log(abs(self.build(values * np.exp(changes)).at(hz)))

        return differentiated(log_gain, np.zeros(values.size), np.full(values.size, np.inf))


def differentiated(
    function: Callable[[Floats], Floats], point: Floats, highest: Floats
) -> tuple[Floats, Floats]:
    """The function at `point`, and its derivatives. A step that would pass `highest` goes down."""
    steps = np.where(point + DIFFERENCE_STEP > highest, -DIFFERENCE_STEP, DIFFERENCE_STEP)
    centre = function(point)
    moved = [function(point + step) for step in np.diag(steps)]
    return centre, (np.array(moved) - centre).T / steps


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

    def build_at(self, order: int) -> Callable[[Floats], Block]:
        """`build` for this order."""
        return self.build

    def log_gain_at(self, order: int) -> Callable[[Floats, Floats], tuple[Floats, Floats]] | None:
        """`log_gain` for this order; None if the family has no derivatives of its own."""
        return self.log_gain


class _UsersFamily(Tunable):
    def __init__(self, family: Family) -> None:
        self.family, self.name, self.orders = family, family.name, family.orders

    def bounds(self, order: int, room: Room) -> dict[str, tuple[float, float]]:
        return self.family.bounds(order, room)

    def build(self, values: Floats) -> Block:
        return self.build_at(self.orders[0])(values)

    def build_at(self, order: int) -> Callable[[Floats], Block]:
        return _with_order(self.family.build, order)

    def log_gain_at(self, order: int) -> Callable[[Floats, Floats], tuple[Floats, Floats]] | None:
        if type(self.family).log_gain is Family.log_gain:
            return None
        return _with_order(self.family.log_gain, order)


def _with_order(method: Callable[..., Any], order: int) -> Callable[..., Any]:
    takes_order = "order" in inspect.signature(method).parameters
    return partial(method, order=order) if takes_order else method


def tunable(family: Family) -> Tunable:
    return family if isinstance(family, Tunable) else _UsersFamily(family)
