"""The bound on σ₂: by the formula, in the true loop, on the rig, and as the paper's condition Ψ."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from synth.requirements.estimates.evaluation import RowSource
from synth.requirements.estimates.place import NO_RESERVE, Reserve, Scoring
from synth.requirements.estimates.tuning.estimate import Row
from synth.requirements.estimates.tuning.model import CaseModel
from synth.requirements.estimates.tuning.sines import Sigma2Estimate
from synth.requirements.requirement import Requirement
from synth.verification.checks import Check
from synth.verification.evidence import Evidence

# The rows that each round adds correct most of a miss, so the back-off can grow slowly.
_BACKOFF_GROWTH = 1.6
_SIGMA2_DECIMALS = 15  # so that the rounding error in a linear loop shows as 0 %


class Bound(Requirement):
    """The upper bound on σ₂. Its convex form is built into the program of `search.limit`."""

    name, key = "bound", "sigma2_max"
    soft = True
    needs_resets = False  # its run on the rig also shows that the sampled loop is stable

    @property
    def labels(self) -> Mapping[str, str]:
        return {
            "sigma2_formula": "σ₂ by formula",
            "sigma2_simulated": "σ₂ simulated",
            "sigma2_sampled": "σ₂ sampled",
            "psi": "|F|·max|F⁻¹| over Ψ",
        }

    def measure(self, evidence: Evidence) -> Iterator[Check]:
        return self.measure_candidate(evidence, NO_RESERVE)

    def measure_candidate(self, evidence: Evidence, reserve: Reserve) -> Iterator[Check]:
        """The checks of σ₂ against the bound less `reserve`, and if asked of |F|·max|F⁻¹| ≤ Ψ."""
        curves = [("sigma2_formula", case, case.formula) for case in evidence.by_formula]
        curves += [("sigma2_simulated", case, case.simulated) for case in evidence.simulated]
        curves += [("sigma2_sampled", case, case.sampled) for case in evidence.on_rig]
        for name, case, curve in curves:
            yield curve.against(name, reserve.bound(evidence.spec, case.given, curve.hz))
        for name in evidence.unstable_without_sweep:
            asked = float(evidence.spec.bound(evidence.spec.band[0]))
            yield Check("sigma2_sampled", asked, math.inf, plant=name)
        if evidence.terms.by_psi:
            for case in evidence.by_formula:
                yield case.over_psi.against("psi", np.ones(case.over_psi.hz.size))

    def rows(self, scoring: Scoring) -> RowSource:
        return scoring.place.bound_rows(scoring)

    def tuning_rows(self, given: Evidence, models: Sequence[CaseModel]) -> Iterator[Row]:
        for model in models:
            yield Row(Sigma2Estimate(model, given.spec), self.name, 1.0, "sigma2_sampled", weight=1)

    def first_backoff(self) -> dict[str, float]:
        # The simulated σ₂ is jagged between any grid's points.
        return {"sigma2_formula": 1e-3, "sigma2_simulated": 1e-2, "sigma2_sampled": 1e-2}

    def back_off(self, backoff: dict[str, float], missed: Check) -> None:
        if missed.is_discrete:  # the rows know only the continuous filter
            super().back_off(backoff, missed)
        else:
            backoff["sigma2_formula" if missed.name == "psi" else missed.name] *= _BACKOFF_GROWTH

    def format_value(self, check_name: str, value: float) -> str:
        if check_name == "psi":
            return super().format_value(check_name, value)
        value = round(value, _SIGMA2_DECIMALS)
        return f"{100 * value:.4g} %" if math.isfinite(value) else "no steady state"

    def failure(self, missed: Check, where: str) -> str:
        if missed.name == "psi":
            return f"|F|·max|F⁻¹| is {missed.achieved:.4g} times Ψ{where}."
        if missed.name == "sigma2_sampled" and math.isinf(missed.achieved):
            return (
                f"The sampled loop is unstable without its resets, or diverges{where}. No F "
                "changes that; the controller needs more phase margin at this sample rate."
            )
        if math.isinf(missed.achieved):
            return (
                f"The loop has no steady state{where}, and no F changes that. Retune the reset "
                "element, or leave that frequency out of the band."
            )
        return super().failure(missed, where)
