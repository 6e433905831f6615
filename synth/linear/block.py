"""Linear blocks, kept as roots so that high orders stay accurate, with an exact delay."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import singledispatch
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from synth.arrays import Complexes
from synth.errors import InputError, finite, positive

if TYPE_CHECKING:
    import control

_MAX_ROOTS = 1000


class LinearSystem(Protocol):
    """A system of python-control or of SciPy. Only `dt` has the same name in both."""

    @property
    def dt(self) -> float | None: ...


@dataclass(frozen=True, eq=False, init=False)
class Block:
    """gain · Π(s − zero) / Π(s − pole) · exp(−delay · s), with roots in rad/s and delay in s.

    Blocks combine with each other, numbers, expressions and continuous systems by ``+ - * / **``.

    Examples
    --------
    >>> s = Block(zeros=[0])
    >>> lead = (1 + s / 10) / (1 + s / 40)
    >>> lead.zeros.real, lead.poles.real, lead.gain
    (array([-10.]), array([-40.]), 4.0)
    """

    zeros: Complexes
    poles: Complexes
    gain: float
    delay: float

    def __init__(
        self, zeros: ArrayLike = (), poles: ArrayLike = (), gain: float = 1.0, delay: float = 0.0
    ) -> None:
        for name, given in (("zeros", zeros), ("poles", poles)):
            try:
                roots = np.array(given, complex).ravel()
            except (TypeError, ValueError, OverflowError):
                raise InputError(f"A block's {name} must be a list of numbers, in rad/s.") from None
            if not np.isfinite(roots).all():
                raise InputError(f"A block's {name} are not finite; check its coefficients.")
            if roots.imag.any() and not _conjugate_closed(roots):
                raise InputError(f"A block's complex {name} must come in conjugate pairs.")
            object.__setattr__(self, name, roots)
        for name, number in (("gain", gain), ("delay", delay)):
            object.__setattr__(self, name, _real(name, number))

    def __call__(self, s: ArrayLike) -> Complexes:
        """The value at `s` in rad/s."""
        s = np.asarray(s, complex)
        value = np.full(s.shape, self.gain, complex)
        # Zeros and poles alternate, so that no partial product overflows.
        for index in range(max(self.zeros.size, self.poles.size)):
            if index < self.zeros.size:
                value *= s - self.zeros[index]
            if index < self.poles.size:
                value /= s - self.poles[index]
        return value * np.exp(-self.delay * s) if self.delay else value

    def at(self, frequency_hz: ArrayLike) -> Complexes:
        """The response at frequencies in Hz."""
        return self(2j * np.pi * np.asarray(frequency_hz, float))

    @property
    def roots(self) -> Complexes:
        """The zeros, then the poles."""
        return np.concatenate([self.zeros, self.poles])

    @property
    def relative_degree(self) -> int:
        """How many more poles than zeros there are."""
        return self.poles.size - self.zeros.size

    def to_control(self) -> "control.TransferFunction":
        """The block as a python-control transfer function."""
        import control

        if self.delay:
            raise InputError(
                "python-control has no delay; convert Block(zeros, poles, gain) without it "
                "and multiply by control.pade."
            )
        return control.tf(self.gain * _polynomial(self.zeros), _polynomial(self.poles))

    def __mul__(self, other: "BlockLike") -> "Block":
        other = as_operand(other)
        if self.gain == 0 or other.gain == 0:
            return Block(gain=0)
        if self.gain * other.gain == 0:
            raise InputError("A block's gain is too small to represent; rescale its units.")
        zeros = np.concatenate([self.zeros, other.zeros])
        poles = np.concatenate([self.poles, other.poles])
        # An unstable pair stays: it is a hidden mode that the stability check must count.
        _, kept_zeros, kept_poles = _split_common(zeros[zeros.real <= 0], poles[poles.real <= 0])
        return Block(
            np.concatenate([kept_zeros, zeros[zeros.real > 0]]),
            np.concatenate([kept_poles, poles[poles.real > 0]]),
            self.gain * other.gain,
            self.delay + other.delay,
        )

    def __add__(self, other: "BlockLike") -> "Block":
        other = as_operand(other)
        if self.gain == 0 or other.gain == 0:
            return self if self.gain else other
        if not np.isclose(self.delay, other.delay, rtol=1e-12, atol=0):
            raise InputError(
                "Terms with different delays cannot be added; factor the delay out, "
                "or give the response as measured data."
            )
        shared_poles, own_poles, other_poles = _split_common(self.poles, other.poles)
        shared_zeros, own_zeros, other_zeros = _split_common(self.zeros, other.zeros)
        first = self.gain * _polynomial(np.concatenate([own_zeros, other_poles]))
        second = other.gain * _polynomial(np.concatenate([other_zeros, own_poles]))
        numerator = np.polyadd(first, second)
        numerator[abs(numerator) < 1e-13 * np.polyadd(abs(first), abs(second))] = 0
        poles = np.concatenate([shared_poles, own_poles, other_poles])
        return from_polynomials(numerator, [1]) * Block(shared_zeros, poles, 1, self.delay)

    def __pow__(self, power: float) -> "Block":
        if not finite("The power", power).is_integer():
            if self.roots.size or self.gain < 0:
                raise InputError(f"The power {power:g} is not whole; use a rational approximation.")
        elif abs(power) * self.roots.size > _MAX_ROOTS:
            raise InputError(f"The power {power:g} gives over {_MAX_ROOTS} roots; reduce it.")
        if power < 0 and self.gain == 0:
            raise InputError("Division by zero; check the denominators.")
        zeros, poles = (self.zeros, self.poles) if power > 0 else (self.poles, self.zeros)
        with np.errstate(over="ignore", under="ignore"):
            gain = float(np.float64(self.gain) ** power)
        if gain == 0 and self.gain != 0:
            raise InputError("A block's gain is too small to represent; rescale its units.")
        times = int(abs(power)) if self.roots.size else 0
        return Block(zeros.repeat(times), poles.repeat(times), gain, self.delay * power)

    def __neg__(self) -> "Block":
        return self * -1

    def __sub__(self, other: "BlockLike") -> "Block":
        return self + -as_operand(other)

    def __rsub__(self, other: "BlockLike") -> "Block":
        return -self + other

    def __truediv__(self, other: "BlockLike") -> "Block":
        return self * as_operand(other) ** -1

    def __rtruediv__(self, other: "BlockLike") -> "Block":
        return self**-1 * other

    __radd__ = __add__
    __rmul__ = __mul__


BlockLike: TypeAlias = Block | str | float | LinearSystem
"""What may be given as a block."""


@dataclass(frozen=True, eq=False, init=False)
class StatedBlock(Block):
    """A block with the sample rate and the cautions that come from how the user gave it.

    With a `sample_rate` it stands for the discrete system that Tustin's rule makes of it at that
    rate. The `cautions` question whether it is what was meant.
    """

    sample_rate: float | None
    cautions: tuple[str, ...]

    def __init__(
        self, block: Block, sample_rate: float | None = None, cautions: Iterable[str] = ()
    ) -> None:
        super().__init__(block.zeros, block.poles, block.gain, block.delay)
        rate = positive("sample_rate", sample_rate) if sample_rate else sample_rate
        object.__setattr__(self, "sample_rate", rate)
        object.__setattr__(self, "cautions", tuple(map(str, cautions)))


def adjusted(block: Block, *, gain: float = 1.0, delay: float = 0.0) -> Block:
    """A copy with `gain` multiplied and `delay` added. It keeps any sample rate and cautions."""
    product = Block(block.zeros, block.poles, block.gain * gain, block.delay + delay)
    if isinstance(block, StatedBlock):
        return StatedBlock(product, block.sample_rate, block.cautions)
    return product


def without_delay(block: Block) -> Block:
    return Block(block.zeros, block.poles, block.gain)


def cautions_about(block: object) -> tuple[str, ...]:
    """The cautions that a block may not be what the user meant."""
    return block.cautions if isinstance(block, StatedBlock) else ()


def rate_of(block: object) -> float | None:
    """The sample rate of a block that was given in discrete time."""
    return block.sample_rate if isinstance(block, StatedBlock) else None


def from_polynomials(numerator: ArrayLike, denominator: ArrayLike) -> Block:
    """The block with these coefficients, highest power first."""
    top, bottom = (
        np.trim_zeros(np.array(c, float, ndmin=1), "f") for c in (numerator, denominator)
    )
    if bottom.size == 0:
        raise InputError("Division by zero; check the denominators.")
    if top.size == 0:
        return Block(gain=0)
    with np.errstate(all="ignore"):
        if not (np.isfinite(top / top[0]).all() and np.isfinite(bottom / bottom[0]).all()):
            raise InputError("A polynomial's coefficients overflow; write it as a product.")
        return Block(np.roots(top), np.roots(bottom), top[0] / bottom[0])


def normalised(filter: Block) -> Block:
    """A stable, minimum-phase, biproper filter with its gain set so that F(0) = 1."""
    return Block(filter.zeros, filter.poles, math.prod(abs(filter.poles) / abs(filter.zeros)))


def highest_corner_hz(blocks: Iterable[Block]) -> float:
    """The frequency of the fastest zero or pole in any of the blocks; 0 if they have none."""
    return float(max(abs(block.roots).max(initial=0) for block in blocks) / (2 * np.pi))


def damping(roots: Complexes) -> np.ndarray:
    """ζ of each root: 1 on the negative real axis, 0 or less where it is not stable."""
    return -roots.real / np.maximum(abs(roots), 1e-300)


def _real(name: str, value: Any) -> float:
    try:
        number = math.nan if np.iscomplexobj(value) or np.ndim(value) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"A block's {name} is not finite and real; check its coefficients.")
    return number


@singledispatch
def as_operand(value: object) -> Block:
    """The other operand of a sum or product as a block. `convert` adds text and systems."""
    raise NotImplementedError


as_operand.register(Block, lambda block: block)
as_operand.register(int | float, lambda number: Block(gain=number))


def _polynomial(roots: Complexes) -> np.ndarray:
    return np.atleast_1d(np.poly(roots).real)


def _conjugate_closed(roots: Complexes) -> bool:
    conjugates = abs(roots[:, None] - roots.conj()) <= 1e-8 * abs(roots)
    duplicates = abs(roots[:, None] - roots) <= 1e-8 * abs(roots)
    return bool(np.all(conjugates.sum(axis=0) == duplicates.sum(axis=0)))


def _split_common(first: Complexes, second: Complexes) -> tuple[Complexes, Complexes, Complexes]:
    """The roots in both, those only in `first`, and those only in `second`."""
    in_both = np.zeros(first.size, bool)
    unmatched = np.ones(second.size, bool)
    for index, root in enumerate(first):
        matches = np.flatnonzero(unmatched & (abs(second - root) <= 1e-13 * abs(root)))
        if matches.size:
            in_both[index], unmatched[matches[0]] = True, False
    return first[in_both], first[~in_both], second[unmatched]
