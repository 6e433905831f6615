"""The solution of a convex program on the gain of F."""

from dataclasses import dataclass, field

import numpy as np

from synth.arrays import Floats
from synth.verification.checks import Status


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best |F| of any order, to the resolution of a grid. `synth.fit` makes a filter of it.

    A result without a limit has an empty one, which is false: no nodes, no value and no status.

    Attributes
    ----------
    hz, gain : ndarray
        The nodes, and |F| there, which is 1 at the first. The two ends stand for 0 Hz and infinity.
    value : float or None
        The least value of the objective.
    status : Status or None
        ``"infeasible"`` if no filter keeps all the constraints, and else ``"met"``. The value is
        then infinite and the gain NaN, unless only the objective's own limit is missed.
    """

    hz: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    gain: Floats = field(default_factory=lambda: np.empty(0), repr=False)
    value: float | None = None
    status: Status | None = None

    def __bool__(self) -> bool:
        return self.value is not None
