"""A filter by its sections, and as an expression."""

import itertools
import math

import numpy as np

from synth.arrays import Complexes
from synth.linear.block import Block, damping
from synth.presentation.text.tables import TextTable


def filter_table(filter: Block, title: str = "The filter") -> TextTable:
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
