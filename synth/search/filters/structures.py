"""Which families and orders a design tries, simplest first."""

from dataclasses import dataclass, field, replace

from synth.families.builtin import FREEFORM, NOTCH
from synth.families.family import Tunable
from synth.families.space import Parameters

Structure = tuple[Tunable, int]

_HIGHEST_ORDER = 8
# Where success is unlikely or optional, orders above this are not worth their time.
_LOW_ORDER = 4


@dataclass(frozen=True)
class Structures:
    """The (family, order) pairs to try in turn. `is_automatic` if the user named no family."""

    choices: tuple[Structure, ...]
    parameters: Parameters = field(default_factory=dict)
    is_automatic: bool = False

    @classmethod
    def automatic(cls, order: int | None) -> "Structures":
        """The default choices: a notch first, then free-form filters of rising order."""
        choices = [(NOTCH, 2), *((FREEFORM, states) for states in range(1, _HIGHEST_ORDER + 1))]
        if order is not None:
            choices = [(family, order) for family in (NOTCH, FREEFORM) if order in family.orders]
        return cls(tuple(choices), is_automatic=True)

    @property
    def for_trigger(self) -> "Structures":
        """The choices for a trigger. By default free-form from order 2: others gain little."""
        if not self.is_automatic:
            return self
        choices = tuple(
            (family, order)
            for family, order in self.low_orders.choices
            if family is FREEFORM and order > 1
        )
        return replace(self, choices=choices or self.choices[-1:])

    @property
    def low_orders(self) -> "Structures":
        choices = tuple((family, order) for family, order in self.choices if order <= _LOW_ORDER)
        return replace(self, choices=choices or self.choices)
