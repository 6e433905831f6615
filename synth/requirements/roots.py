"""The limits on where a filter's poles and zeros lie."""

from collections.abc import Iterator, Mapping

import numpy as np

from synth.linear.block import damping
from synth.requirements.estimates.evaluation import Rows, RowSource
from synth.requirements.estimates.place import Scoring
from synth.requirements.requirement import Requirement
from synth.verification.checks import Check
from synth.verification.evidence import Evidence

# The search may put a corner on the boundary of the room, to its solver's tolerance.
_BOUNDARY_TOLERANCE = 1e-4


class Damping(Requirement):
    """The lower limit on ζ of every root. The search imposes it as part of the room."""

    name, label, key = "min_damping", "least damping", "min_damping"

    def is_minimum(self, check_name: str) -> bool:
        return True

    def measure(self, evidence: Evidence) -> Iterator[Check]:
        for block in evidence.tuned:
            yield self.check(float(damping(block.roots).min(initial=1)), evidence.spec)


class Corners(Requirement):
    """The room's limits on the corner frequencies. A check is listed only if it fails."""

    name, unit = "corners", " Hz"

    @property
    def labels(self) -> Mapping[str, str]:
        return {"highest_corner": "highest corner", "lowest_corner": "lowest corner"}

    def is_minimum(self, check_name: str) -> bool:
        return check_name == "lowest_corner"

    def measure(self, evidence: Evidence) -> Iterator[Check]:
        hz = abs(np.concatenate([block.roots for block in evidence.tuned])) / (2 * np.pi)
        if (room := evidence.terms.room) and hz.size:
            checks = (
                Check("highest_corner", room.highest_hz, float(hz.max())),
                Check("lowest_corner", room.lowest_hz, float(hz.min()), at_least=True),
            )
            yield from (check for check in checks if check.utilisation > 1 + _BOUNDARY_TOLERANCE)

    def rows(self, scoring: Scoring) -> RowSource:
        return lambda evaluation: Rows(
            *evaluation.family.room_violation(evaluation.values, evaluation.room)
        )

    def failure(self, missed: Check, where: str) -> str:
        field = "lowest_hz" if missed.at_least else "highest_hz"
        cure = f"Let the family's bounds, and any held parameter, reach inside room.{field}."
        return f"{super().failure(missed, where)} {cure}"
