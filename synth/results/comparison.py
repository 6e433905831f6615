"""The findings of a comparison."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, Generic

from synth.arrays import Floats
from synth.loop.problem import Problem
from synth.results.design import AnyResult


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
class ComparisonData(Generic[AnyResult]):
    """Verified filters side by side. Print it for the table.

    Attributes
    ----------
    labels, designs, seconds : tuples
        Each filter's name, its `Result`, and the time that its search and verification took.
    tradeoff : TradeOff or None
        Its `noise_gain` array, the least peak `sigma2` there by label, and the `limit`.
    broadband_rms : tuple
        Each row's RMS error under a random force at the first plant's input, flat over the band,
        as a factor on that of the loop as given. Empty unless a row has a trigger.
    """

    problem: Problem
    labels: tuple[str, ...]
    designs: tuple[AnyResult, ...]
    seconds: tuple[float, ...]
    tradeoff: TradeOff | None
    broadband_rms: tuple[float | None, ...] = ()

    @property
    def met(self) -> bool:
        """Whether any of the filters meets the specification."""
        return any(design.met for design in self.designs)

    def rows(self) -> list[dict[str, Any]]:
        """Each design's `Result.row`, with its ``label``, ``seconds`` and ``broadband_rms``."""
        columns = zip_longest(self.labels, self.seconds, self.broadband_rms, self.designs)
        return [
            design._row_after({"label": label, "seconds": seconds, "broadband_rms": factor})
            for label, seconds, factor, design in columns
        ]
