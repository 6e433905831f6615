"""A constraint is a figure and its limit. This is all that a search learns from a requirement."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from synth.arrays import Floats
from synth.errors import InputError, finite
from synth.loop.functions import CheckedFunction, FunctionOfDesign, Responses, not_saved
from synth.loop.scenario import LIMIT_KEYS, Allowance, Scenario


@dataclass(frozen=True, eq=False)
class Constraint:
    """A named limit on a figure of the design, for `subject_to`.

    Parameters
    ----------
    name : str
        What tables, JSON and the report call it.
    figure : callable
        A function of the design, as `minimize` takes it. If it gives an array, every value counts.
    at_most, at_least : float
        One of them, or both. They may be zero or negative.

    Notes
    -----
    The built-in requirements state their constraints in this form too. Their figure may be a name
    that an estimator knows, their limit an `Allowance`, and they may have a `scenario`.

    Examples
    --------
    >>> roll_off = Constraint("roll-off", lambda design: design.gain([500, 2000]), at_most=1)
    """

    name: str
    figure: str | FunctionOfDesign
    at_most: float | Allowance | None = None
    at_least: float | Allowance | None = None
    scenario: Scenario | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.figure, str):
            self._check_function()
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

    @property
    def function(self) -> CheckedFunction:
        """The figure, if that is a function."""
        assert callable(self.figure)
        return CheckedFunction(f"The constraint '{self.name}'", self.figure)

    @property
    def sides(self) -> list[tuple[int, float]]:
        """Each limit of a function, with its sign: sign · value may be at most sign · limit."""
        limits = (1, self.at_most), (-1, self.at_least)
        return [(sign, limit) for sign, limit in limits if isinstance(limit, float)]

    def utilisations(self, responses: Responses) -> Floats:
        """The share of the limit that each value of a function uses, where both are positive."""
        shares = np.maximum(self.function(responses) / self.limit.value, 1e-100)
        return 1 / shares if self.is_minimum else shares

    def _check_function(self) -> None:
        name = self.name
        if not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise InputError(f"A constraint's name is {name!r}; give a text of one line.")
        if not callable(self.figure):
            raise InputError(
                f"The figure of '{name}' is no function; give one of the design, such as "
                "lambda design: design.gain(1000)."
            )
        for key in ("at_most", "at_least"):
            if np.ndim(limit := getattr(self, key)):
                raise InputError(
                    f"{key} of '{name}' is an array; give one number, and divide the figure by "
                    "your curve in the function."
                )
            if limit is not None:
                object.__setattr__(self, key, finite(f"{key} of '{name}'", limit))
        limits = dict(self.sides)
        if not limits:
            raise InputError(f"The constraint '{name}' has no limit; give at_most or at_least.")
        if limits.get(-1, -np.inf) >= limits.get(1, np.inf):
            raise InputError(
                f"at_least of '{name}' is not below its at_most; leave some room between them. "
                "To fix a parameter, use parameters=."
            )


def with_functions(constraints: Iterable[Constraint]) -> tuple[Constraint, ...]:
    """The constraints that can be judged: all but those that were read from a saved result."""
    return tuple(each for each in constraints if each.figure is not not_saved)
