"""A filter by its sections, and as an expression."""

import math

import numpy as np

from synth.linear.block import Block, damping
from synth.linear.text import corner_factors, notch_sections
from synth.presentation.text.tables import TextTable


def filter_table(filter: Block, title: str = "The filter") -> TextTable:
    """The table of F's sections: notches (zeros and poles at one frequency), then the rest."""
    notches, zeros, poles = notch_sections(filter)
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


def filter_sentence(filter: Block, symbol: str) -> str | None:
    """The rows of `filter_table` in one sentence."""
    parts = []
    for section, frequency, zeta, detail in filter_table(filter).rows:
        about = detail or (zeta and f"damping {zeta}")
        parts.append(f"{section} at {frequency}" + (f" ({about})" if about else ""))
    return f"{symbol}: {', '.join(parts)}." if parts else None


def filter_expression(filter: Block) -> str:
    """F as an expression that `synth verify --filter` and MATLAB both read."""
    zeros, poles = corner_factors(filter.zeros), corner_factors(filter.poles)
    return " / ".join([" * ".join(zeros) or "1", *poles])
