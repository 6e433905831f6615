"""What is tuned: a family at one order, with the user's bounds on its parameters."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from synth.arrays import Floats
from synth.errors import InputError, finite, positive, suggest
from synth.families.family import Tunable, differentiated
from synth.families.product import ProductFamily
from synth.linear.block import Block, damping
from synth.loop.spec import Room

Parameters = Mapping[str, float | tuple[float, float]]

# The range of a parameter that is not positive is as many steps wide as a factor of 55 is in ln.
_LINEAR_STEPS = 4
_WELL_INSIDE = -0.5


class FilterSpace:
    """A family at one order, within the `held` parameters. Derivatives are by a point in it.

    A point has the logarithm of each positive parameter. For one that may be zero or negative, it
    has the value in units of a quarter of its range. A held name without a section's number
    applies to all sections.
    """

    def __init__(self, family: Tunable, order: int, room: Room, held: Parameters) -> None:
        self.family, self.order, self.room = family, order, room
        self._build, self._log_gain = family.build_at(order), family.log_gain_at(order)
        limits = dict(family.bounds(order, room))
        low, high = _as_columns(limits)
        self._is_linear = low <= 0
        self._unit = np.where(self._is_linear & (high > low), (high - low) / _LINEAR_STEPS, 1.0)
        for given in sorted(held, key=len):
            lowest, highest = np.broadcast_to(held[given], 2)
            limits |= dict.fromkeys(_matching(given, limits), (lowest, highest))
        self._names, self._limits = list(limits), _as_columns(limits)
        self.bounds = self.point_of(self._limits[0]), self.point_of(self._limits[1])

    def point_of(self, values: Floats) -> Floats:
        logarithms = np.log(np.where(self._is_linear, 1, values))
        return np.where(self._is_linear, values / self._unit, logarithms)

    def values(self, point: Floats) -> Floats:
        # Rounding must not take a value past a bound such as 0, where a family may end.
        linear = np.clip(point * self._unit, *self._limits)
        return np.where(self._is_linear, linear, np.exp(np.where(self._is_linear, 0, point)))

    def parameters(self, point: Floats) -> dict[str, float]:
        """The values by name. One that is held, or on a bound, is exactly that."""
        values = np.clip(self.values(point), *self._limits)
        return dict(zip(self._names, values.tolist(), strict=True))

    def block(self, point: Floats) -> Block:
        return self._build(self.values(point))

    def nearest(self, filter: Block) -> Floats | None:
        """A point that gives `filter` or comes near it, if the family can tell."""
        values = self.family.nearest(filter)
        return None if values is None else self.point_of(values)

    def log_gain(self, point: Floats, hz: Floats) -> tuple[Floats, Floats]:
        """ln|F|² at `hz`, and its derivatives."""
        if self._log_gain is None:
            return self._differentiated(lambda block: 2 * np.log(abs(block.at(hz))), point)
        log_gain, slopes = self._log_gain(self.values(point), hz)
        return log_gain, slopes * self._unit

    def phase(self, point: Floats, hz: Floats) -> tuple[Floats, Floats]:
        """The phase at `hz` in radians, 0 at 0 Hz, and its derivatives."""

        def phase(block: Block) -> Floats:
            s = 2j * np.pi * hz[:, None]
            zeros, poles = (np.angle(1 - s / roots) for roots in (block.zeros, block.poles))
            return zeros.sum(axis=1) - poles.sum(axis=1)

        return self._differentiated(phase, point)

    def room_violation(self, point: Floats) -> tuple[Floats, Floats]:
        """How far the roots are outside the room, where positive, and the derivatives."""
        room = self.room

        def outside(block: Block) -> Floats:
            excess = []
            for roots in (block.zeros, block.poles):
                hz = np.maximum(abs(roots) / (2 * np.pi), 1e-300)
                excess += [
                    1 - damping(roots).min(initial=1) / room.min_damping,
                    np.log(hz.max(initial=room.lowest_hz) / room.highest_hz),
                    np.log(room.lowest_hz / hz.min(initial=room.highest_hz)),
                ]
            return np.array(excess)

        excess = outside(self.block(point))
        if excess.max() < _WELL_INSIDE:  # no step needs the derivatives
            return excess, np.zeros((excess.size, point.size))
        return self._differentiated(outside, point)

    def _differentiated(
        self, figure: Callable[[Block], Floats], point: Floats
    ) -> tuple[Floats, Floats]:
        return differentiated(lambda at: figure(self.block(at)), point, self.bounds[1])


class _ProductSpace(FilterSpace):
    """The space of a built-in family, whose parameters are positive and derivatives analytic."""

    family: ProductFamily

    def values(self, point: Floats) -> Floats:
        return np.exp(point)

    def phase(self, point: Floats, hz: Floats) -> tuple[Floats, Floats]:
        return self.family.phase(self.values(point), hz)

    def room_violation(self, point: Floats) -> tuple[Floats, Floats]:
        return self.family.room_violation(self.values(point), self.room)


def space_of(family: Tunable, order: int, room: Room, held: Parameters) -> FilterSpace:
    kind = _ProductSpace if isinstance(family, ProductFamily) else FilterSpace
    return kind(family, order, room, held)


def _as_columns(limits: Mapping[str, tuple[float, float]]) -> tuple[Floats, Floats]:
    low, high = np.array(list(limits.values()), float).T
    return low, high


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
    for name, limits in bounds.items():
        _require_range(name, limits, finite)
    for name, held in parameters.items():
        if not (names := _matching(name, bounds)):
            raise InputError(
                f"The {family.name} family of order {order} has no parameter '{name}'. "
                + suggest(name, bounds)
            )
        is_positive = any(np.min(bounds[each]) > 0 for each in names)
        _require_range(name, held, positive if is_positive else finite)
    space = space_of(family, order, room, {})
    example = space.block(np.mean(space.bounds, axis=0))
    if not isinstance(example, Block) or example.relative_degree or example.poles.size > order:
        raise InputError(
            f"The build method of the {family.name} family must return a synth.Block with "
            f"{order} zeros and {order} poles."
        )


def _require_range(name: str, limits: object, number: Callable[[str, object], float]) -> None:
    ends = [number(name, end) for end in np.array(limits, object).ravel()]
    if len(ends) not in (1, 2) or ends[0] > ends[-1]:
        raise InputError(f"{name} is {limits}; give one value, or the lowest and the highest.")


def parameters_for(family: Tunable, order: int, room: Room, parameters: Parameters) -> Parameters:
    """The entries of `parameters` that this family has."""
    names = family.bounds(order, room) if family.accepts_parameters else ()
    return {given: limits for given, limits in parameters.items() if _matching(given, names)}


def _matching(given: str, names: Iterable[str]) -> list[str]:
    return [name for name in names if given in (name, name.rstrip("0123456789").rstrip("_"))]
