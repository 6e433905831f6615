"""A filter by its sections, and as an expression."""

import itertools
import math

import numpy as np

from synth.arrays import Complexes
from synth.linear.block import Block, damping
from synth.presentation.text.tables import TextTable


def filter_table(filter: Block, title: str = "The filter") -> TextTable:
    """The table of F's sections: notches (zeros and poles at one frequency), then the rest."""
    notches, zeros, poles = _sections(filter)
    rows = []
    for hz, zero_zeta, pole_zeta in notches:
        depth = 20 * math.log10(zero_zeta / pole_zeta)
        kind = "notch" if depth < 0 else "anti-notch"
        detail = f"Q₁ = {0.5 / zero_zeta:.4g}, Q₂ = {0.5 / pole_zeta:.4g}, {depth:+.1f} dB"
        rows.append((kind, f"{hz:.5g} Hz", f"{zero_zeta:.4g} / {pole_zeta:.4g}", detail))
    others = [
        (abs(root), kind, root)
        for kind, roots in (("zero", zeros), ("pole", poles))
        for root in roots
    ]
    for omega, kind, root in sorted(others, key=lambda other: other[0]):
        if root.imag >= 0:
            zeta = f"{damping(np.array(root)):.4g}" if root.imag else ""
            section = f"{kind} pair" if root.imag else f"real {kind}"
            rows.append((section, f"{omega / (2 * np.pi):.5g} Hz", zeta, ""))
    return TextTable(title, ("section", "frequency", "damping", ""), rows)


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
        candidates = itertools.combinations(roots, 2)
        return [(a, b) for a, b in candidates if a.imag == b.imag == 0 or a == b.conjugate()]

    zeros, poles = filter.zeros.tolist(), filter.poles.tolist()
    notches = []
    for zero_pair, pole_pair in itertools.product(pairs(zeros), pairs(poles)):
        omega = math.sqrt(abs(zero_pair[0] * zero_pair[1]))
        unused = zero_pair in pairs(zeros) and pole_pair in pairs(poles)
        if unused and math.isclose(omega**2, abs(pole_pair[0] * pole_pair[1]), rel_tol=1e-8):
            zero_zeta, pole_zeta = (
                -sum(pair).real / (2 * omega) for pair in (zero_pair, pole_pair)
            )
            notches.append((omega / (2 * np.pi), zero_zeta, pole_zeta))
            for roots, pair in ((zeros, zero_pair), (poles, pole_pair)):
                roots.remove(pair[0])
                roots.remove(pair[1])
    return sorted(notches), zeros, poles
