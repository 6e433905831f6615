"""The solution of a convex program on the gain of F."""

from dataclasses import dataclass, field

from synth.arrays import Floats
from synth.verification.checks import Status


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best |F| of any order, to the resolution of a grid. `synth.fit` makes a filter of it.

    Attributes
    ----------
    hz, gain : ndarray
        The nodes, and |F| there, which is 1 at the first. The two ends stand for 0 Hz and infinity.
    value : float
        The least value of the objective.
    status : Status
        ``"infeasible"`` if no filter keeps all the constraints, and else ``"met"``. The value is
        then infinite and the gain NaN, unless only the objective's own limit is missed.
    """

    hz: Floats = field(repr=False)
    gain: Floats = field(repr=False)
    value: float
    status: Status
