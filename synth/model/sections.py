"""The named sections that an expression may use. Frequencies are in Hz."""

from collections.abc import Callable

import numpy as np

from synth.errors import positive
from synth.model.block import Block, from_polynomials

S = Block(zeros=[0])


def _first_order(name: str, hz: float) -> Block:
    return 1 + S / (2 * np.pi * positive(name, hz))


def _second_order(hz: float, damping: float) -> Block:
    omega = 2 * np.pi * positive("f", hz)
    return from_polynomials([1 / omega / omega, 2 * positive("damping", damping) / omega, 1], [1])


def pid(
    kp: float, fi: float | None = None, fd: float | None = None, ft: float | None = None
) -> Block:
    """kp (1 + ωi/s)(1 + s/ωd)/(1 + s/ωt), the paper's series form; a factor may be left out."""
    block = Block(gain=kp)
    if fi is not None:
        block *= 1 + 2 * np.pi * positive("fi", fi) / S
    if fd is not None:
        block *= _first_order("fd", fd)
    if ft is not None:
        block /= _first_order("ft", ft)
    return block


def lowpass(f: float, damping: float | None = None) -> Block:
    """First order, or second order where a damping is given."""
    return 1 / (_first_order("f", f) if damping is None else _second_order(f, damping))


def highpass(f: float, damping: float | None = None) -> Block:
    """First order, or second order where a damping is given."""
    poles = lowpass(f, damping).poles
    return Block(np.zeros(poles.size), poles)


def leadlag(fz: float, fp: float) -> Block:
    """(1 + s/ωz)/(1 + s/ωp)."""
    return _first_order("fz", fz) / _first_order("fp", fp)


def notch(f: float, q1: float, q2: float) -> Block:
    """The paper's notch, with gain q2/q1 at `f`."""
    return _second_order(f, 0.5 / positive("q1", q1)) / _second_order(f, 0.5 / positive("q2", q2))


SECTIONS: dict[str, Callable[..., Block]] = {
    section.__name__: section for section in (pid, lowpass, highpass, leadlag, notch)
}
