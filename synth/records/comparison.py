"""Several filters for one problem, side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from synth.arrays import Floats
from synth.records.problem import Problem
from synth.records.result import ResultRecord


@dataclass(frozen=True, eq=False)
class TradeOff:
    """The least peak σ₂ at each noise gain, on the table of lines and not verified one by one.

    `sigma2` has a curve for each family and order, by label. It and `limit` are NaN where no
    filter was found within that noise gain.
    """

    noise_gain: Floats
    sigma2: Mapping[str, Floats]
    limit: Floats


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ComparisonRecord:
    problem: Problem
    labels: tuple[str, ...]
    designs: Sequence[ResultRecord]
    seconds: tuple[float, ...]
    tradeoff: TradeOff | None

    @property
    def met(self) -> bool:
        """Whether any of the filters meets the specification."""
        return any(design.met for design in self.designs)
