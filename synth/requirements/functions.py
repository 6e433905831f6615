"""Requirements whose figure is a function, and what such a function sees of the evidence."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from synth.arrays import Complexes, Floats
from synth.choices import Harmonics
from synth.errors import InputError
from synth.loop.constraint import Constraint
from synth.loop.functions import Responses
from synth.loop.spec import Spec
from synth.loop.stability import without_resets
from synth.requirements.gains import noise_gain_in
from synth.requirements.requirement import Requirement
from synth.simulation.outcome import CannotSimulate
from synth.verification.checks import Check
from synth.verification.evidence import Evidence, Terms


class VerifiedResponses(Responses):
    """The responses of the loop with the filters built in."""

    def __init__(self, evidence: Evidence) -> None:
        super().__init__(evidence.terms.harmonics)
        self._evidence = evidence

    def _gain(self, hz: Floats) -> Floats:
        filter = self._evidence.filters.filter
        # A sampled filter has no frequencies above Nyquist, so its gain there stands for them.
        return filter.gain(np.minimum(hz, filter.sample_rate / 2) if filter.sample_rate else hz)

    def _sigma2(self, hz: Floats, harmonics: Harmonics) -> Floats:
        cases = self._evidence.cases
        if self._harmonics == "hosidf" != harmonics:  # the result would not say "not simulated"
            for case in cases:
                if isinstance(case.simulator, CannotSimulate):
                    raise InputError(f"With {case.name} σ₂ cannot be simulated; use the formula.")
        return np.max([case.sigma2_at(hz, harmonics) for case in cases], axis=0)

    def _noise_gain(self) -> float:
        return noise_gain_in(self._evidence)

    def _parameters(self) -> Mapping[str, float]:
        return self._evidence.filters.parameters

    def _open_loops(self, hz: Floats) -> Complexes:
        return np.array([without_resets(found.case)(hz) for found in self._evidence.cases])


class FunctionLimit(Requirement):
    """The requirement that is one `constraint`, whose figure is a function."""

    needs_resets = False

    def __init__(self, constraint: Constraint, label: str | None = None, unit: str = "") -> None:
        self.constraint, self.name, self.unit = constraint, constraint.name, unit
        self.label = label or constraint.name

    def is_minimum(self, check_name: str) -> bool:
        return self.constraint.is_minimum

    def limit(self, spec: Spec) -> float:
        return self.constraint.limit.value

    def measure(self, evidence: Evidence) -> Iterator[Check]:
        values = self.constraint.function(VerifiedResponses(evidence))
        checks = [
            Check(self.name, limit, sign * float(np.max(sign * values)), at_least=sign < 0)
            for sign, limit in self.constraint.sides
        ]
        yield max(checks, key=lambda check: check.excess)

    def constraints(self, terms: Terms) -> Iterable[Constraint]:
        return [self.constraint]
