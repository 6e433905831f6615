"""A problem: the loop, the specification, and how to design for them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from synth.errors import InputError
from synth.linear.values import MaybeNone
from synth.loop.loop import Loop
from synth.loop.scenario import LIMIT_KEYS
from synth.loop.spec import Spec


@dataclass(frozen=True, eq=False)
class Problem:
    """The contents of a problem file.

    Attributes
    ----------
    loop : Loop
    spec : Spec
        None for a file without ``[spec]``, which can only be analysed.
    design : mapping
        Keyword arguments for `synth.design`: those that the file gives, or that a result used.
    """

    loop: Loop
    spec: Spec | MaybeNone
    design: Mapping[str, Any] = field(default_factory=dict)


def require_linear_for_limits(loop: Loop, spec: Spec | None) -> None:
    """Raise `InputError` if a limit is a factor on `linear`, and the loop has none."""
    if spec is None or loop.linear is not None:
        return
    limits = [*spec.controller_limits.items()]
    for scenario in spec.scenarios:
        limits += [(LIMIT_KEYS[name], limit) for name, limit in scenario.limits.items()]
    for key, limit in limits:
        if limit.on_linear:
            raise InputError(
                f'{key} is "{limit}", and the loop has no linear controller; give one as linear '
                "under [loop], or give the limit as a number."
            )
