"""The place around the reset element, where the filter law gives σ₂ for any F from one table."""

from dataclasses import dataclass, replace

import numpy as np

from synth.arrays import Floats
from synth.linear.block import Block
from synth.linear.grids import local_maxima
from synth.loop.harmonics.lines import rho_of
from synth.loop.spec import Spec, peak_score
from synth.requirements.estimates.evaluation import RowSource
from synth.requirements.estimates.groups import RatioGroups
from synth.requirements.estimates.inequalities import (
    Ratios,
    highest_near_each_node,
    possibly_highest,
    psi_rows,
    rho_rows,
)
from synth.requirements.estimates.place import Place, Reserve, Scoring
from synth.requirements.estimates.table import Source, Table
from synth.verification.evidence import Evidence, Terms
from synth.verification.given import GivenLoop

# How many of the verifier's highest simulated maxima and points are added to the table, and the
# share of the peak that they must exceed.
_NEW_MAXIMA, _NEW_POINTS, _NEAR_TOP = 30, 20, 0.85


@dataclass(frozen=True, eq=False)
class AroundElement(Place):
    """F before the element and F⁻¹ after it. `table` includes any designed trigger `factor`."""

    given: GivenLoop
    table: Table
    factor: Block | None = None
    has_inverse, changes_resets = True, False

    def parts(self, block: Block) -> tuple[Block, Block | None]:
        return block, self.factor

    def bound_rows(self, scoring: Scoring) -> RowSource:
        terms = scoring.terms
        parts = []
        for source in self.table.sources:
            rows = _source_rows(source, scoring)
            if terms.by_psi and not source.simulator:
                rows = psi_rows(rows.hz, rows.unfiltered, scoring.nodes)
            bound = scoring.reserve.bound(terms.spec, self.given.cases[source.case_index], rows.hz)
            parts.append(rows.scaled(np.exp(scoring.backoff[source.method]) / rho_of(bound)))
        floor = 0.0 if scoring.minimized == "bound" else 1.0
        rows = possibly_highest(Ratios.stacked(parts), terms.spec, floor)
        return RatioGroups(rows, scoring.nodes)

    def peak_rows(self, scoring: Scoring) -> RowSource:
        rows = Ratios.stacked([_source_rows(source, scoring) for source in self.table.sources])
        return RatioGroups(possibly_highest(rows, scoring.terms.spec), scoring.nodes)

    def peak(self, block: Block) -> float:
        return self.table.peak(block)

    def meets_bound_unfiltered(self, spec: Spec, reserve: Reserve) -> bool:
        for source in self.table.sources:
            bound = reserve.bound(spec, self.given.cases[source.case_index], source.lines.input_hz)
            if np.any(source.lines.rho() > rho_of(bound)):
                return False
        return True

    def worst_hz(self, spec: Spec, reserve: Reserve) -> float:
        tables = [source.lines for source in self.table.sources]
        hz, rho = np.hstack([(lines.input_hz, lines.rho()) for lines in tables])
        return float(hz[(rho / rho_of(spec.bound(hz))).argmax()])

    def likely_peak_hz(self, block: Block, terms: Terms) -> Floats:
        return self.table.worst_simulated_hz(block, terms.spec)

    def corrected(self, block: Block, evidence: Evidence) -> "AroundElement":
        extra_hz = {}
        for index, found in enumerate(evidence.cases):
            if found in evidence.by_formula:
                psi_hz = found.over_psi.hz if evidence.terms.by_psi else np.empty(0)
                extra_hz[index, "sigma2_formula"] = np.append(found.formula.hz, psi_hz)
            if found in evidence.simulated and np.isfinite(found.simulated.values).all():
                _, hz, sigma2 = found.simulated
                score = peak_score(evidence.spec, hz, sigma2)
                highest = np.argsort(-score, kind="stable")[:_NEW_POINTS]
                top = np.union1d(local_maxima(score, _NEW_MAXIMA), highest)
                extra_hz[index, "sigma2_simulated"] = hz[top[score[top] > _NEAR_TOP]]
        return replace(self, table=self.table.with_rows(extra_hz))


def _source_rows(source: Source, scoring: Scoring) -> Ratios:
    rows = rho_rows(source.lines, scoring.nodes, simulated=bool(source.simulator))
    return highest_near_each_node(rows, scoring.nodes) if scoring.coarse else rows
