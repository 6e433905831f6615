"""A problem: the loop, the specification, and how to design for them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from synth.linear.values import MaybeNone
from synth.loop.loop import Loop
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
