"""Findings as sentences and tables of text, the same in the terminal and on the page."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from synth.arrays import Complexes
from synth.model.block import Block, damping
from synth.model.margins import Margins
from synth.records.analysis import AnalysisRecord
from synth.records.comparison import ComparisonRecord
from synth.records.result import ResultRecord, Status
from synth.verification.cautions import in_words
from synth.verification.verdict import Requirement

LABELS = {
    "sigma2_formula": "σ₂ by formula",
    "sigma2_simulated": "σ₂ simulated",
    "psi": "|F|·max|F⁻¹| over Ψ",
    "noise_gain": "noise gain",
    "jump_gain": "jump gain",
    "gain_range_db": "gain range",
    "min_damping": "least damping",
}
STATUS_WORDS = {Status.MET: "met", Status.NOT_MET: "not met", Status.INFEASIBLE: "infeasible"}


@dataclass(frozen=True)
class TextTable:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


def percent(fraction: float | None) -> str:
    if fraction is None or math.isnan(fraction):
        return "–"
    return f"{100 * fraction:.4g} %" if math.isfinite(fraction) else "no steady state"


def figure(name: str, value: float) -> str:
    """A requirement's value, with its unit."""
    if name.startswith("sigma2"):
        return percent(value)
    return f"{value:.4g}" + " dB" * (name == "gain_range_db")


def headline(result: ResultRecord) -> str:
    """The verdict in one line, without the status word."""
    kind = {"none": "No filter", "given": f"The given filter of order {result.order}"}.get(
        result.family, f"A {result.family} filter of order {result.order}"
    )
    peak = f"σ₂ peaks at {percent(result.sigma2_peak)}"
    if math.isinf(result.sigma2_peak):
        peak = "there is no steady state"
    plant = f", with {result.worst_plant}" * (len(result.margins) > 1)
    line = f"{kind}: {peak} ({result.sigma2_peak_hz:.4g} Hz{plant})."
    if failed := [LABELS[one.name] for one in result.requirements if not one.met]:
        line += f" It fails on: {', '.join(failed)}."
    if result.not_simulated:
        some = len(result.not_simulated) < len(result.margins)
        line += f" By the formula alone{' for some plants' * some}: not simulated."
    return line


def limit_sentence(result: ResultRecord) -> str | None:
    """The objective beside the best that any filter can do."""
    if result.limit is None or (distance := result.distance_to_limit) is None:
        return None
    if result.objective == "noise":
        achieved, limit = f"Noise gain {result.noise_gain:.4g}", f"{result.limit:.4g}"
        held = "meets the bound with less than"
    else:
        achieved, limit = f"Peak σ₂ {percent(result.sigma2_peak)}", percent(result.limit)
        held = "within these limits gets below"
    above = f", {100 * distance:.1f} % above the limit" if distance >= 0.0005 else ""
    return f"{achieved}{above}: no filter of any order {held} {limit}, to the grid's resolution."


def doubt_sentence(record: ResultRecord | AnalysisRecord) -> str | None:
    if not record.formula_in_doubt_hz:
        return None
    return (
        f"The formula cannot be trusted at {in_words(record.formula_in_doubt_hz)}: the loop does "
        "not reset twice a period there, or the simulated σ₂ is over 10 % away."
    )


def requirement_row(one: Requirement, achieved: Sequence[str], several_plants: bool) -> list[str]:
    """Its name, what is asked, the `achieved` figures, where, and whether it is met."""
    where = f"{one.hz:.4g} Hz" if one.hz else ""
    where += f", {one.plant}" if one.plant and several_plants else ""
    asked = ("≥ " if one.name == "min_damping" else "≤ ") + figure(one.name, one.asked)
    return [LABELS[one.name], asked, *achieved, where, "met" if one.met else "not met"]


