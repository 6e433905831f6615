"""Which families and orders a design tries, simplest first."""

from dataclasses import dataclass, field, replace

from synth.families.builtin import FREEFORM, NOTCH
from synth.families.space import Parameters
from synth.families.tunable import Tunable

Rung = tuple[Tunable, int]

_TOP_ORDER = 8
# Where success is unlikely or only a second wish, the higher orders are not worth their time.
_MODEST_ORDER = 4


@dataclass(frozen=True)
class Ladder:
    """`is_open` where the user left the family to us, and so wants the simplest that will do."""

    rungs: tuple[Rung, ...]
    parameters: Parameters = field(default_factory=dict)
    is_open: bool = False

    @classmethod
    def automatic(cls, order: int | None) -> "Ladder":
        """A notch if one will do, else free-form of the least order that does."""
        rungs = [(NOTCH, 2), *((FREEFORM, states) for states in range(1, _TOP_ORDER + 1))]
        if order is not None:
            rungs = [(family, order) for family in (NOTCH, FREEFORM) if order in family.orders]
        return cls(tuple(rungs), is_open=True)

    @property
    def for_trigger(self) -> "Ladder":
        """Left open, a trigger is free-form: a notch has no use there, and one state little."""
        if not self.is_open:
            return self
        rungs = tuple(rung for rung in self.modest.rungs if rung[0] is FREEFORM and rung[1] > 1)
        return replace(self, rungs=rungs or self.rungs[-1:])

    @property
    def modest(self) -> "Ladder":
        rungs = tuple(rung for rung in self.rungs if rung[1] <= _MODEST_ORDER)
        return replace(self, rungs=rungs or self.rungs)
