"""The limits on where a filter's poles and zeros lie."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from synth.linear.block import damping
from synth.loop.constraint import Constraint
from synth.requirements.requirement import Requirement
from synth.verification.checks import Check
from synth.verification.evidence import Evidence, Terms

# The search may put a corner on the boundary of the room, to its solver's tolerance.
_BOUNDARY_TOLERANCE = 1e-4


class Roots(Requirement):
    """The least ζ of every root, and the room's limits on corners. Those are listed if failed."""

    name, key = "roots", "min_damping"

    @property
    def labels(self) -> Mapping[str, str]:
        return {
            "min_damping": "least damping",
            "highest_corner": "highest corner",
            "lowest_corner": "lowest corner",
        }

    def is_minimum(self, check_name: str) -> bool:
        return check_name != "highest_corner"

    def measure(self, evidence: Evidence) -> Iterator[Check]:
        roots = np.concatenate([block.roots for block in evidence.tuned])
        least = float(damping(roots).min(initial=1))
        yield Check("min_damping", self.limit(evidence.spec), least, at_least=True)
        hz = abs(roots) / (2 * np.pi)
        if (room := evidence.terms.room) and hz.size:
            checks = (
                Check("highest_corner", room.highest_hz, float(hz.max())),
                Check("lowest_corner", room.lowest_hz, float(hz.min()), at_least=True),
            )
            yield from (check for check in checks if check.utilisation > 1 + _BOUNDARY_TOLERANCE)

    def constraints(self, terms: Terms) -> Iterable[Constraint]:
        return [Constraint(self.name, "roots_over_room", at_most=1)]

    def format_value(self, check_name: str, value: float) -> str:
        return f"{value:.4g}" if check_name == "min_damping" else f"{value:.4g} Hz"

    def failure(self, missed: Check, where: str) -> str:
        if missed.name == "min_damping":
            return super().failure(missed, where)
        field = "lowest_hz" if missed.at_least else "highest_hz"
        cure = f"Let the family's bounds, and any held parameter, reach inside room.{field}."
        return f"{super().failure(missed, where)} {cure}"