def requirements_table(result: ResultRecord) -> TextTable:
    rows = [
        requirement_row(one, [figure(one.name, one.achieved)], len(result.margins) > 1)
        for one in result.requirements
    ]
    return TextTable("Asked against achieved", ("", "asked", "achieved", "where", ""), rows)


def filter_table(filter: Block) -> TextTable:
    """F by sections: the paper's notches where zeros and poles share a frequency, then the rest."""
    notches, zeros, poles = _sections(filter)
    rows = []
    for hz, top, bottom in notches:
        depth = 20 * math.log10(top / bottom)
        kind = "notch" if depth < 0 else "anti-notch"
        detail = f"Q₁ = {0.5 / top:.4g}, Q₂ = {0.5 / bottom:.4g}, {depth:+.1f} dB"
        rows.append((kind, f"{hz:.5g} Hz", f"{top:.4g} / {bottom:.4g}", detail))
    others = [
        (abs(root), kind, root)
        for kind, roots in (("zero", zeros), ("pole", poles))
        for root in roots
    ]
    for size, kind, root in sorted(others, key=lambda other: other[0]):
        if root.imag >= 0:
            zeta = f"{damping(np.array(root)):.4g}" if root.imag else ""
            rows.append(
                (
                    f"{kind} pair" if root.imag else f"real {kind}",
                    f"{size / (2 * np.pi):.5g} Hz",
                    zeta,
                    "",
                )
            )
    return TextTable("The filter", ("section", "frequency", "damping", ""), rows)


def filter_expression(filter: Block) -> str:
    """F as an expression that `synth verify --filter` and MATLAB both read."""

    def factors(roots: Complexes) -> list[str]:
        texts = []
        for root in sorted(roots[roots.imag >= 0], key=abs):
            corner = f"(2*pi*{abs(root) / (2 * np.pi):.10g})"
            pair = f"(1 + 2*{damping(np.array(root)):.12g}*s/{corner} + s^2/{corner}^2)"
            texts.append(pair if root.imag else f"(1 + s/{corner})")
        return texts

    return " / ".join([" * ".join(factors(filter.zeros)) or "1", *factors(filter.poles)])


def _sections(
    filter: Block,
) -> tuple[list[tuple[float, float, float]], list[complex], list[complex]]:
    """The notches (Hz, ζ of the zeros, ζ of the poles), and the zeros and poles left over."""

    def pairs(roots: list[complex]) -> list[tuple[complex, complex]]:
        couples = itertools.combinations(roots, 2)
        return [(a, b) for a, b in couples if a.imag == b.imag == 0 or a == b.conjugate()]

    zeros, poles, notches = filter.zeros.tolist(), filter.poles.tolist(), []
    for top, bottom in itertools.product(pairs(zeros), pairs(poles)):
        omega = math.sqrt(abs(top[0] * top[1]))
        free = top in pairs(zeros) and bottom in pairs(poles)
        if free and math.isclose(omega**2, abs(bottom[0] * bottom[1]), rel_tol=1e-8):
            notches.append(
                (omega / (2 * np.pi), -sum(top).real / (2 * omega), -sum(bottom).real / (2 * omega))
            )
            for roots, pair in ((zeros, top), (poles, bottom)):
                roots.remove(pair[0])
                roots.remove(pair[1])
    return sorted(notches), zeros, poles


def margins_table(margins: Sequence[Margins]) -> TextTable:
    rows = [
        (
            one.plant,
            "none" if one.crossover_hz is None else f"{one.crossover_hz:.4g} Hz",
            "–" if one.phase_margin_deg is None else f"{one.phase_margin_deg:.1f}°",
            f"{20 * math.log10(one.sensitivity_peak):.1f} dB",
            one.stability_test,
        )
        for one in margins
    ]
    header = ("", "crossover", "phase margin", "peak |S₁|", "reset stability test")
    return TextTable("The loop (stable without resets)", header, rows)


