"""Conversion of text, numbers, arrays and other libraries' systems to blocks and plants.

Systems of python-control and SciPy are recognised by their attributes, to avoid slow imports.
"""

import numbers
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from synth.errors import InputError, naming
from synth.linear.block import Block, BlockLike, StatedBlock, as_operand, from_polynomials, rate_of
from synth.linear.discrete import (
    as_measured,
    from_z_polynomials,
    from_z_roots,
    from_z_state_space,
    rate_for,
    with_delay_in_z,
)
from synth.linear.expression import parse
from synth.linear.measured import Measured
from synth.linear.roots import from_state_space

Plant = Block | Measured
PlantLike: TypeAlias = BlockLike | Measured | tuple[ArrayLike, ArrayLike]


def as_block(value: BlockLike, role: str) -> Block:
    """`value` as a block of the controller. `role` names it in errors.

    A discrete system becomes its inverse Tustin transform, which remembers the sample rate.
    """
    block = as_block_or_data(value, role)
    if isinstance(block, Measured):
        raise InputError(
            f"{role} must be a model; only a plant may be measured. "
            'Give polynomials as an expression, such as "tf([1, 2], [1, 3])".'
        )
    with naming(role):
        return with_delay_in_z(block)


@as_operand.register(object)
def _as_continuous_block(value: BlockLike) -> Block:
    """The other operand of a block's arithmetic, which must not be a discrete system."""
    block = as_block(value, "The other operand")
    if rate_of(block):
        raise InputError(
            "A block is continuous and the other operand is discrete; combine discrete systems "
            "with each other first, and give the loop the result."
        )
    return block


def as_plant(value: PlantLike, role: str) -> Plant:
    """`value` as a block, or as a measurement if it is data or a discrete-time system."""
    plant = as_block_or_data(value, role)
    if isinstance(plant, StatedBlock) and plant.sample_rate and plant.gain:
        with naming(role):
            return as_measured(plant)
    return plant


def as_block_or_data(value: PlantLike, role: str) -> Plant:
    """`value` as a block, or as a measurement if it is data."""
    with naming(role):
        plant = _converted(value)
    if plant is None:
        raise InputError(
            f"{role} is a {type(value).__name__}; give an expression in s, a system of "
            "python-control or SciPy, or for a plant a pair of arrays (frequency_hz, response)."
        )
    if isinstance(plant, Block) and plant.delay < 0:
        raise InputError(
            f"{role} has a negative delay, {plant.delay:g} s; give a delay as a time above zero."
        )
    return plant


def is_array_pair(value: Any) -> bool:
    """Whether `value` is (frequency_hz, response), as opposed to a list of two plants."""
    return (
        isinstance(value, tuple | list)
        and len(value) == 2
        and not isinstance(value[0], str)
        and hasattr(value[0], "__len__")
        and getattr(value[0], "ndim", 1) > 0
        and isinstance(next(iter(value[0]), None), numbers.Number)
    )


def _converted(value: Any) -> Plant | None:
    if isinstance(value, Plant):
        return value
    if isinstance(value, str):
        return parse(value)
    if isinstance(value, numbers.Real) or (isinstance(value, np.ndarray) and not value.ndim):
        return Block(gain=value)  # type: ignore[arg-type]
    if is_array_pair(value):
        return Measured(*value)
    if hasattr(value, "ninputs"):
        return _from_control(value)
    return _from_scipy(value) if hasattr(value, "to_zpk") else None


def _from_control(system: Any) -> Plant:
    _require_one_channel(system.noutputs, system.ninputs)
    if hasattr(system, "frdata"):
        return Measured(system.omega / (2 * np.pi), system.frdata[0, 0])
    if hasattr(system, "A"):
        return _from_matrices(system)
    if not hasattr(system, "den"):
        raise InputError("The system is not linear; give its linearisation.")
    numerator, denominator = system.num[0][0], system.den[0][0]
    if any(c.dtype.kind == "i" and abs(c * 1.0).max() > 2.0**53 for c in (numerator, denominator)):
        raise InputError(
            "The transfer function's integer coefficients are so large that they may have "
            "overflowed; build it from floats (1500.0, not 1500)."
        )
    return _from_ratio(numerator, denominator, system.dt)


def _from_scipy(system: Any) -> Block:
    if hasattr(system, "A"):
        _require_one_channel(*system.D.shape)
        return _from_matrices(system)
    if hasattr(system, "den"):
        _require_one_channel(len(np.atleast_2d(system.num)), 1)
        return _from_ratio(system.num, system.den, system.dt)
    _require_one_channel(len(np.atleast_2d(system.zeros)), 1)
    parts = system.zeros, system.poles, np.real_if_close(system.gain).item()
    return from_z_roots(*parts, rate_for(system.dt)) if system.dt else Block(*parts)


def _from_ratio(numerator: ArrayLike, denominator: ArrayLike, dt: float | None) -> Block:
    _require_real(numerator, denominator)
    if dt:
        return from_z_polynomials(np.real(numerator), np.real(denominator), rate_for(dt))
    return from_polynomials(np.real(numerator), np.real(denominator))


def _from_matrices(system: Any) -> Block:
    _require_real(system.A, system.B, system.C, system.D)
    matrices = system.A.real, system.B.real.ravel(), system.C.real.ravel(), system.D.real.item()
    if system.dt:
        return from_z_state_space(*matrices, rate_for(system.dt))
    return from_state_space(*matrices)


def _require_one_channel(outputs: int, inputs: int) -> None:
    if (outputs, inputs) != (1, 1):
        raise InputError(
            f"The system has {outputs} outputs and {inputs} inputs; "
            "choose one channel, as in python-control's system[output, input]."
        )


def _require_real(*arrays: ArrayLike) -> None:
    if any(np.any(abs(np.imag(array)) > 1e-9 * abs(np.real(array))) for array in arrays):
        raise InputError("The system has complex coefficients; give it in a real form.")
