"""Numbers as users write them: plain, as an expression, as a percentage, in dB, or in pairs."""

import math
import re
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from synth.arrays import Floats
from synth.errors import InputError, is_finite, positive
from synth.linear.expression import parse

Points = tuple[tuple[float, float], ...]

MaybeNone: TypeAlias = Any
"""As in typeshed: `X | MaybeNone` is an X that is None so rarely that callers need not check."""

NEPERS_PER_DB = math.log(10) / 20
_DECIBELS = re.compile(r"\s*([+-]?\d{1,3}(?:[.,]\d*)?)\s*dB\s*", re.IGNORECASE)


def number(value: object) -> float:
    """A number, also from text such as "2*pi*80"."""
    if isinstance(value, str):
        block = parse(value)
        if block.roots.size or block.delay:
            raise InputError("Give a plain number here, without s.")
        return block.gain
    if is_finite(value):
        return float(value)
    raise InputError(f"Give one finite number here, not {str(value)[:40]}.")


def fraction(value: object) -> float:
    """A number, also from text such as "15 %"."""
    if isinstance(value, str) and value.strip().endswith("%"):
        return number(value.strip()[:-1].replace(",", ".")) / 100
    return number(value)


def from_decibels(value: Any) -> Any:
    """The factor that a text such as "6 dB" stands for. Any other value is returned as it is."""
    if not (isinstance(value, str) and (found := _DECIBELS.fullmatch(value))):
        return value
    return 10 ** (float(found[1].replace(",", ".")) / 20)


def gain(value: object) -> float:
    """A number, also from text such as "6 dB"."""
    return number(from_decibels(value))


def as_text(value: object) -> str:
    return "" if value is None else str(value)


def rising_points(name: str, given: ArrayLike) -> Points:
    """Pairs of a frequency and a positive value, by rising frequency."""
    rows = np.asarray(given, object)
    if rows.ndim != 2 or rows.shape[1] != 2 or not rows.size:
        raise InputError(
            f"{name} must be a list of [Hz, value] pairs, as in [[1, 0.1], [30, 0.2]]."
        )
    points = tuple((positive(name, hz), positive(name, value)) for hz, value in rows)
    if np.any(np.diff([hz for hz, _ in points]) <= 0):
        raise InputError(f"{name} has frequencies out of order; list them strictly rising.")
    return points


def harmonic_arguments(frequency_hz: ArrayLike, n: ArrayLike) -> tuple[Floats, np.ndarray]:
    """The arguments of a describing function, as arrays that broadcast."""
    try:
        hz, orders = np.asarray(frequency_hz, float), np.asarray(n, float)
        np.broadcast_shapes(hz.shape, orders.shape)
        if np.isfinite(hz).all() and np.all((orders >= 1) & (orders % 1 == 0)):
            return hz, np.asarray(n)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(
        "Give finite frequencies in Hz and whole harmonics n from 1, so that they broadcast."
    )


def rounded_up(value: float, digits: int = 3) -> float:
    """`value` rounded up to `digits` significant digits, so that a printed minimum is enough."""
    unit = 10.0 ** (math.floor(math.log10(value)) - digits + 1)
    return float(f"{math.ceil(value / unit) * unit:.{digits}g}")
