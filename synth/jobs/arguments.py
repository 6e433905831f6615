"""Checks on the arguments that the jobs share."""

import numbers
from typing import Any, get_args

from synth.errors import InputError, suggest
from synth.families.builtin import FAMILIES
from synth.families.family import Family
from synth.jobs.result import Result
from synth.model.block import Block, normalised
from synth.model.convert import as_block
from synth.model.loop import Loop
from synth.model.spec import Spec, with_noise_bandwidth
from synth.verification.costs import require_invertible


def silently(doing: str, done: float) -> None:
    """The progress callback for when none is given."""


def require_choice(name: str, value: object, choices: Any) -> None:
    """Raise `InputError` unless `value` is one of the `Literal` type's."""
    if value not in get_args(choices):
        raise InputError(f"Unknown {name} '{value}'. {suggest(str(value), get_args(choices))}")


def require_count(name: str, value: object) -> None:
    if not isinstance(value, numbers.Integral) or int(value) < 0:
        raise InputError(f"{name} is {value}; give a whole number, 0 or more.")


def complete_spec(loop: Loop, spec: Spec) -> Spec:
    if not (isinstance(loop, Loop) and isinstance(spec, Spec)):
        raise InputError("Give a synth.Loop and a synth.Spec, such as problem.loop, problem.spec.")
    return with_noise_bandwidth(spec, loop.sample_rate)


def as_family(family: str | Family) -> Family:
    if isinstance(family, Family):
        return family
    if not isinstance(family, str):
        raise InputError("family must be a name, or an instance of a subclass of synth.Family.")
    if family not in FAMILIES:
        raise InputError(f"Unknown family '{family}'. {suggest(family, ['auto', *FAMILIES])}")
    return FAMILIES[family]


def as_filter(filter: Any) -> Block:
    """A usable F with F(0) = 1, from a block in any of its forms or from a result."""
    block = filter.filter if isinstance(filter, Result) else as_block(filter, "filter")
    require_invertible(block)
    return normalised(block)


def as_trigger(filter: Any, trigger: Any = None) -> Block | None:
    """The C_s that replaces the loop's: `trigger`, or else that of a result given as `filter`."""
    given = filter if trigger is None and isinstance(filter, Result) else trigger
    if isinstance(given, Result):
        return given.trigger
    return None if given is None else as_block(given, "trigger")
