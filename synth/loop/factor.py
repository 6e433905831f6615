"""The factor that a tuning puts on the user's linear controller, as a person would write it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from synth.linear.block import Block
from synth.linear.expression import parse
from synth.loop.loop import Loop, as_given
from synth.loop.reset import cglp


@dataclass(frozen=True)
class Factor:
    """An `expression` for the linear part, the arguments of any `cglp`, and any F around that."""

    expression: str = ""
    cglp: Mapping[str, Any] | None = None
    filter_expression: str = ""

    @property
    def filter(self) -> Block:
        return parse(self.filter_expression or "1")

    def applied_to(self, loop: Loop) -> Loop:
        """`loop`, which has only `linear`, with this factor and without F."""
        assert loop.linear is not None
        if not self.expression:
            return loop
        reset = cglp(**self.cglp) if self.cglp else None
        parts = as_given(loop)
        parts.update(post=loop.linear * parse(self.expression), reset=reset)
        return Loop(**parts)
