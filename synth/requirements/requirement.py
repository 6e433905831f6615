"""The base class of requirements, with all that the verifier, the search and the user need.

`measure` sees only the loop itself, and the rows only the search's estimates, so the two stay
independent although they are in the same class.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from synth.loop.spec import Spec
from synth.requirements.estimates.evaluation import ConvexVariables, RowSource
from synth.requirements.estimates.place import Reserve, Scoring
from synth.requirements.estimates.tuning.estimate import Row
from synth.requirements.estimates.tuning.model import CaseModel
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
    """A limit too loose to bind. If it is set, the advice finds how far to relax `key`."""
    backoff = 0.0
    """How far inside the limit the search stays at first, so that the verifier agrees with it."""
    soft = False
    """Whether a descent may violate it with a penalty, so that an infeasible start can improve."""
    needs_resets = True
    """Whether it is left out for a loop without a reset element."""

    @property
    def labels(self) -> Mapping[str, str]:
        """The label shown to the user for each check that `measure` can give, by check name."""
        return {self.name: self.label}

    def is_minimum(self, check_name: str) -> bool:
        return False

    def limit(self, spec: Spec) -> float:
        assert self.key is not None
        return float(getattr(spec, self.key))

    @abstractmethod
    def measure(self, evidence: Evidence) -> Iterable[Check]:
        """The checks of asked against achieved: per plant if they differ, none if not relevant."""

    def measure_candidate(self, evidence: Evidence, reserve: Reserve) -> Iterable[Check]:
        """The checks that a search can influence, with its `reserve` taken off the limits."""
        return self.measure(evidence)

    def rows(self, scoring: Scoring) -> RowSource | None:
        """The inequalities for the search, or None if there are none in this place."""
        return None

    def needs_simulation(self, spec: Spec) -> bool:
        """Whether the rows need a simulation. A search leaves such rows out until they fail."""
        return False

    def needs_batches(self, scoring: Scoring) -> bool:
        """Whether the fine rows come from sampled runs, which the coarse ones only come near."""
        return False

    def convex(self, variables: ConvexVariables) -> "cvxpy.Constraint | None":
        """The constraint for the convex program. With None, the limit is still a lower bound."""
        return None

    def tuning_rows(self, given: Evidence, models: Sequence[CaseModel]) -> Iterable[Row]:
        """The rows for a search of whole controllers. `given` is the evidence on the user's."""
        return ()

    def first_backoff(self) -> dict[str, float]:
        return dict.fromkeys(self.labels, self.backoff)

    def back_off(self, backoff: dict[str, float], missed: Check) -> None:
        """Increase `backoff` for a check that was met by the rows but failed in the verifier."""
        backoff[missed.name] += OVERCORRECTION * math.log(min(missed.utilisation, 2))

    def format_value(self, check_name: str, value: float) -> str:
        return f"{value:.4g}{self.unit}"

    def format_limit(self, check: Check) -> str:
        """What a check asks, for a table."""
        if math.isinf(check.asked):  # a factor on a figure that the loop as given does not have
            return "–"
        return ("≥ " if check.at_least else "≤ ") + self.format_value(check.name, check.asked)

    def failure(self, missed: Check, where: str) -> str:
        """The sentence that reports a failed check. `where` is a phrase on where it fails."""
        achieved = self.format_value(missed.name, missed.achieved)
        asked = self.format_value(missed.name, missed.asked)
        side = "below" if missed.at_least else "above"
        return f"The {self.labels[missed.name]} is {achieved}{where}, {side} the {asked} asked."

    def without_limit(self, spec: Spec) -> Spec:
        """A copy of `spec` with this limit set to `loosest`."""
        assert self.loosest is not None
        return self.with_limit(spec, self.loosest)

    def with_limit(self, spec: Spec, limit: float) -> Spec:
        assert self.key is not None
        change: dict[str, Any] = {self.key: limit}
        return replace(spec, **change)

    def check(self, achieved: float, spec: Spec) -> Check:
        return Check(self.name, self.limit(spec), achieved, at_least=self.is_minimum(self.name))
