"""The place of the tuned block in the loop, and the inputs from which requirements make rows."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from synth.arrays import Floats
from synth.linear.block import Block, normalised
from synth.loop.spec import Spec
from synth.requirements.estimates.evaluation import RowSource
from synth.requirements.estimates.inequalities import Nodes
from synth.verification.evidence import Evidence, Terms
from synth.verification.filters import Filters
from synth.verification.given import GivenCase, GivenLoop


@dataclass(frozen=True)
class Reserve:
    """The margins that a search keeps if it can: for noisy data, and for the standard draws."""

    for_noise: bool = False
    for_draws: bool = False

    def bound(self, spec: Spec, case: GivenCase, hz: Floats) -> Floats:
        """The bound on σ₂, less the margin for noisy data."""
        return spec.bound(hz) / (1 + (case.uncertainty if self.for_noise else 0.0))


NO_RESERVE = Reserve()


class Place(ABC):
    """A place in the loop, with an estimate of the harmonics under any block that is put there."""

    given: GivenLoop
    has_inverse: bool
    changes_resets: bool
    """Whether a block here moves the reset instants, so a steady state may appear or vanish."""

    @property
    def trigger_factor(self) -> Block:
        """A designed factor that is in the trigger already, and counts in the noise gain."""
        return self.parts(Block())[1] or Block()

    @abstractmethod
    def parts(self, block: Block) -> tuple[Block, Block | None]:
        """F, and the factor on the loop's trigger if there is one, with `block` in this place."""

    def filters(self, block: Block) -> Filters:
        """The filters that the verifier checks, with `block` in this place."""
        filter, factor = self.parts(normalised(block))
        return Filters.of(filter, None if factor is None else self.given.loop.trigger * factor)

    @abstractmethod
    def bound_rows(self, scoring: "Scoring") -> RowSource:
        """The rows of the bound: ln(ρ / the ρ that the bound allows)."""

    @abstractmethod
    def peak_rows(self, scoring: "Scoring") -> RowSource:
        """The rows for minimising the peak σ₂: ln ρ."""

    @abstractmethod
    def peak(self, block: Block) -> float:
        """The highest σ₂ that is expected with `block`."""

    @abstractmethod
    def meets_bound_unfiltered(self, spec: Spec, reserve: Reserve) -> bool:
        """Whether σ₂ is expected to be within its bound without a block."""

    @abstractmethod
    def worst_hz(self, spec: Spec, reserve: Reserve) -> float:
        """The frequency at which σ₂ is furthest above its bound without a block."""

    @abstractmethod
    def likely_peak_hz(self, block: Block, terms: Terms) -> Floats:
        """The frequencies where the true σ₂ is expected to peak. The verifier checks them too."""

    @abstractmethod
    def corrected(self, block: Block, evidence: Evidence) -> "Place":
        """The same place, with its estimate corrected by the verifier's results for `block`."""


@dataclass(frozen=True, eq=False)
class Scoring:
    """The inputs from which a requirement makes its rows.

    `backoff` says by the name of each check how far inside its limit to stay, as a logarithm.
    `coarse` rows need only be good to about a per cent. Those of the requirement that is
    `minimized` matter below their limit too. `earlier` is the evidence from the rounds so far.
    """

    place: Place
    terms: Terms
    reserve: Reserve
    nodes: Nodes
    backoff: Mapping[str, float]
    coarse: bool
    minimized: str | None
    earlier: Sequence[Evidence] = ()
