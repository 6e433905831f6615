"""Objectives and constraints that are functions: what they see, and how they are called."""

import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from synth.arrays import Complexes, Floats
from synth.choices import Harmonics
from synth.errors import InputError, suggest

_LOWEST_HZ, _HIGHEST_HZ = 1e-9, 1e12


class Responses(ABC):
    """A design as a function sees it. Frequencies are in Hz, and results have their shape.

    The verifier and each estimator have a subclass, which works from their own data.
    """

    def __init__(self, harmonics: Harmonics) -> None:
        self._harmonics = harmonics
        self._read: set[str] = set()

    def gain(self, hz: ArrayLike) -> Floats:
        """|F|, with F(0) = 1. The frequencies may be 0 and infinite."""
        self._read.add("gain")
        hz = _frequencies("gain", hz, 0, np.inf)
        gain = self._gain(np.append(0, np.minimum(hz, _HIGHEST_HZ)))
        return (gain[1:] / gain[0]).reshape(hz.shape)[()]

    def sigma2(self, hz: ArrayLike, harmonics: Harmonics | None = None) -> Floats:
        """σ₂ as a fraction, on the worst plant. By default by the `harmonics` of the design."""
        if harmonics is not None and harmonics not in get_args(Harmonics):
            hint = suggest(str(harmonics), get_args(Harmonics))
            raise InputError(f"Unknown harmonics '{harmonics}'. {hint}")
        hz = _frequencies("sigma2", hz, _LOWEST_HZ, _HIGHEST_HZ)
        return self._sigma2(hz.ravel(), harmonics or self._harmonics).reshape(hz.shape)[()]

    @property
    def noise_gain(self) -> float:
        return self._noise_gain()

    @property
    def parameters(self) -> dict[str, float]:
        """The family's parameters by name."""
        self._read.add("parameters")
        return dict(self._parameters())

    def open_loop(self, hz: ArrayLike) -> Complexes:
        """The open loop without its resets. The first axis is that of the plants."""
        hz = _frequencies("open_loop", hz, _LOWEST_HZ, _HIGHEST_HZ)
        return self._open_loops(hz.ravel()).reshape(-1, *hz.shape)

    @abstractmethod
    def _gain(self, hz: Floats) -> Floats:
        """|F| at any scale."""

    @abstractmethod
    def _open_loops(self, hz: Floats) -> Complexes:
        """A row for each plant."""

    # A tuning has no estimate of these three, and takes no function from a user.

    def _sigma2(self, hz: Floats, harmonics: Harmonics) -> Floats:
        raise NotImplementedError

    def _noise_gain(self) -> float:
        raise NotImplementedError

    def _parameters(self) -> Mapping[str, float]:
        raise NotImplementedError


def has_read(responses: Responses, name: str) -> bool:
    """Whether a function has asked these responses for the "gain", or for the "parameters"."""
    return name in responses._read


def _frequencies(method: str, hz: ArrayLike, lowest: float, highest: float) -> Floats:
    given = np.asarray(hz)
    if not (
        given.dtype.kind in "iuf" and given.size and lowest <= given.min() <= given.max() <= highest
    ):
        raise InputError(
            f"design.{method} takes one or more frequencies in Hz, from {lowest:g} to {highest:g}."
        )
    return given.astype(float)


FunctionOfDesign = Callable[[Responses], ArrayLike]


def not_saved(design: Responses) -> ArrayLike:
    """What stands for a function in a result that was read from a file."""
    raise InputError("A saved result does not hold its functions.")


@dataclass(frozen=True, eq=False)
class CheckedFunction:
    """A `function` whose failures become errors that begin with the `subject`."""

    subject: str
    function: FunctionOfDesign

    def __call__(self, responses: Responses) -> Floats:
        """The function's values in one dimension. They may be infinite, but are never NaN."""
        try:
            with np.errstate(all="ignore"):
                returned = self.function(responses)
        except Exception as error:
            raise InputError(self._about_error(error, responses)) from error
        values = _as_numbers(returned)
        if values is None:
            raise InputError(
                f"{self.subject} returned {repr(returned)[:60]}; return the figure itself, as a "
                "real number or an array of them."
            )
        if np.isnan(values).any():
            raise InputError(
                f"{self.subject} returned NaN for {_described(responses)}. Let it return a number "
                "for every filter, since the search also tries some that are beyond the limits."
            )
        return values

    def _about_error(self, error: Exception, responses: Responses) -> str:
        lines = [f" in line {frame.lineno}" for frame in traceback.extract_tb(error.__traceback__)]
        text = f"{self.subject} raised {type(error).__name__}{''.join(lines[1:2])}: {error}"
        cure = (
            "Correct the function. It gets one argument, the design, which has gain(hz), "
            "sigma2(hz), noise_gain and parameters."
        )
        if isinstance(error, KeyError) and has_read(responses, "parameters"):
            cure = (
                f"It was called for {_described(responses)}. Correct the name, or choose a family "
                "that has it."
            )
        return f"{text.rstrip('.')}. {cure}"


def _as_numbers(returned: Any) -> Floats | None:
    try:
        values = np.asarray(returned)
    except ValueError:  # rows of different lengths
        return None
    return values.astype(float).ravel() if values.dtype.kind in "iuf" and values.size else None


def _described(responses: Responses) -> str:
    values = ", ".join(f"{name} = {value:.4g}" for name, value in responses.parameters.items())
    return f"the filter with the parameters {values}" if values else "a filter without parameters"
