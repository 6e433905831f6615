"""Errors that a user can cause, and checks of numbers. A message names the cause and the remedy."""

import difflib
import numbers
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeGuard

# A finite number may be nearly as large as a float allows. A positive one, such as a rate or a
# gain, must not overflow when it is squared and multiplied by another.
_LARGEST_FINITE, _LARGEST = 1e300, 1e100


class SynthError(Exception):
    """Base of every error that synth raises on purpose."""


class InputError(SynthError, ValueError):
    """A file, an expression or a value cannot be used as given."""


class LoopError(SynthError):
    """The loop is unstable, or otherwise one for which σ₂ means nothing."""


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Prefix any `InputError` raised inside with the name of the argument or flag at fault."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def suggest(word: str, known: Iterable[str]) -> str:
    """A hint for a misspelt name: its nearest match, or else every choice."""
    choices = list(known)
    by_lower_case = {choice.lower(): choice for choice in choices}
    if nearest := difflib.get_close_matches(word.lower(), by_lower_case, n=1):
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    return f"Choose from: {', '.join(choices)}."


def printable(text: str) -> str:
    """`text` with a space for each control character but the line break."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def is_finite(value: object) -> TypeGuard[float]:
    """Whether `value` is a single real number, small enough to calculate with."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return False
    # An integer may be too large for a float.
    number = int(value) if isinstance(value, numbers.Integral) else float(value)
    return abs(number) <= _LARGEST_FINITE


def finite(name: str, value: object) -> float:
    """`value` as a float, or an error if it is not a finite number."""
    if not is_finite(value):
        raise InputError(f"{name} is {_describe(value)}; give a finite number.")
    return float(value)


def positive(name: str, value: object) -> float:
    """`value` as a float, or an error if it is not a finite number above zero."""
    if not is_finite(value) or value <= 0:
        raise InputError(f"{name} is {_describe(value)}; give a finite number above zero.")
    if not 1 / _LARGEST <= float(value) <= _LARGEST:
        raise InputError(f"{name} is {value:g}; give {1 / _LARGEST:g} to {_LARGEST:g}.")
    return float(value)


def _describe(value: object) -> str:
    return f"the text '{value[:40]}'" if isinstance(value, str) else str(value)[:40]
