"""A block as an expression that `parse` reads back: in s, or by its corners in Hz."""

import itertools
import math

import numpy as np

from synth.arrays import Complexes
from synth.linear.block import Block, damping

# A pair of roots this near to the real axis is a repeated real root that rounding has split.
_SPLIT_BY_ROUNDING = 1e-7


def block_expression(block: Block) -> str:
    """A block as an expression in s, as in a problem file."""
    numerator = " * ".join([f"{block.gain:.10g}", *_delay(block), *_factors(block.zeros)])
    return " / ".join([numerator, *_factors(block.poles)])


def expression_in_hz(block: Block) -> str:
    """A controller by its corners: a `pid`, notches, lead/lags and low-passes.

    Examples
    --------
    >>> from synth.linear.expression import parse
    >>> expression_in_hz(parse("lowpass(400, 0.7) * pid(15, 20, 30, 300)"))
    'pid(kp=15, fi=20, fd=30, ft=300) * lowpass(400, 0.7)'
    """
    moving = [roots[roots != 0] for roots in (block.zeros, block.poles)]
    gain = block.gain * float((np.prod(-moving[0]) / np.prod(-moving[1])).real)
    integrators = int(np.sum(block.poles == 0) - np.sum(block.zeros == 0))
    notches, zeros, poles = notch_sections(Block(_decaying(moving[0]), _decaying(moving[1])))
    leads, lags = (
        [_hz(root) for root in sorted(r, key=abs) if not root.imag] for r in (zeros, poles)
    )

    corners = {}
    if integrators > 0 and leads:
        corners["fi"] = leads.pop(0)
        gain, integrators = gain / (2 * np.pi * corners["fi"]), integrators - 1
    if leads and lags:
        corners["fd"], corners["ft"] = leads.pop(0), lags.pop(0)
    listed = "".join(f", {name}={hz:.12g}" for name, hz in corners.items())
    text = f"pid(kp={gain:.12g}{listed})" if corners else f"{gain:.12g}"
    if integrators:
        power = f"^{abs(integrators)}" if abs(integrators) > 1 else ""
        text += f" {'/' if integrators > 0 else '*'} s{power}"
    for hz, zero_damping, pole_damping in notches:
        dampings = f"zero_damping={zero_damping:.12g}, pole_damping={pole_damping:.12g}"
        text += f" * notch({hz:.12g}, {dampings})"
    while leads and lags:
        text += f" * leadlag({leads.pop(0):.12g}, {lags.pop(0):.12g})"
    for sign, real_hz, roots in (("*", lags, poles), ("/", leads, zeros)):
        text += "".join(f" {sign} lowpass({hz:.12g})" for hz in real_hz)
        for root in (root for root in roots if root.imag > 0):
            text += f" {sign} lowpass({_hz(root):.12g}, {damping(np.array(root)):.12g})"
    for sign, roots in zip("*/", moving, strict=True):
        text += "".join(f" {sign} {factor}" for factor in corner_factors(roots[roots.real >= 0]))
    return " * ".join([text, *_delay(block)])


def corner_factors(roots: Complexes) -> list[str]:
    """For each real root and each pair, the factor that is 1 at 0 Hz. MATLAB reads it too."""
    texts = []
    for root in sorted(roots[roots.imag >= 0], key=abs):
        corner = f"(2*pi*{_hz(root):.10g})"
        sign, zeta = "-" if root.real > 0 else "+", abs(damping(np.array(root)))
        pair = f"(1 {sign} 2*{zeta:.12g}*s/{corner} + s^2/{corner}^2)"
        texts.append(pair if root.imag else f"(1 {sign} s/{corner})")
    return texts


def notch_sections(
    block: Block,
) -> tuple[list[tuple[float, float, float]], list[complex], list[complex]]:
    """The notches (Hz, ζ of the zeros, ζ of the poles), and the zeros and poles left over."""

    def pairs(roots: list[complex]) -> list[tuple[complex, complex]]:
        candidates = itertools.combinations(roots, 2)
        return [(a, b) for a, b in candidates if a.imag == b.imag == 0 or a == b.conjugate()]

    zeros, poles = block.zeros.tolist(), block.poles.tolist()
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


def _decaying(roots: Complexes) -> Complexes:
    roots = roots[roots.real < 0]
    return np.where(abs(roots.imag) < _SPLIT_BY_ROUNDING * abs(roots), roots.real, roots)


def _hz(root: complex) -> float:
    return abs(root) / (2 * np.pi)


def _delay(block: Block) -> list[str]:
    return [f"exp({-block.delay:.10g}*s)"] if block.delay else []


def _factors(roots: Complexes) -> list[str]:
    def plus(number: float) -> str:
        return f"{'-' if number < 0 else '+'} {abs(number):.10g}"

    factors = []
    for root in sorted(roots[roots.imag >= 0], key=abs):
        if root.imag:
            factors.append(f"(s^2 {plus(-2 * root.real)}*s {plus(abs(root) ** 2)})")
        else:
            factors.append(f"(s {plus(-root.real)})" if root else "s")
    return factors
