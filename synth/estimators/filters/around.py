"""The place around the reset element, where the filter law gives σ₂ for any F from one table."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from synth.arrays import Flags, Floats, Indices
from synth.choices import Harmonics
from synth.estimators.filters.evaluation import Evaluation, RowSource
from synth.estimators.filters.groups import RatioGroups
from synth.estimators.filters.inequalities import (
    Ratios,
    highest_near_each_node,
    possibly_highest,
    psi_rows,
    rho_rows,
)
from synth.estimators.filters.place import Place, Reserve, RhoEstimate, Scoring
from synth.estimators.filters.table import CaseLines, Table
from synth.estimators.nodes import Nodes
from synth.linear.block import Block
from synth.linear.grids import local_maxima
from synth.loop.harmonics.formula import formula_lines
from synth.loop.harmonics.lines import Lines, rho_of, sigma2_of
from synth.loop.spec import Spec, peak_score
from synth.runtime.threads import parallel_map
from synth.simulation.event_loop.steady import simulated_lines
from synth.verification.checks import Curve
from synth.verification.evidence import CaseEvidence, Evidence, Terms
from synth.verification.given import GivenLoop

# How many of the verifier's highest simulated maxima and points are added to the table, and the
# share of the peak that they must exceed.
_NEW_MAXIMA, _NEW_POINTS, _NEAR_TOP = 30, 20, 0.85


@dataclass(frozen=True, eq=False)
class AroundElement(Place):
    """F before the element and F⁻¹ after it. `table` includes any designed trigger `factor`.

    The law holds in the sampled loop too. `sampled` has lines from the rig, by the index of a case.
    """

    given: GivenLoop
    table: Table
    factor: Block | None = None
    factor_parameters: Mapping[str, float] = field(default_factory=dict)
    sampled: tuple[tuple[int, Lines], ...] = ()
    has_inverse, changes_resets = True, False

    def parts(self, block: Block) -> tuple[Block, Block | None]:
        return block, self.factor

    def all_parameters(self, own: Mapping[str, float]) -> Mapping[str, float]:
        return {**own, **{f"trigger_{name}": each for name, each in self.factor_parameters.items()}}

    def bound_rows(self, scoring: Scoring, share: float) -> RowSource:
        terms = scoring.terms
        parts = []
        for source in self.table.sources:
            rows = _source_rows(source, scoring)
            if terms.by_psi and not source.simulator:
                rows = psi_rows(rows.hz, rows.unfiltered, scoring.nodes)
            bound = scoring.reserve.bound(terms.spec, self.given.cases[source.case_index], rows.hz)
            parts.append(
                rows.scaled(np.exp(scoring.backoff[source.method]) / rho_of(share * bound))
            )
        for index, lines in self.sampled:
            bound = scoring.reserve.bound(terms.spec, self.given.cases[index], lines.input_hz)
            rows = rho_rows(lines, scoring.nodes, simulated=True)
            parts.append(
                rows.scaled(np.exp(scoring.backoff["sigma2_sampled"]) / rho_of(share * bound))
            )
        floor = 0.0 if scoring.minimized == "bound" else 1.0
        rows = possibly_highest(Ratios.stacked(parts), terms.spec, floor)
        return RatioGroups(rows, scoring.nodes)

    def peak_rows(self, scoring: Scoring) -> RowSource:
        parts = [_source_rows(source, scoring) for source in self.table.sources]
        parts += [rho_rows(lines, scoring.nodes, simulated=True) for _, lines in self.sampled]
        rows = possibly_highest(Ratios.stacked(parts), scoring.terms.spec)
        return RatioGroups(rows, scoring.nodes)

    def rho_at(self, hz: Floats, harmonics: Harmonics, nodes: Nodes) -> list[RhoEstimate]:
        estimates = []
        for curves in self.table.curves:
            by_formula, is_simulated = curves.methods(harmonics)
            if by_formula:
                lines = formula_lines(curves.spectrum, hz)
                estimates.append(_by_filter_law(lines, nodes, np.full(hz.size, True)))
            if is_simulated:
                states = curves.steady_states(hz)
                is_steady = np.array([state.periods > 0 for state in states])
                estimates.append(_by_filter_law(simulated_lines(states), nodes, is_steady))
        return estimates

    def peak(self, block: Block) -> float:
        on_rig = (float(sigma2_of(lines.rho(block.at).max())) for _, lines in self.sampled)
        return max([self.table.peak(block), *on_rig])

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
                top = _near_the_top(found.simulated, evidence.spec)
                extra_hz[index, "sigma2_simulated"] = found.simulated.hz[top]
        sampled = [
            (index, _lines_on_rig(found))
            for index, found in enumerate(evidence.on_rig)
            if np.isfinite(found.sampled.values).all()
        ]
        table = self.table.with_rows(extra_hz)
        return replace(self, table=table, sampled=(*self.sampled, *sampled))


def _by_filter_law(lines: Lines, nodes: Nodes, is_steady: Flags) -> RhoEstimate:
    """ρ of these `lines`. An input without a steady state has no row, and an infinite ρ."""
    top, bottom = np.zeros((is_steady.size, nodes.size)), np.ones((is_steady.size, nodes.size))
    top[is_steady] = nodes.spread(lines.row, lines.hz, lines.weight, is_steady.sum()).toarray()
    bottom[is_steady] = nodes.sampler(lines.input_hz).toarray()

    def rho(evaluation: Evaluation) -> tuple[Floats, Floats]:
        y = evaluation.inverse_power[:, None]
        y_and_slopes = np.hstack([y, -y * evaluation.log_power_slopes])
        # Both have the value in their first column, and its derivatives in the others.
        passed, at_input = top @ y_and_slopes, bottom @ y_and_slopes
        values = passed[:, :1] / at_input[:, :1]
        slopes = (passed[:, 1:] - values * at_input[:, 1:]) / at_input[:, :1]
        # The interpolation can turn negative at roots that are far sharper than the limits allow.
        return np.where(is_steady, abs(values[:, 0]), np.inf), slopes

    return rho


def _near_the_top(sigma2: Curve, spec: Spec) -> Indices:
    score = peak_score(spec, sigma2.hz, sigma2.values)
    highest = np.argsort(-score, kind="stable")[:_NEW_POINTS]
    top = np.union1d(local_maxima(score, _NEW_MAXIMA), highest)
    return top[score[top] > _NEAR_TOP]


def _lines_on_rig(found: CaseEvidence) -> Lines:
    """The lines of the worst sines on the rig, as they would be without the filter."""
    top = _near_the_top(found.sampled, found.spec)
    lines = Lines.stacked(parallel_map(found.sweep.lines, found.sampled.hz[top].tolist()))
    filter = found.filter.block
    # The lines come from short runs, and are scaled to the σ₂ that was judged.
    scale = rho_of(found.sampled.values[top]) / lines.rho() / abs(filter.at(lines.input_hz)) ** 2
    return replace(lines, weight=lines.weight * scale[lines.row] * abs(filter.at(lines.hz)) ** 2)


def _source_rows(source: CaseLines, scoring: Scoring) -> Ratios:
    rows = rho_rows(source.lines, scoring.nodes, simulated=bool(source.simulator))
    return highest_near_each_node(rows, scoring.nodes) if scoring.coarse else rows
