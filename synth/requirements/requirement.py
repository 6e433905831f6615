"""What a requirement is: one class with all that the verifier, the search and the user need of it.

`measure` sees only the loop itself, and `rows` only the search's estimates, so the two stay
independent although they stand side by side.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from synth.loop.spec import Spec
from synth.requirements.estimates.evaluation import ConvexVariables, RowSource
from synth.requirements.estimates.place import Reserve, Scoring
from synth.verification.checks import Check
from synth.verification.evidence import Evidence

if TYPE_CHECKING:
    import cvxpy

# A back-off grows by a little more than the miss, or the next round would miss again by rounding.
OVERCORRECTION = 1.2


class Requirement(ABC):
    name: str
    label: str
    unit = ""
    key: str | None = None
    """The field of `Spec` that holds the limit."""
    loosest: float | None = None
    """A limit that is out of the way. With one, the advice finds how far to relax `key`."""
    backoff = 0.0
    """How far inside the limit the search stays at first, so that the verifier agrees with it."""
    elastic = False
    """Whether a descent may miss it at a price, so that a start that does has a way forward."""

    @property
    def labels(self) -> Mapping[str, str]:
        """By the name of each check that `measure` can give."""
        return {self.name: self.label}

    def is_minimum(self, check_name: str) -> bool:
        return False

    def limit(self, spec: Spec) -> float:
        assert self.key is not None
        return float(getattr(spec, self.key))

    @abstractmethod
    def measure(self, evidence: Evidence) -> Iterable[Check]:
        """Asked against achieved, on each plant if it differs; nothing where it does not apply."""

    def measure_candidate(self, evidence: Evidence, reserve: Reserve) -> Iterable[Check]:
        """The checks that steer a search: with its `reserve`, and only those that it can change."""
        return self.measure(evidence)

    def rows(self, scoring: Scoring) -> RowSource | None:
        """Its inequalities for the search, if it has any there."""
        return None

    def needs_simulation(self, spec: Spec) -> bool:
        """Whether its rows need a simulation, and are worth leaving out until they are missed."""
        return False

    def convex(self, variables: ConvexVariables) -> "cvxpy.Constraint | None":
        """Its form in the convex program. Without one, the limit is still a lower bound."""
        return None

    def first_backoff(self) -> dict[str, float]:
        return dict.fromkeys(self.labels, self.backoff)

    def back_off(self, backoff: dict[str, float], missed: Check) -> None:
        """Stay further from a limit that the rows said was met and the verifier says is not."""
        backoff[missed.name] += OVERCORRECTION * math.log(min(missed.utilisation, 2))

    def written(self, check_name: str, value: float) -> str:
        return f"{value:.4g}{self.unit}"

    def failure(self, missed: Check, where: str) -> str:
        """A sentence on a check that fails, with `where` it does."""
        achieved, asked = (
            self.written(missed.name, one) for one in (missed.achieved, missed.asked)
        )
        side = "below" if missed.at_least else "above"
        return f"The {self.labels[missed.name]} is {achieved}{where}, {side} the {asked} asked."

    def lifted(self, spec: Spec) -> Spec:
        """`spec` with this limit out of the way."""
        assert self.loosest is not None
        return self.with_limit(spec, self.loosest)

    def with_limit(self, spec: Spec, limit: float) -> Spec:
        assert self.key is not None
        change: dict[str, Any] = {self.key: limit}
        return replace(spec, **change)

    def check(self, achieved: float, spec: Spec) -> Check:
        return Check(self.name, self.limit(spec), achieved, at_least=self.is_minimum(self.name))
