"""A constraint is a figure and its limit. This is all that a search learns from a requirement."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from synth.arrays import Complexes, Floats
from synth.loop.scenario import LIMIT_KEYS, Allowance, Scenario
from synth.loop.stability import OpenLoop


class Responses:
    """What a figure that is a function sees of a design on one plant, at frequencies in Hz.

    The verifier and each estimator build it from their own data.
    """

    def __init__(self, gain: Callable[[Floats], Floats], open_loop: OpenLoop) -> None:
        self._gain, self._open_loop = gain, open_loop

    def gain(self, hz: ArrayLike) -> Floats:
        """|F|, with F(0) = 1."""
        return self._gain(np.array(hz, float, ndmin=1))

    def open_loop(self, hz: ArrayLike) -> Complexes:
        """The open loop without its resets."""
        return self._open_loop(np.array(hz, float, ndmin=1))


@dataclass(frozen=True, eq=False)
class Constraint:
    """On every plant, `figure` is `at_most` or `at_least` a limit. `name` is the requirement's.

    The figure is a name that an estimator knows, or a function that gives positive numbers. The
    limit on a name may be an `Allowance`, such as a factor on the loop as given. The figures of a
    scenario, such as "overshoot", need the `scenario`.
    """

    name: str
    figure: str | Callable[[Responses], ArrayLike]
    at_most: float | Allowance | None = None
    at_least: float | Allowance | None = None
    scenario: Scenario | None = None

    def __post_init__(self) -> None:
        # Runs take their limits from the scenario, so it has to state this one.
        name = self.figure_name
        if self.scenario and name in LIMIT_KEYS and self.scenario.limits.get(name) != self.limit:
            limits: dict[str, Any] = dict.fromkeys(LIMIT_KEYS.values())
            limits[LIMIT_KEYS[name]] = self.limit.stated
            object.__setattr__(self, "scenario", replace(self.scenario, **limits))

    @property
    def figure_name(self) -> str:
        return self.figure if isinstance(self.figure, str) else self.name

    @property
    def is_minimum(self) -> bool:
        return self.at_most is None

    @property
    def limit(self) -> Allowance:
        limit = self.at_least if self.is_minimum else self.at_most
        assert limit is not None
        return limit if isinstance(limit, Allowance) else Allowance(limit)

    def values(self, responses: Responses) -> Floats:
        """The values of a figure that is a function."""
        assert callable(self.figure)
        return np.ravel(self.figure(responses)).astype(float)

    def utilisations(self, responses: Responses) -> Floats:
        """The share of the limit that each of these `values` uses."""
        shares = np.maximum(self.values(responses) / self.limit.value, 1e-100)
        return 1 / shares if self.is_minimum else shares
