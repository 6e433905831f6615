"""Discrete systems, as the continuous blocks that Tustin's rule would turn into them.

With w = (z − 1)/(z + 1) = s/(2·rate), an integrator at z = 1 is at w = 0 and the zeros that Tustin
puts at z = −1 are at infinity. Rounding splits repeated roots there, so they are found first.
"""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from synth.arrays import Complexes, Floats
from synth.errors import InputError, positive
from synth.linear.block import Block, StatedBlock, damping, from_polynomials
from synth.linear.expression import MAX_DEGREE
from synth.linear.grids import around_roots, log_grid, merged
from synth.linear.measured import Measured
from synth.linear.roots import from_state_space

# Roots count as one repeated root if their polynomial differs from that root's by what rounding
# explains, clipped to this range. Two poles so taken for integrators lie below 5e-6 of the rate.
_REPEATED_ROOT_TOLERANCE = (1e-12, 1e-9)
# A coefficient's relative error. It is tight: a slow mode differs little from two integrators.
_ROUNDING = 8 * np.finfo(float).eps
# Relative size below which a coefficient moves no root off z = −1. Nothing important lies near it.
_NEGLIGIBLE = 1e-11
# Rounding may hide poles up to these shares of the sample rate: without a warning, and at most.
_HIDDEN_WARNING, _HIDDEN_ERROR = 2e-5, 1e-3
# Data cannot show which way the phase turns at an undamped pole.
_MIN_DAMPING = 1e-6


def rate_for(sample_time: float) -> float:
    """The sample rate in Hz of a system with this `dt` in seconds."""
    if sample_time is True:
        raise InputError("The discrete-time system has no sample time; set its dt in seconds.")
    # 1/(1/48000) need not be 48000.
    return float(f"{1 / positive('The sample time', sample_time):.14g}")


def from_z_roots(zeros: ArrayLike, poles: ArrayLike, gain: float, rate: float) -> StatedBlock:
    """gain · Π(z − zero) / Π(z − pole) at `rate` Hz."""
    given = Block(zeros, poles, gain)
    scale = 2 * positive("sample_rate", rate)
    _require_causal(given.relative_degree)
    # z − root = (1 + root)(s − scale·(root − 1)/(root + 1)) / (scale − s)
    delays = given.relative_degree
    block = Block([scale] * delays, gain=given.gain * (-1) ** delays)
    for roots, power in ((given.zeros, 1), (given.poles, -1)):
        for point in (1, -1, 0):
            roots = _with_repeated_root(roots, point)
        finite = roots[roots != -1]
        factor = np.prod(1 + finite).real * (2 * scale) ** (roots.size - finite.size)
        block *= Block(scale * (finite - 1) / (finite + 1), gain=factor) ** power
    return StatedBlock(block, rate)


def from_z_polynomials(numerator: ArrayLike, denominator: ArrayLike, rate: float) -> StatedBlock:
    """The ratio of two polynomials in z, highest power first, at `rate` Hz."""
    scale = 2 * positive("sample_rate", rate)
    given = [np.trim_zeros(np.array(c, float, ndmin=1), "f") for c in (numerator, denominator)]
    if max(c.size for c in given) > MAX_DEGREE + 1:
        raise InputError(f"The degree in z is above the limit of {MAX_DEGREE}; reduce the model.")
    if not all(c.size and np.isfinite(c).all() for c in given):
        return StatedBlock(from_polynomials(*given), rate)
    _require_causal(given[1].size - given[0].size)
    num, den = (np.trim_zeros(c, "b") for c in given)
    num_in_w, _ = _in_w(num)
    den_in_w, hidden_below = _in_w(den)
    in_w = from_polynomials(num_in_w, den_in_w)
    # Each polynomial leaves a factor 1/(1 − w) for each degree, and z is (1 + w)/(1 − w).
    advances = (given[0].size - num.size) - (given[1].size - den.size)
    in_w *= Block([-1]) ** advances * Block([1], gain=-1) ** (given[1].size - given[0].size)
    gain = in_w.gain * scale**in_w.relative_degree
    block = Block(in_w.zeros * scale, in_w.poles * scale, gain)
    return StatedBlock(block, rate, _hidden_pole_warnings(hidden_below / np.pi, rate))


def from_z_state_space(
    a: ArrayLike, b: ArrayLike, c: ArrayLike, d: float, rate: float
) -> StatedBlock:
    """C(zI − A)⁻¹B + D at `rate` Hz."""
    block = from_state_space(a, b, c, d, origin=1)
    return from_z_roots(block.zeros + 1, block.poles + 1, block.gain, rate)


def from_sections(sections: ArrayLike, rate: float) -> StatedBlock:
    """Second-order sections in rows of b0 b1 b2 a0 a1 a2, as SciPy and MATLAB have them."""
    rows = np.array(sections, object, ndmin=2)
    if (
        rows.ndim != 2
        or rows.shape[1] != 6
        or 2 * len(rows) > MAX_DEGREE
        or any(np.ndim(cell) for cell in rows.flat)
    ):
        raise InputError(
            f"sos must have up to {MAX_DEGREE // 2} rows of six numbers: [b0, b1, b2, a0, a1, a2]."
        )
    blocks = (from_z_polynomials(row[:3], row[3:], rate) for row in rows)
    return StatedBlock(math.prod(blocks, start=Block()), rate)


