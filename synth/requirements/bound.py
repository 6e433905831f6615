"""The bound on σ₂: by the formula, in the true loop, on the rig, and as the paper's condition Ψ."""

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from synth.loop.constraint import Constraint
from synth.requirements.requirement import Requirement
from synth.verification.checks import Check
from synth.verification.evidence import Evidence, Terms

SIGMA2_CHECKS = ("sigma2_formula", "sigma2_simulated", "sigma2_sampled")
_SIGMA2_DECIMALS = 15  # so that the rounding error in a linear loop shows as 0 %


class Bound(Requirement):
    name, key = "bound", "sigma2_max"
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
        """The checks of σ₂ by each method against the bound, and if asked of |F|·max|F⁻¹| ≤ Ψ."""
        curves = [("sigma2_formula", case.formula) for case in evidence.by_formula]
        curves += [("sigma2_simulated", case.simulated) for case in evidence.simulated]
        curves += [("sigma2_sampled", case.sampled) for case in evidence.on_rig]
        for name, curve in curves:
            yield curve.against(name, evidence.spec.bound(curve.hz))
        for name in evidence.unstable_without_sweep:
            asked = float(evidence.spec.bound(evidence.spec.band[0]))
            yield Check("sigma2_sampled", asked, math.inf, plant=name)
        if evidence.terms.by_psi:
            for case in evidence.by_formula:
                yield case.over_psi.against("psi", np.ones(case.over_psi.hz.size))

    def constraints(self, terms: Terms) -> Iterable[Constraint]:
        """One constraint for all methods. Under `terms.by_psi`, an estimator imposes it by Ψ."""
        return [Constraint(self.name, "sigma2_over_bound", at_most=1)]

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
