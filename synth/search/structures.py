"""Which families and orders a design tries, simplest first."""

from dataclasses import dataclass, field, replace

from synth.search.families.builtin import FREEFORM, NOTCH
from synth.search.families.space import Parameters
from synth.search.families.tunable import Tunable

Structure = tuple[Tunable, int]

_TOP_ORDER = 8
# Where success is unlikely or only a second wish, the higher orders are not worth their time.
_MODEST_ORDER = 4


@dataclass(frozen=True)
class Structures:
    """`is_automatic` where the user left the family to us, and so wants the simplest that will do."""

    choices: tuple[Structure, ...]
    parameters: Parameters = field(default_factory=dict)
    is_automatic: bool = False

    @classmethod
    def automatic(cls, order: int | None) -> "Structures":
        """A notch if one will do, else free-form of the least order that does."""
        choices = [(NOTCH, 2), *((FREEFORM, states) for states in range(1, _TOP_ORDER + 1))]
        if order is not None:
            choices = [(family, order) for family in (NOTCH, FREEFORM) if order in family.orders]
        return cls(tuple(choices), is_automatic=True)

    @property
    def for_trigger(self) -> "Structures":
        """Left open, a trigger is free-form: a notch has no use there, and one state little."""
        if not self.is_automatic:
            return self
        choices = tuple(
            structure
            for structure in self.low_orders.choices
            if structure[0] is FREEFORM and structure[1] > 1
        )
        return replace(self, choices=choices or self.choices[-1:])

    @property
    def low_orders(self) -> "Structures":
        choices = tuple(structure for structure in self.choices if structure[1] <= _MODEST_ORDER)
        return replace(self, choices=choices or self.choices)
