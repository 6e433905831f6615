"""The public base class for a family of filters."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from synth.arrays import Floats
from synth.linear.block import Block
from synth.loop.spec import Room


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
