"""A cure is a change that makes a verdict met. It is offered only after it was tried."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from synth.choices import Shaping
from synth.errors import SynthError
from synth.loop.loop import Loop
from synth.loop.spec import Spec
from synth.runtime.progress import progress_step
from synth.search.filters.structures import Structures
from synth.simulation.rig.sampling import Sampling
from synth.verification.verdict import Verdict


@dataclass(frozen=True)
class Cure:
    """A change, and the sentence that offers it. What is not set stays as it was.

    `options` are those of `design`, and `sampling` has the settings of an export.
    """

    text: str
    spec: Spec | None = None
    shape: Shaping | None = None
    structures: Structures | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    loop: Loop | None = None
    sampling: Sampling | None = None
    must_hold_in_draws: bool = False

    def is_confirmed_by(self, verdict: Verdict) -> bool:
        """Whether this `verdict`, on the changed problem, is what the sentence promises."""
        return verdict.met and (not self.must_hold_in_draws or verdict.holds_in_draws)


def first_that_works(
    alternatives: Iterable[Cure], is_met_after: Callable[[Cure], bool]
) -> list[str]:
    """The sentence of the first of these cures after which the whole verdict is met, if any."""
    for cure in alternatives:
        # The changed problem may be refused: its loop may diverge, or not run at that rate.
        with progress_step(), suppress(SynthError):
            if is_met_after(cure):
                return [cure.text]
    return []