def analysis_table(analysis: AnalysisRecord, most_rows: int = 25) -> TextTable:
    """Every frequency if there are few; else an even choice, and the peaks."""
    hz, simulated = analysis.frequency_hz, bool(analysis.steady_states)
    chosen = np.arange(hz.size)
    if hz.size > 2 * most_rows:
        even = abs(np.log(hz[:, None] / np.geomspace(hz.min(), hz.max(), most_rows // 2))).argmin(0)
        highest = [analysis.sigma2.argmax(), np.nan_to_num(analysis.sigma2_simulated).argmax()]
        chosen = np.union1d(even, highest)
    columns = {
        "Hz": [f"{value:.4g}" for value in hz[chosen]],
        "σ₂ formula": [percent(value) for value in analysis.sigma2[chosen]],
        "Ψ": [f"{value:.4g}" for value in analysis.psi[chosen]],
        "peak |e|": [f"{value:.4g}" for value in analysis.pseudo_sensitivity[chosen]],
    }
    if simulated:
        columns |= {
            "σ₂ simulated": [percent(value) for value in analysis.sigma2_simulated[chosen]],
            "peak |e| sim.": [f"{v:.4g}" for v in analysis.pseudo_sensitivity_simulated[chosen]],
            "resets": [f"{value:.3g}" for value in analysis.resets_per_period[chosen]],
        }
    return TextTable("Under a unit sine", list(columns), list(zip(*columns.values(), strict=True)))


def analysis_headline(analysis: AnalysisRecord) -> str:
    curves = {"by formula": analysis.sigma2, "simulated": analysis.sigma2_simulated}
    peaks = [
        f"{percent(curve.max())} at {analysis.frequency_hz[curve.argmax()]:.4g} Hz {method}"
        for method, curve in curves.items()
        if not np.isnan(curve).all()
    ]
    return (
        f"Highest σ₂ {'with the' if analysis.filter else 'without a'} filter: {'; '.join(peaks)}."
    )


def comparison_table(comparison: ComparisonRecord) -> TextTable:
    rows = []
    for label, one, seconds in zip(
        comparison.labels, comparison.designs, comparison.seconds, strict=True
    ):
        # A filter that breaks the constraints is not bound by the limit under them.
        distance = one.distance_to_limit
        above = "–" if distance is None or distance < -0.005 else f"{max(100 * distance, 0):.1f} %"
        figures = percent(one.sigma2_peak), f"{one.noise_gain:.4g}", f"{one.jump_gain:.4g}"
        rows.append((label, STATUS_WORDS[one.status], *figures, above, f"{seconds:.1f} s"))
    header = ("filter", "", "peak σ₂", "noise gain", "jump gain", "above limit", "time")
    return TextTable("Filters compared", header, rows)


def comparison_limit_sentence(comparison: ComparisonRecord) -> str | None:
    first = comparison.designs[0]
    if first.limit is None:
        return None
    limit = (
        f"noise gain {first.limit:.4g}"
        if first.objective == "noise"
        else f"peak σ₂ {percent(first.limit)}"
    )
    return f"The limit for a filter of any order, to the grid's resolution: {limit}."


def tradeoff_table(comparison: ComparisonRecord) -> TextTable | None:
    if (tradeoff := comparison.tradeoff) is None:
        return None
    curves = {**tradeoff.sigma2, "limit": tradeoff.limit}
    rows = [
        (f"{gain:g}", *(percent(curve[index]) for curve in curves.values()))
        for index, gain in enumerate(tradeoff.noise_gain)
    ]
    return TextTable("Least peak σ₂ within a noise gain", ("noise gain", *curves), rows)


def comparison_warnings(comparison: ComparisonRecord) -> list[str]:
    """Each kind of warning once: they differ between the filters in their figures alone."""
    kinds: dict[str, str] = {}
    for design in comparison.designs:
        for warning in design.warnings:
            kinds.setdefault("".join(filter(str.isalpha, warning)).replace("to", ""), warning)
    return list(kinds.values())
