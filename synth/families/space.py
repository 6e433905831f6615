"""What is tuned: a family at one order, with the user's bounds on its parameters."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from synth.arrays import Floats
from synth.errors import InputError, positive, suggest
from synth.families.family import Tunable
from synth.linear.block import Block
from synth.loop.spec import Room

Parameters = Mapping[str, float | tuple[float, float]]


@dataclass(frozen=True, eq=False)
class FilterSpace:
    """A family at one order. A point in it has the logarithms of the parameters' values."""

    family: Tunable
    order: int
    room: Room
    bounds: tuple[Floats, Floats]

    def block(self, point: Floats) -> Block:
        return self.family.build(np.exp(point))

    def nearest(self, filter: Block) -> Floats | None:
        """A point that gives `filter` or comes near it, if the family can tell."""
        values = self.family.nearest(filter)
        return None if values is None else np.log(values)


def space_of(family: Tunable, order: int, room: Room, parameters: Parameters) -> FilterSpace:
    """The space within the user's bounds. A name with no section number applies to all sections."""
    bounds = dict(family.bounds(order, room))
    for given in sorted(parameters, key=len):
        low, high = np.broadcast_to(parameters[given], 2)
        bounds |= dict.fromkeys(_matching(given, bounds), (low, high))
    lowest, highest = np.log(np.array(list(bounds.values()), float)).T
    return FilterSpace(family, order, room, (lowest, highest))


def require_valid(family: Tunable, order: int, room: Room, parameters: Parameters) -> None:
    """Raise `InputError` unless the family has this order and these parameters, and works."""
    if order not in family.orders:
        orders = ", ".join(map(str, sorted(family.orders)))
        raise InputError(f"The {family.name} family has no order {order}; choose from {orders}.")
    if parameters and not family.accepts_parameters:
        raise InputError(
            "A free-form filter has no parameters to fix or bound; use notch or leadlag."
        )
    bounds = family.bounds(order, room)
    for name, limits in (*bounds.items(), *parameters.items()):
        if not _matching(name, bounds):
            raise InputError(
                f"The {family.name} family of order {order} has no parameter '{name}'. "
                + suggest(name, bounds)
            )
        ends = [positive(name, end) for end in np.array(limits, object).ravel()]
        if len(ends) not in (1, 2) or ends[0] > ends[-1]:
            raise InputError(f"{name} is {limits}; give one value, or the lowest and the highest.")
    example = family.build(np.array([math.sqrt(low * high) for low, high in bounds.values()]))
    if not isinstance(example, Block) or example.relative_degree or example.poles.size > order:
        raise InputError(
            f"The build method of the {family.name} family must return a synth.Block with "
            f"{order} zeros and {order} poles."
        )


def parameters_for(family: Tunable, order: int, room: Room, parameters: Parameters) -> Parameters:
    """The entries of `parameters` that this family has."""
    names = family.bounds(order, room) if family.accepts_parameters else ()
    return {given: limits for given, limits in parameters.items() if _matching(given, names)}


def _matching(given: str, names: Iterable[str]) -> list[str]:
    return [name for name in names if given in (name, name.rstrip("0123456789").rstrip("_"))]
