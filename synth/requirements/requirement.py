"""The base class of requirements. They know the verifier's evidence, and none of the estimates."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from synth.loop.constraint import Constraint
from synth.loop.spec import Spec
from synth.verification.checks import Check
from synth.verification.evidence import Evidence, Terms


class Requirement(ABC):
    name: str
    label: str
    unit = ""
    key: str | None = None
    """The field of `Spec` that holds the limit."""
    loosest: float | None = None
    """A limit too loose to bind. If it is set, the advice finds how far to relax `key`."""
    needs_resets = True
    """Whether it is left out for a loop without a reset element."""
    needs_trigger = False
    """Whether it is left out unless a trigger filter is designed or verified."""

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

    def constraints(self, terms: Terms) -> Iterable[Constraint]:
        """What a search has to keep. By default the figure of this `name`, within its limit."""
        return [Constraint(self.name, self.name, self.limit(terms.spec) if self.key else None)]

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

    def with_limit(self, spec: Spec, limit: float) -> Spec:
        assert self.key is not None
        change: dict[str, Any] = {self.key: limit}
        return replace(spec, **change)

    def check(self, achieved: float, spec: Spec) -> Check:
        return Check(self.name, self.limit(spec), achieved, at_least=self.is_minimum(self.name))


class Rule(Requirement):
    """A requirement without a figure that a search could lower. It is listed only if it fails."""

    needs_resets = False

    def constraints(self, terms: Terms) -> Iterable[Constraint]:
        return ()

    def format_value(self, check_name: str, value: float) -> str:
        return "–"
