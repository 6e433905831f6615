"""A problem: the loop, the specification, and how to design for them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from synth.errors import InputError
from synth.linear.values import MaybeNone
from synth.loop.loop import Loop, cases
from synth.loop.scenario import LIMIT_KEYS, Scenario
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


def require_linear_for_errors(loop: Loop, scenarios: Iterable[Scenario]) -> None:
    """Raise `InputError` if a scenario is a logged error, and `linear` cannot serve for it."""
    if not (name := next((each.name for each in scenarios if each.input == "error"), None)):
        return
    case, subject = cases(loop)[0], f"'{name}' is the error under linear"
    if case.linear is None:
        raise InputError(
            f"{subject}, and the loop has none; give the controller with which it was logged as "
            "linear under [loop]."
        )
    if case.linear.relative_degree < 0:
        raise InputError(f"{subject}, which has more zeros than poles; add its lowpass.")
    if not math.isclose(case.linear.delay, case.pre.delay + case.post.delay, rel_tol=1e-9):
        raise InputError(
            f"{subject}, whose delay is not that of pre and post together. Give both controllers "
            "the same delay, or give it once, as delay under [loop]."
        )


def require_linear_for_spec(loop: Loop, spec: Spec | None) -> None:
    """Raise `InputError` if a limit or a scenario refers to `linear`, and the loop has none."""
    require_linear_for_errors(loop, spec.scenarios if spec else ())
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
