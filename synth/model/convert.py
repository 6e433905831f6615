"""Blocks and plants from what users have at hand: text, numbers, arrays, python-control objects.

python-control objects are known by their attributes, so that nobody pays for importing it here.
"""

import numbers
from typing import Any

import numpy as np

from synth.errors import InputError
from synth.model.block import Block, from_polynomials
from synth.model.expression import parse
from synth.model.measured import Measured

Plant = Block | Measured


def as_block(value: Any, role: str) -> Block:
    """`value` as a continuous-time block; `role` names it in errors."""
    block = as_plant(value, role)
    if isinstance(block, Measured):
        raise InputError(
            f"{role} must be a continuous-time model; only a plant may be discrete or measured."
        )
    return block


def as_plant(value: Any, role: str) -> Plant:
    """`value` as a block, or as a measurement if it is data or a discrete-time system."""
    try:
        if isinstance(value, Plant):
            return value
        if isinstance(value, str):
            return parse(value)
        if isinstance(value, numbers.Real):
            return Block(gain=float(value))
        if is_array_pair(value):
            return Measured(*value)
        if hasattr(value, "ninputs"):
            return _from_control(value)
    except InputError as error:
        raise InputError(f"{role}: {error}") from None
    raise InputError(
        f"{role} is a {type(value).__name__}; give an expression in s, a python-control system, "
        "or a pair of arrays (frequency_hz, response)."
    )


def is_array_pair(value: Any) -> bool:
    """Whether `value` is (frequency_hz, response), as opposed to a list of two plants."""
    return (
        isinstance(value, tuple | list)
        and len(value) == 2
        and not isinstance(value[0], str)
        and hasattr(value[0], "__len__")
        and isinstance(next(iter(value[0]), None), numbers.Number)
    )


def _from_control(system: Any) -> Plant:
    if (system.noutputs, system.ninputs) != (1, 1):
        raise InputError(
            f"The system has {system.noutputs} outputs and {system.ninputs} inputs; "
            "choose one channel, as in system[output, input]."
        )
    if hasattr(system, "frdata"):
        return Measured(system.omega / (2 * np.pi), system.frdata[0, 0])
    if hasattr(system, "A"):
        block = from_state_space(system.A, system.B[:, 0], system.C[0], float(system.D[0, 0]))
    elif hasattr(system, "den"):
        numerator, denominator = system.num[0][0], system.den[0][0]
        if denominator.dtype.kind == "i" and _may_have_overflowed(numerator, denominator):
            raise InputError(
                "The transfer function's integer coefficients are so large that they may have "
                "overflowed; build it from floats (1500.0, not 1500)."
            )
        block = from_polynomials(numerator, denominator)
    else:
        raise InputError("The system is not linear; give its linearisation.")
    return _sampled(block, system.dt) if system.dt else block


def _may_have_overflowed(*polynomials: np.ndarray) -> bool:
    return max(abs(coefficients.astype(float)).max() for coefficients in polynomials) > 2.0**53


def _sampled(block: Block, sample_time: float | bool) -> Measured:
    """A discrete-time system's response, up to its Nyquist frequency and no further."""
    if sample_time is True:
        raise InputError("The discrete-time system has no sample time; set its dt in seconds.")
    nyquist = 0.5 / sample_time
    hz = np.geomspace(1e-6 * nyquist, 0.999 * nyquist, 30_000)
    return Measured(
        hz,
        block(np.exp(2j * np.pi * hz * sample_time)),
        # Rounding splits a double integrator by the square root of the precision.
        unstable_poles=int(np.sum(abs(block.poles) > 1 + 1e-6)),
        notes=[f"A discrete-time model, evaluated up to its Nyquist frequency, {nyquist:g} Hz."],
    )


def from_state_space(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: float) -> Block:
    """C(sI − A)⁻¹B + D, without the false zeros that a detour through polynomials invents."""
    a, b, c = (np.array(matrix, float) for matrix in (a, b, c))
    if not all(np.isfinite(matrix).all() for matrix in (a, b, c)):
        raise InputError("The state-space matrices are not finite; check them.")
    if a.shape[0] > 1:
        from scipy.linalg import matrix_balance

        a, (scale, _) = matrix_balance(a, permute=False, separate=True)
        b, c = b / scale, c * scale
    poles = np.linalg.eigvals(a)
    gain = 1.0
    while d == 0:
        if not (b.any() and c.any()):
            return Block(gain=0)
        # Turn the input onto the first state; that state then drives the others, one order down.
        rotation, triangle = np.linalg.qr(b[:, None], mode="complete")
        a, c = rotation.T @ a @ rotation, c @ rotation
        gain *= triangle[0, 0]
        d = float(c[0]) if abs(c[0]) > 1e-11 * np.linalg.norm(c) else 0.0
        a, b, c = a[1:, 1:], a[1:, 0], c[1:]
    return Block(np.linalg.eigvals(a - np.outer(b, c) / d), poles, gain * d)
