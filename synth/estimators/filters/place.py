"""The place of the tuned block in the loop, and the inputs from which rows are made."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from synth.arrays import Floats
from synth.choices import Harmonics
from synth.estimators.filters.evaluation import Evaluation, RowSource
from synth.estimators.nodes import Nodes
from synth.linear.block import Block, normalised
from synth.linear.grids import log_grid
from synth.loop.spec import Spec
from synth.runtime.threads import lazy
from synth.verification.evidence import Evidence, Terms
from synth.verification.filters import Filters
from synth.verification.given import GivenCase, GivenLoop

# In ln f. A step of a quarter of the least damping resolves the sharpest root that is allowed.
_FINEST_STEP, _COARSEST_STEP, _COARSE_FACTOR = 0.003, 0.0125, 3


@dataclass(frozen=True)
class Reserve:
    """The margins that a search keeps if it can: for noisy data, and for the standard draws."""

    for_noise: bool = False
    for_draws: bool = False

    def factor(self, case: GivenCase) -> float:
        """The factor by which σ₂ stays below its bound, as a margin for noisy data."""
        return 1 + (case.uncertainty if self.for_noise else 0.0)

    def bound(self, spec: Spec, case: GivenCase, hz: Floats) -> Floats:
        return spec.bound(hz) / self.factor(case)


NO_RESERVE = Reserve()
RhoEstimate = Callable[[Evaluation], tuple[Floats, Floats]]
"""A function from a candidate to ρ at some frequencies, and its derivatives by the point."""


class Place(ABC):
    """A place in the loop, with an estimate of the harmonics under any block that is put there."""

    given: GivenLoop
    has_inverse: bool
    changes_resets: bool
    """Whether a block here moves the reset instants, so a steady state may appear or vanish."""

    def all_parameters(self, own: Mapping[str, float]) -> Mapping[str, float]:
        """The parameters of a design whose block in this place has these."""
        return own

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

    def evidence(
        self, block: Block, terms: Terms, parameters: Mapping[str, float] | None = None
    ) -> Evidence:
        """The verifier's evidence with `block`, built from these `parameters`, in this place."""
        filters = replace(self.filters(block), parameters=self.all_parameters(parameters or {}))
        return Evidence.of(self.given, filters, terms, self.likely_peak_hz(block, terms))

    @abstractmethod
    def rho_at(self, hz: Floats, harmonics: Harmonics, nodes: Nodes) -> list[RhoEstimate]:
        """The estimates of ρ at `hz`: one for each plant, and for each method that counts."""

    @abstractmethod
    def bound_rows(self, scoring: "Scoring", share: float) -> RowSource:
        """The rows that keep σ₂ within this `share` of its bound: ln(ρ / the ρ that is allowed)."""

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
    """The inputs from which the rows of a constraint are made.

    `backoff` says by the name of a figure how far inside its limit to stay, as a logarithm.
    `coarse` rows need only be good to about a per cent. Those of the requirement that is
    `minimized` matter below their limit too. `earlier` is the evidence from the rounds so far.
    `margins` says by name how far inside its limits a function stays, in the function's own unit.
    """

    place: Place
    terms: Terms
    reserve: Reserve
    minimized: str | None
    backoff: Mapping[str, float]
    coarse: bool = False
    earlier: Sequence[Evidence] = ()
    margins: Mapping[str, float] = field(default_factory=dict)

    @lazy
    def nodes(self) -> Nodes:
        spec, room = self.terms.spec, self.terms.room
        assert room is not None
        step = np.clip(spec.min_damping / 4, _FINEST_STEP, _COARSEST_STEP)
        if self.coarse:
            step *= _COARSE_FACTOR
        top = max(room.highest_hz, spec.band[1], spec.noise_bandwidth or 0)
        # Far enough beyond the room for the gain to have levelled out.
        edges = room.lowest_hz / 3, *spec.band, 5 * top
        grids = (log_grid(low, high, step) for low, high in itertools.pairwise(edges))
        return Nodes(np.unique(np.concatenate(list(grids))), points=4)
