"""The variables of the convex program, in which a requirement states its convex form."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from synth.arrays import Flags
from synth.model.spec import Spec

if TYPE_CHECKING:
    from cvxpy import Expression


@dataclass(frozen=True, eq=False)
class Frame:
    """y = 1/|F|² at the nodes, of which the last stands for infinity, with mean 1 in the band.

    `highest` is the most that y reaches at or above each node, and `lowest` the least anywhere.
    """

    spec: Spec
    in_band: Flags
    y: "Expression"
    highest: "Expression"
    lowest: "Expression"
    noise_gain_squared: "Expression"
