"""The sufficient test of Hosseini and HosseinNia (arXiv 2502.09309) for the loop with resets.

It is a test of the continuous loop, and knows nothing of sampling. Passing it shows that bounded
inputs keep that loop bounded, not that it comes to rest. Not passing it proves nothing.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from synth.arrays import Flags, Floats
from synth.linear.block import Block
from synth.linear.grids import around_roots, bisected, highest, log_grid, merged
from synth.linear.measured import Measured
from synth.loop.case import Case
from synth.loop.stability import is_stable

StabilityTest = Literal["passed", "not decided", "not applicable"]

# In degrees: θ must stay within one of these ranges, and spread by less than this.
ALLOWED_RANGES, MAX_SPREAD = ((-90, 180), (0, 270)), 180
_ANGLE_STEP_DEG, _PAST_CORNERS = 2, 300


@dataclass(frozen=True, eq=False, repr=False)
class FrequencyTest:
    """The frequency test of the continuous loop around one plant.

    Attributes
    ----------
    plant : str
    outcome : {"passed", "not decided", "not applicable"}
    hz, theta_deg : ndarray
        The angle θ at frequencies that resolve it. Both are empty if the test is not applicable.
    """

    plant: str
    outcome: StabilityTest
    hz: Floats
    theta_deg: Floats

    def __repr__(self) -> str:
        return f"<The frequency test with {self.plant}: {self.outcome}>"


def frequency_test(case: Case) -> FrequencyTest:
    """The test, which needs one stable reset state and a stable base-linear loop."""
    reset = case.reset
    if not (
        case.resets
        and reset.gamma.size == 1
        and reset.A[0, 0] < 0
        and reset.B[0] * reset.C[0] > 0
        and abs(reset.gamma[0]) < 1
        and is_stable(case)
    ):
        return FrequencyTest(case.name, "not applicable", np.empty(0), np.empty(0))
    hz, angle = _resolved_angle(case)
    low = -highest(lambda hz: -stability_angle(case, hz), hz)
    high = highest(lambda hz: stability_angle(case, hz), hz)
    is_inside = any(first < low and high < last for first, last in ALLOWED_RANGES)
    has_passed = is_inside and high - low < MAX_SPREAD
    return FrequencyTest(case.name, "passed" if has_passed else "not decided", hz, angle)


def stability_angle(case: Case, hz: Floats) -> Floats:
    """θ = atan2(Re M₁*M₃, Re M₁*M₂) in degrees, from −90 up to 270."""
    s = 2j * np.pi * hz
    linear = case.pre(s) * case.forward(s)
    dynamic = Block(poles=case.reset.A[0], gain=case.reset.B[0] * case.reset.C[0])(s)
    m1 = 1 + case.base_linear(s)
    m2 = linear * case.trigger(s) * dynamic
    m3 = (1 + linear * (case.parallel(s) + case.reset.D)) * dynamic
    return (np.degrees(np.arctan2((m1.conj() * m3).real, (m1.conj() * m2).real)) + 90) % 360 - 90


def _resolved_angle(case: Case) -> tuple[Floats, Floats]:
    """Frequencies that resolve θ, and θ there: within a measurement, or else past every corner."""
    roots = case.trigger.roots
    corners = abs(roots[roots != 0]) / (2 * np.pi)
    low = (corners / _PAST_CORNERS).min(initial=case.span[0])
    high = (corners * _PAST_CORNERS).max(initial=case.span[1])
    if isinstance(case.plant, Measured):
        low, high = case.plant.frequency_hz[[0, -1]]
    seeds = merged(low, high, case.grid, log_grid(low, high, 0.02), around_roots(roots))

    def too_coarse(hz: Floats, angle: Floats) -> Flags:
        return (abs(np.diff(angle)) > _ANGLE_STEP_DEG) & (hz.size < seeds.size + 100_000)

    return bisected(lambda hz: stability_angle(case, hz), seeds, too_coarse, 12)
