"""The verifier, which alone decides whether a specification is met.

It trusts nothing from the search. It builds F and F⁻¹ into the loop and computes σ₂ from there,
never by the filter law that the optimiser uses, so an error in either shows as a disagreement.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from synth.arrays import Floats
from synth.choices import Harmonics
from synth.harmonics.formula import formula_rho, psi
from synth.harmonics.impulse import CannotSimulate
from synth.harmonics.lines import sigma2_of
from synth.harmonics.spectrum import JumpSpectrum
from synth.harmonics.steady import Simulator
from synth.harmonics.survey import columns
from synth.model.block import Block
from synth.model.case import Case
from synth.model.grids import around_roots, local_maxima, peaks
from synth.model.margins import Margins, margins
from synth.model.spec import Spec
from synth.model.stability import require_usable
from synth.verification import cautions
from synth.verification.costs import costs, psi_side, require_invertible
from synth.verification.scans import fine_grid, formula_maxima, fresh_survey, nearness_to_top

Quantity = Literal[
    "sigma2_formula", "sigma2_simulated", "psi", "noise_gain", "jump_gain", "gain_range_db",
    "min_damping",
]  # fmt: skip

BOUNDS: tuple[Quantity, ...] = ("sigma2_formula", "sigma2_simulated", "psi")


@dataclass(frozen=True)
class Requirement:
    """Asked against achieved.

    For σ₂ the figures are those at the frequency `hz` and on the `plant` where the bound is
    tightest. For Ψ, `achieved` is the largest ratio of |F|·max|F⁻¹| to Ψ.
    """

    name: Quantity
    asked: float
    achieved: float
    hz: float | None = None
    plant: str | None = None

    @property
    def load(self) -> float:
        """How much of the allowance is used: the requirement is met up to 1."""
        ratio = self.achieved / self.asked
        return 1 / ratio if self.name == "min_damping" else ratio

    @property
    def met(self) -> bool:
        # The allowance is for rounding, where a root is placed exactly on the damping limit.
        return bool(self.load <= 1 + 1e-12)


@dataclass(frozen=True)
class Peak:
    """The highest σ₂ in the band, where it is and on which plant."""

    sigma2: float
    hz: float
    plant: str


@dataclass(frozen=True)
class Verdict:
    """What the verifier found. `leads` are frequencies worth a row in the table, by case."""

    requirements: tuple[Requirement, ...]
    formula_peak: Peak | None
    simulated_peak: Peak | None
    margins: tuple[Margins, ...]
    formula_in_doubt_hz: cautions.Bands
    not_simulated: tuple[str, ...]
    warnings: tuple[str, ...]
    leads: Mapping[tuple[int, str], Floats] = field(default_factory=dict, compare=False, repr=False)

    @property
    def met(self) -> bool:
        return not self.failed

    @property
    def peak(self) -> Peak:
        found = [peak for peak in (self.formula_peak, self.simulated_peak) if peak]
        return max(found, key=lambda peak: peak.sigma2)

    @property
    def failed(self) -> list[Requirement]:
        return [requirement for requirement in self.requirements if not requirement.met]

    def achieved(self, name: Quantity) -> float:
        return next(one.achieved for one in self.requirements if one.name == name)


def judge(
    cases: tuple[Case, ...],
    spec: Spec,
    filter: Block,
    harmonics: Harmonics,
    *,
    require_psi: bool = False,
    also_simulate_hz: ArrayLike = (),
) -> Verdict:
    """Judge `filter` on every case. `also_simulate_hz` adds to the verifier's own frequencies."""
    require_invertible(filter)
    evidence, also_hz = _Evidence(spec), np.asarray(also_simulate_hz, float)
    for index, case in enumerate(cases):
        require_usable(case)
        spectrum = JumpSpectrum(case.with_filter(filter))
        evidence.describe(case, spectrum)
        simulated = harmonics != "hosidf" and evidence.simulate(index, spectrum, also_hz)
        if harmonics != "simulated" or not simulated:
            evidence.evaluate_formula(index, spectrum)
            if require_psi:
                evidence.evaluate_psi(index, JumpSpectrum(case), filter)
    cost = costs(filter, spec, cases[0].pre)
    return Verdict(
        requirements=(
            *evidence.worst.bounds,
            Requirement("noise_gain", spec.noise_gain_max, cost.noise_gain),
            Requirement("jump_gain", spec.jump_gain_max, cost.jump_gain),
            Requirement("gain_range_db", spec.gain_range_db, cost.gain_range_db),
            Requirement("min_damping", spec.min_damping, cost.min_damping),
        ),
        formula_peak=evidence.worst.highest.get("sigma2_formula"),
        simulated_peak=evidence.worst.highest.get("sigma2_simulated"),
        margins=tuple(evidence.margins),
        formula_in_doubt_hz=cautions.joined(evidence.in_doubt),
        not_simulated=tuple(evidence.not_simulated),
        warnings=cautions.by_plant(evidence.warnings, len(cases)),
        leads=evidence.leads,
    )


