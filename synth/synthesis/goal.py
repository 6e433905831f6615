"""What is being optimised, and under which form of the bound."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from synth.choices import Constraint, Objective
from synth.model.spec import Spec


@dataclass(frozen=True)
class Goal:
    """Minimise `objective` under the bound and the limits; "bound" comes as near to it as it can.

    The objective's own limit is not imposed, so that a miss says by how much to relax it.
    """

    spec: Spec
    objective: Objective | Literal["bound"]
    constraint: Constraint

    @property
    def peak_is_bound(self) -> bool:
        """Whether the least peak σ₂ and the nearest approach to the bound are one problem."""
        constant = np.ndim(self.spec.sigma2_max) == 0
        return self.objective == "sigma2" and self.constraint == "sigma2" and constant
