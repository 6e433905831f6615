"""The best that a verdict knows of stability with resets, at a cost of a few seconds at most.

The frequency test is quick, and settles it for a continuous loop. It does not for a sampled one:
some loops pass it, and diverge at their sample rate.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from synth.linear.block import Block
from synth.loop.case import Case
from synth.loop.margins import Margins
from synth.simulation.rig.sampling import Sampling
from synth.verification.stability import statements
from synth.verification.stability.conditions import Method
from synth.verification.stability.proofs import PlantProof, ProofStatus, method_for, prove, weakest

# A loop is small up to so many states, and up to the work for so many plants of that size. The
# work grows with about this power of the states.
_SMALL_STATES, _SMALL_PLANTS, _WORK_EXPONENT = 25, 3, 5
PASSES_FREQUENCY_TEST = (
    "The continuous loop passes the frequency test: it stays bounded, but is not sure to settle."
)


@dataclass(frozen=True)
class Stability:
    """What is known of stability with resets. `synth.certify` gives the proof itself.

    Attributes
    ----------
    status : {"proved", "not decided", "not tried"}
        Of the proof. The outcome of the frequency test is in the margins.
    method : {"sampled", "continuous"}
    text : str
        Both outcomes in words.
    """

    status: ProofStatus
    method: Method
    text: str

    @property
    def proved(self) -> bool:
        return self.status == "proved"


def stability_of(
    cases: Sequence[Case], trigger: Block | None, sampling: Sampling, margins: Sequence[Margins]
) -> Stability | None:
    """For these `cases` with this C_s, and their `margins`. None if the loop has no resets."""
    if not cases[0].resets:
        return None
    passes = tuple(found.stability_test == "passed" for found in margins)
    if sampling.is_assumed and all(passes):
        text = f"{PASSES_FREQUENCY_TEST} 'synth certify' tries a proof."
        return Stability("not tried", "continuous", text)
    return _by_program(tuple(cases), trigger, sampling, passes)


@lru_cache(maxsize=16)  # F has no part in it, so the designs of a comparison share it
def _by_program(
    cases: tuple[Case, ...], trigger: Block | None, sampling: Sampling, passes: tuple[bool, ...]
) -> Stability:
    proofs = proofs_if_small(cases, trigger, sampling)
    first, subject = weakest(proofs), statements.subject(proofs, sampling)
    if first.proved:
        scope = ", and with ".join(["without saturation", *statements.approximations(proofs)])
        text = f"Stability is proved for {subject}, {scope}."
    else:
        text = statements.statement(proofs, sampling)
        if all(each.proved or has_passed for each, has_passed in zip(proofs, passes, strict=True)):
            text += f" {PASSES_FREQUENCY_TEST}"
            text += "" if sampling.is_assumed else " That test leaves out the sampling."
    return Stability(first.status, method_for(sampling), text)


def proofs_if_small(
    cases: Sequence[Case], trigger: Block | None, sampling: Sampling
) -> list[PlantProof]:
    """The outcome on each case. The programs are solved only if that is quick for them all."""

    def why_too_large(sizes: list[int]) -> str | None:
        work = sum((size / _SMALL_STATES) ** _WORK_EXPONENT for size in sizes)
        if (states := max(sizes)) <= _SMALL_STATES and work <= _SMALL_PLANTS:
            return None
        return f"It has {states} states. {statements.how_to_ask(states, sampling)}"

    return prove(cases, trigger, sampling, why_too_large)