def with_delay_in_z(block: Block) -> Block:
    """A discrete controller with its delay as poles at z = 0, so that it is exported with them."""
    if not (isinstance(block, StatedBlock) and block.sample_rate and block.delay):
        return block
    samples, rate = round(block.delay * block.sample_rate), block.sample_rate
    if samples > MAX_DEGREE:
        raise InputError(f"Its delay is {samples} samples; give so long a one as the loop's delay.")
    undelayed = Block(block.zeros, block.poles, block.gain)
    return StatedBlock(undelayed * from_z_roots([], [0] * samples, 1, rate), rate, block.cautions)


def as_measured(block: StatedBlock) -> Measured:
    """A discrete plant's response, up to its Nyquist frequency and no further."""
    assert block.sample_rate is not None
    rate, nyquist = block.sample_rate, block.sample_rate / 2
    undamped = abs(damping(block.poles)) < _MIN_DAMPING
    poles = block.poles.copy()
    poles.real[undamped] = -_MIN_DAMPING * abs(poles[undamped])
    # Below its slowest root the plant is a plain power of s, as a measurement is taken to be.
    corners = abs(block.roots[block.roots != 0]) / (2 * np.pi)
    low, high = min(1e-6 * nyquist, corners.min(initial=np.inf) / 100), 0.999 * nyquist
    sharp = (
        np.arctan(np.pi * around_roots(poles[abs(damping(poles)) < 0.002]) / rate) * rate / np.pi
    )
    hz = merged(low, high, log_grid(low, high, 4.6e-4), sharp)
    return Measured(
        hz,
        Block(block.zeros, poles, block.gain).at(unwarped(hz, rate))
        * Block(delay=block.delay).at(hz),
        unstable_poles=int(np.sum(poles.real > 0)),
        notes=[f"A discrete-time model, evaluated up to its Nyquist frequency, {nyquist:g} Hz."],
        warnings=block.cautions,
    )


def unwarped(hz: Floats, rate: float) -> Floats:
    """The frequencies at which the block has the response that the discrete system has at `hz`."""
    return np.tan(np.pi * hz / rate) * rate / np.pi


def _require_causal(relative_degree: int) -> None:
    if relative_degree < 0:
        raise InputError(
            "The discrete system is not causal: its numerator has the higher "
            "degree in z. Check the order of the coefficients, or divide by z."
        )


def _with_repeated_root(roots: Complexes, point: float) -> Complexes:
    """`roots`, with the largest group that is a repeated root at `point` put back there."""
    nearest_first = roots[np.argsort(abs(roots - point))]
    for count in range(int(np.sum(abs(roots - point) < 0.1)), 0, -1):
        group, others = nearest_first[:count], nearest_first[count:]
        with np.errstate(all="ignore"):
            explained = _ROUNDING * np.prod(1 + abs(roots)) / np.prod(abs(others - point))
            # Other roots close by move the group's sum more than its product.
            explained *= (1 + np.sum(1 / abs(others - point))) ** np.arange(count - 1, -1, -1)
        if np.all(abs(np.poly(group - point)[1:]) < np.clip(explained, *_REPEATED_ROOT_TOLERANCE)):
            return np.concatenate([np.full(count, point), others])
    return roots


def _in_w(polynomial: Floats) -> tuple[Floats, float]:
    """(1 − w)ⁿ p(z) in powers of w, and the |w| below which rounding hides what its roots are."""
    rows, power = np.ones((1, 1), object), np.ones(1, object)
    for _ in polynomial[1:]:
        power = np.convolve(power, np.array([-1, 1], object))
        rows = np.array([*(np.convolve(row, np.array([1, 1], object)) for row in rows), power])
    # In fractions, since the slow roots are in the last few digits of the coefficients.
    exact = (np.array([Fraction(c) for c in polynomial]) @ rows).astype(float)
    uncertainty = _ROUNDING * abs(polynomial) @ abs(rows).astype(float)
    last = np.flatnonzero(abs(exact) > uncertainty)[-1]
    first = np.flatnonzero(abs(exact) > _NEGLIGIBLE * abs(exact).max())[0]
    exact[:first] = exact[last + 1 :] = 0
    at_origin = exact.size - 1 - last
    return exact, float(uncertainty[-1] / abs(exact[last])) ** (1 / at_origin) if at_origin else 0.0


def _hidden_pole_warnings(share: float, rate: float) -> list[str]:
    """Any warning that rounding hides the poles below `share` of the rate; an error if too high."""
    fault = (
        f"Rounding in the discrete polynomials hides their poles below about {share * rate:.2g} Hz"
    )
    remedy = "Discretise the model in state space, or give it in continuous time or in sections."
    if share > _HIDDEN_ERROR:
        raise InputError(f"{fault}. {remedy}")
    return [f"{fault}; they are taken for integrators. {remedy}"] if share > _HIDDEN_WARNING else []
