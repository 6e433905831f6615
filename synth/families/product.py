"""Filters that are products of first- and second-order factors, with analytic gradients.

With positive corners and dampings every root is in the left half-plane, so these are stable and
minimum-phase by construction.
"""

import math
from abc import abstractmethod
from functools import cache
from typing import NamedTuple

import numpy as np

from synth.arrays import Complexes, Floats
from synth.families.family import Tunable
from synth.linear.block import Block
from synth.loop.spec import Room

MAX_ORDER = 12


class Polynomial(NamedTuple):
    """1 + s/ω or 1 + 2ζs/ω + s²/ω², to the power `sign`. The other fields index the values."""

    sign: int
    corner: int
    damping: int | None = None


class ProductFamily(Tunable):
    @abstractmethod
    def factors(self, count: int) -> list[Polynomial]:
        """The factors of the filter with `count` parameters."""

    def build(self, values: Floats) -> Block:
        roots: dict[int, list[complex]] = {1: [], -1: []}
        for sign, corner, damping in self.factors(values.size):
            omega = 2 * np.pi * values[corner]
            if damping is None:
                roots[sign].append(-omega)
            else:
                fast = values[damping] + np.sqrt(complex(values[damping] ** 2 - 1))
                roots[sign] += [
                    -omega * fast,
                    -omega * (fast.conjugate() if fast.imag else 1 / fast),
                ]
        gain = math.prod(abs(pole / zero) for zero, pole in zip(roots[1], roots[-1], strict=True))
        return Block(roots[1], roots[-1], gain)

    def log_gain(self, values: Floats, hz: Floats) -> tuple[Floats, Floats]:
        # Each factor's |·|² is (1 − u)² + 4ζ²u or 1 + u, with u = (f/corner)².
        signs, corners, dampings, is_pair, by_real, by_imaginary = _layout(self, values.size)
        u = np.outer(values[corners] ** -2, hz * hz)
        quadratic = is_pair * u
        real = 1 - quadratic
        imaginary = np.where(is_pair, 4 * values[dampings, None] ** 2, 1) * u
        size = real * real + imaginary
        imaginary /= size
        derivatives = by_real @ (quadratic * real / size) + by_imaginary @ imaginary
        return signs @ np.log(size), derivatives.T

    def phase(self, values: Floats, hz: Floats) -> tuple[Floats, Floats]:
        """The phase at `hz` in radians, 0 at 0 Hz, and its derivatives by ln(values)."""
        # Each factor is 1 − v² + 2jζv or 1 + jv, with v = f/corner.
        signs, corners, dampings, is_pair, by_real, by_imaginary = _layout(self, values.size)
        v = np.outer(1 / values[corners], hz)
        quadratic = is_pair * v * v
        real, imaginary = 1 - quadratic, np.where(is_pair, 2 * values[dampings, None], 1) * v
        scaled = imaginary / (real * real + imaginary * imaginary)
        derivatives = (by_imaginary @ (real * scaled) - by_real @ (quadratic * scaled)) / 2
        return signs @ np.arctan2(imaginary, real), derivatives.T

    def room_violation(self, values: Floats, room: Room) -> tuple[Floats, Floats]:
        """How far the roots are outside the room, where positive, and the derivatives."""
        # The bounds keep ω in the room. Two real roots stay in it while ζ ≤ cosh ln(ω/nearer edge).
        _, corners, dampings, is_pair, *_ = _layout(self, values.size)
        pairs = list(zip(corners[is_pair[:, 0]], dampings[is_pair[:, 0]], strict=True))
        excess, derivatives = np.zeros(len(pairs)), np.zeros((len(pairs), values.size))
        for row, (corner, damping) in enumerate(pairs):
            to_low, to_high = values[corner] / room.lowest_hz, values[corner] / room.highest_hz
            distance = math.log(to_low if to_low * to_high < 1 else to_high)
            excess[row] = math.log(values[damping] / math.cosh(distance))
            derivatives[row, corner], derivatives[row, damping] = -math.tanh(distance), 1
        return excess, derivatives


@cache
def _layout(family: ProductFamily, count: int) -> tuple[np.ndarray, ...]:
    """The factors as arrays, and matrices that map their two derivative terms to the values."""
    factors = family.factors(count)
    signs = np.array([float(factor.sign) for factor in factors])
    corners = np.array([factor.corner for factor in factors])
    dampings = np.array([factor.damping or 0 for factor in factors])
    is_pair = np.array([factor.damping is not None for factor in factors])
    at_corner, at_damping = np.eye(count)[:, corners], np.eye(count)[:, dampings] * is_pair
    by_real, by_imaginary = 4 * signs * at_corner, 2 * signs * (at_damping - at_corner)
    return signs, corners, dampings, is_pair[:, None], by_real, by_imaginary


def corner_bounds(room: Room) -> tuple[float, float]:
    return room.lowest_hz, room.highest_hz


def damping_bounds(room: Room) -> tuple[float, float]:
    return room.min_damping, math.cosh(math.log(room.highest_hz / room.lowest_hz) / 2)


def grouped(roots: Complexes) -> tuple[list[tuple[float, float]], list[float]]:
    """Roots as second-order factors (Hz, ζ) by frequency, and the Hz of one that is left over.

    The real roots that lie closest are joined, since the search may turn them into a complex pair.
    """
    upper = roots[roots.imag > 0]
    pairs = [(abs(root) / (2 * np.pi), abs(root.real) / abs(root)) for root in upper]
    real = sorted(abs(roots[roots.imag == 0]) / (2 * np.pi))
    while len(real) > 1:
        first = int(np.diff(np.log(real)).argmin())
        low, high = real.pop(first), real.pop(first)
        pairs.append((math.sqrt(low * high), (low + high) / (2 * math.sqrt(low * high))))
    return sorted(pairs), real
