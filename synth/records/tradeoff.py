"""What noise gain buys."""

from collections.abc import Mapping
from dataclasses import dataclass

from synth.arrays import Floats


@dataclass(frozen=True, eq=False)
class TradeOff:
    """The least peak σ₂ at each noise gain, on the table of lines and not verified one by one.

    `sigma2` has a curve for each family and order, by label. It and `limit` are NaN where no
    filter was found within that noise gain.
    """

    noise_gain: Floats
    sigma2: Mapping[str, Floats]
    limit: Floats
