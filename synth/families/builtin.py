"""The notch, lead/lag and free-form families."""

import numpy as np

from synth.arrays import Floats
from synth.families.family import Tunable
from synth.families.product import (
    MAX_ORDER,
    Polynomial,
    ProductFamily,
    corner_bounds,
    damping_bounds,
    grouped,
)
from synth.linear.block import Block
from synth.loop.spec import Room


class Notch(ProductFamily):
    """The paper's sections: a zero pair and a pole pair at one frequency, with Q = 1/(2ζ).

    A section whose zeros are damped more than its poles is an anti-notch.
    """

    name = "notch"
    orders = tuple(range(2, MAX_ORDER + 1, 2))
    restart_orders = (4,)

    def bounds(self, order: int, room: Room) -> dict[str, tuple[float, float]]:
        section = {
            "f": corner_bounds(room),
            "zero_damping": damping_bounds(room),
            "pole_damping": damping_bounds(room),
        }
        return _numbered(section, order // 2)

    def factors(self, count: int) -> list[Polynomial]:
        return [
            factor
            for first in range(0, count, 3)
            for factor in (Polynomial(1, first, first + 1), Polynomial(-1, first, first + 2))
        ]

    def nearest(self, filter: Block) -> Floats:
        sections = zip(grouped(filter.zeros)[0], grouped(filter.poles)[0], strict=True)
        return np.ravel([(np.sqrt(zero[0] * pole[0]), zero[1], pole[1]) for zero, pole in sections])


class LeadLag(ProductFamily):
    """Filters with real zeros and poles only."""

    name = "leadlag"
    orders = (2, 1, *range(3, MAX_ORDER + 1))
    compared_orders = (1, 2)
    section_states = (1,)

    def bounds(self, order: int, room: Room) -> dict[str, tuple[float, float]]:
        return _numbered(dict.fromkeys(("zero", "pole"), corner_bounds(room)), order)

    def factors(self, count: int) -> list[Polynomial]:
        return [Polynomial((-1) ** index, index) for index in range(count)]

    def nearest(self, filter: Block) -> Floats:
        return np.sort(abs(np.array([filter.zeros, filter.poles]))).T.ravel() / (2 * np.pi)


NOTCH, LEADLAG = Notch(), LeadLag()


class FreeForm(ProductFamily):
    """Any stable, minimum-phase, biproper filter: pairs of roots, and one more at an odd order."""

    name = "freeform"
    orders = (4, 1, 2, 3, *range(5, MAX_ORDER + 1))
    compared_orders = (2, 4)
    contains = (NOTCH, LEADLAG)
    accepts_parameters = False

    def adds_freedom(self, order: int) -> bool:
        return order > 1

    def bounds(self, order: int, room: Room) -> dict[str, tuple[float, float]]:
        corner, damping = corner_bounds(room), damping_bounds(room)
        pair = {"zero": corner, "zero_damping": damping, "pole": corner, "pole_damping": damping}
        single = {"real_zero": corner, "real_pole": corner} if order % 2 else {}
        return _numbered(pair, order // 2) | single

    def factors(self, count: int) -> list[Polynomial]:
        paired = count - count % 4
        pairs = [
            Polynomial((-1) ** (index // 2), index, index + 1) for index in range(0, paired, 2)
        ]
        return pairs + [Polynomial((-1) ** index, index) for index in range(paired, count)]

    def nearest(self, filter: Block) -> Floats:
        (zeros, zero), (poles, pole) = grouped(filter.zeros), grouped(filter.poles)
        return np.concatenate([np.ravel(list(zip(zeros, poles, strict=True))), zero, pole])


def _numbered(
    section: dict[str, tuple[float, float]], count: int
) -> dict[str, tuple[float, float]]:
    return {
        f"{name}_{number}": limits
        for number in range(1, count + 1)
        for name, limits in section.items()
    }


FREEFORM = FreeForm()
FAMILIES: dict[str, Tunable] = {family.name: family for family in (NOTCH, LEADLAG, FREEFORM)}
