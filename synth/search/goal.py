"""The goal of a search: what is optimised, and under which terms."""

from dataclasses import dataclass, replace
from typing import Any

from synth.loop.spec import Spec
from synth.requirements import verdict_by
from synth.requirements.estimates.place import NO_RESERVE, Reserve
from synth.verification.evidence import Evidence, Terms
from synth.verification.verdict import Verdict


@dataclass(frozen=True)
class Goal:
    """The task of minimising `objective` under every requirement that is not `waived`.

    The objective is "noise", the peak "sigma2", or the name of a requirement to come as near to
    as possible. Its own limit is not imposed, so that a miss says by how much to relax it.
    """

    terms: Terms
    objective: str
    waived: tuple[str, ...] = ()
    reserve: Reserve = NO_RESERVE

    @property
    def spec(self) -> Spec:
        return self.terms.spec

    @property
    def peak_is_bound(self) -> bool:
        """Whether the least peak σ₂ and the nearest approach to the bound are one problem."""
        constant = not isinstance(self.spec.sigma2_max, tuple)
        return self.objective == "sigma2" and not self.terms.by_psi and constant

    @property
    def minimized(self) -> str | None:
        """The name of the requirement whose rows are the objective, or None."""
        by_option = {"noise": "noise_gain", "sigma2": "bound" if self.peak_is_bound else None}
        return by_option.get(self.objective, self.objective)

    def under(self, **changes: Any) -> "Goal":
        """The same goal with some of its terms changed."""
        return replace(self, terms=replace(self.terms, **changes))

    def assess(self, evidence: Evidence) -> Verdict:
        """The checks that steer the search. Only `requirements.judge` gives the final verdict."""
        return verdict_by(
            lambda requirement, found: requirement.measure_candidate(found, self.reserve),
            evidence.under(self.terms),
        )