class Worst:
    """Over all cases so far: where each bound is tightest, and where σ₂ is highest."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.tightest: dict[Quantity, Requirement] = {}
        self.highest: dict[Quantity, Peak] = {}

    @property
    def bounds(self) -> list[Requirement]:
        return [self.tightest[name] for name in BOUNDS if name in self.tightest]

    def record(self, name: Quantity, case: Case, hz: Floats, sigma2: Floats) -> None:
        # Not a number must fail, and comparisons would let it pass unseen.
        sigma2 = np.where(np.isnan(sigma2), np.inf, sigma2)
        bound = self.spec.bound(hz)
        top, tight = sigma2.argmax(), (sigma2 / bound).argmax()
        if name not in self.highest or sigma2[top] > self.highest[name].sigma2:
            self.highest[name] = Peak(float(sigma2[top]), float(hz[top]), case.name)
        asked, achieved, where = (float(column[tight]) for column in (bound, sigma2, hz))
        self.keep(Requirement(name, asked, achieved, where, case.name))

    def keep(self, found: Requirement) -> None:
        if found.name not in self.tightest or not found.load <= self.tightest[found.name].load:
            self.tightest[found.name] = found


class _Evidence:
    """All that the verifier has found so far, over the cases."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self.worst = spec, Worst(spec)
        self.leads: dict[tuple[int, str], Floats] = {}
        self.margins: list[Margins] = []
        self.in_doubt: cautions.Bands = ()
        self.not_simulated: list[str] = []
        self.warnings: list[tuple[str, str]] = []

    def describe(self, case: Case, filtered: JumpSpectrum) -> None:
        self.margins.append(margins(case))
        self._warn(case, cautions.about_margins(self.margins[-1]))
        self._warn(case, cautions.about_data(filtered, self.spec))

    def evaluate_formula(self, index: int, spectrum: JumpSpectrum) -> None:
        def sigma2(hz: Floats) -> Floats:
            return sigma2_of(formula_rho(spectrum, hz))

        hz, found = formula_maxima(sigma2, fine_grid(spectrum, self.spec, np.empty(0)), self.spec)
        self.worst.record("sigma2_formula", spectrum.case, hz, found)
        self.leads[index, "formula"] = hz

    def evaluate_psi(self, index: int, unfiltered: JumpSpectrum, filter: Block) -> None:
        side = psi_side(filter)

        def load(hz: Floats) -> Floats:
            return side(hz) / psi(self.spec, hz, formula_rho(unfiltered, hz))

        grid = fine_grid(unfiltered, self.spec, around_roots(filter.roots))
        hz, found = peaks(load, grid, load(grid))
        self.worst.keep(
            Requirement("psi", 1.0, float(found[0]), float(hz[0]), unfiltered.case.name)
        )
        self.leads[index, "formula"] = np.append(self.leads[index, "formula"], hz)

    def simulate(self, index: int, spectrum: JumpSpectrum, also_hz: Floats) -> bool:
        """Whether the case could be simulated."""
        case, spec = spectrum.case, self.spec
        try:
            simulator = Simulator(spectrum)
        except CannotSimulate as reason:
            self.not_simulated.append(case.name)
            self._warn(case, [cautions.not_simulated(reason)])
            return False

        states = fresh_survey(simulator, spec, also_hz)
        hz, sigma2, _ = columns(states)
        self.worst.record("sigma2_simulated", case, hz, sigma2)
        if np.isfinite(sigma2).all():
            urgent = nearness_to_top(spec, hz, sigma2)
            top = np.union1d(local_maxima(urgent, 30), np.argsort(-urgent, kind="stable")[:20])
            self.leads[index, "simulated"] = hz[top[urgent[top] > 0.85]]
        self.in_doubt += cautions.bands(hz, cautions.formula_in_doubt(spectrum, states))
        self._warn(case, cautions.about_simulation(simulator, states, spec))
        return True

    def _warn(self, case: Case, texts: list[str]) -> None:
        self.warnings += [(case.name, text) for text in texts]
