"""The named sections that an expression may use. Frequencies are in Hz."""

from collections.abc import Callable

import numpy as np

from synth.errors import InputError, positive
from synth.linear.block import Block, from_polynomials

S = Block(zeros=[0])
NOTCH_BY_DAMPING = "notch(f, zero_damping=…, pole_damping=…)"
PARALLEL_PID = "pid(kp=…, ki=…, kd=…, ft=…)"

# An inverse notch against a disturbance is seldom higher.
_UNLIKELY_PEAK_DB = 20


def _first_order(name: str, hz: float) -> Block:
    return 1 + S / (2 * np.pi * positive(name, hz))


def _second_order(hz: float, damping: float) -> Block:
    omega = 2 * np.pi * positive("f", hz)
    return from_polynomials([1 / omega / omega, 2 * positive("damping", damping) / omega, 1], [1])


def pid(
    kp: float,
    fi: float | None = None,
    fd: float | None = None,
    ft: float | None = None,
    *,
    ki: float | None = None,
    kd: float | None = None,
) -> Block:
    """kp (1 + ωi/s)(1 + s/ωd)/(1 + s/ωt), the paper's series form; a factor may be left out.

    With `ki` or `kd` it is the parallel form, kp + ki/s + kd·s/(1 + s/ωt).
    """
    if ki is not None or kd is not None:
        if fi is not None or fd is not None:
            raise InputError(f"A pid is either pid(kp, fi, fd, ft) or {PARALLEL_PID}.")
        return _parallel_pid(kp, ki, kd, ft)
    block = Block(gain=kp)
    if fi is not None:
        block *= 1 + 2 * np.pi * positive("fi", fi) / S
    if fd is not None:
        block *= _first_order("fd", fd)
    if ft is not None:
        block /= _first_order("ft", ft)
    return block


def _parallel_pid(kp: float, ki: float | None, kd: float | None, ft: float | None) -> Block:
    if kd is None and ft is not None:
        raise InputError("ft filters the derivative, and there is no kd; multiply by lowpass(f).")
    derivative = kd * S / (1 if ft is None else _first_order("ft", ft)) if kd else 0
    return Block(gain=kp) + (ki / S if ki else 0) + derivative


def lowpass(f: float, damping: float | None = None) -> Block:
    """A low-pass filter of first order, or of second order if a damping is given."""
    return 1 / (_first_order("f", f) if damping is None else _second_order(f, damping))


def highpass(f: float, damping: float | None = None) -> Block:
    """A high-pass filter of first order, or of second order if a damping is given."""
    poles = lowpass(f, damping).poles
    return Block(np.zeros(poles.size), poles)


def leadlag(fz: float, fp: float) -> Block:
    """(1 + s/ωz)/(1 + s/ωp)."""
    return _first_order("fz", fz) / _first_order("fp", fp)


def notch(
    f: float,
    q1: float | None = None,
    q2: float | None = None,
    *,
    zero_damping: float | None = None,
    pole_damping: float | None = None,
) -> Block:
    """The paper's notch, with gain q2/q1 = zero_damping/pole_damping at `f`."""
    if zero_damping is None and pole_damping is None and None not in (q1, q2):
        zero_damping, pole_damping = 0.5 / positive("q1", q1), 0.5 / positive("q2", q2)
    elif zero_damping is None or pole_damping is None or (q1, q2) != (None, None):
        raise InputError(f"A notch is either notch(f, q1, q2) or {NOTCH_BY_DAMPING}.")
    num, den = (_second_order(f, damping) for damping in (zero_damping, pole_damping))
    return num / den


def notch_warnings(f: float, q1: float, q2: float) -> list[str]:
    """A warning if `q1` and `q2` look like dampings or like two Qs in the wrong order."""
    peak_db = 20 * np.log10(q2 / q1)
    if peak_db <= (0 if q1 < 1 else _UNLIKELY_PEAK_DB):
        return []
    if q1 < 1:
        meant = (
            f"If they are dampings, write notch({f:g}, zero_damping={q1:g}, pole_damping={q2:g})"
        )
    else:
        meant = f"For a notch, write notch({f:g}, {q2:g}, {q1:g})"
    return [
        f"notch({f:g}, {q1:g}, {q2:g}) is a peak of {peak_db:.3g} dB, since its last two numbers "
        f"are Q factors. {meant}; if the peak is meant, notch({f:g}, q1={q1:g}, q2={q2:g})."
    ]


SECTIONS: dict[str, Callable[..., Block]] = {
    section.__name__: section for section in (pid, lowpass, highpass, leadlag, notch)
}
