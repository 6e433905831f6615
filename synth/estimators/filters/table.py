"""The table of lines for all plants, which is all that the optimisers see of the loop."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from synth.arrays import Flags, Floats
from synth.choices import Harmonics
from synth.linear.block import Block
from synth.linear.grids import bisected, local_maxima, log_grid, merged
from synth.loop.case import Case
from synth.loop.harmonics.formula import formula_lines, formula_rho, resolving_grid
from synth.loop.harmonics.lines import Lines, rho_of, sigma2_of
from synth.loop.harmonics.spectrum import JumpSpectrum
from synth.loop.spec import Spec, bound_points
from synth.runtime.threads import parallel_step
from synth.simulation.event_loop.steady import Simulator, simulated_lines
from synth.simulation.event_loop.survey import first_grid, require_bounded
from synth.verification.sigma2 import Sigma2Curves

_ROW_STEP = 0.02
# In ln ρ: a step between rows that is too steep, and how far below the top that still matters.
_STEEP, _DEPTH = 0.2, 5


@dataclass(frozen=True, eq=False)
class CaseLines:
    """The rows of one case by one method: by simulation if there is a `simulator`."""

    case_index: int
    spectrum: JumpSpectrum
    simulator: Simulator | None
    lines: Lines

    @property
    def method(self) -> str:
        return "sigma2_simulated" if self.simulator else "sigma2_formula"

    def with_rows(self, hz: Floats) -> "CaseLines":
        hz = np.setdiff1d(hz, self.lines.input_hz)
        if hz.size == 0:
            return self
        if self.simulator:
            more = simulated_lines(self.simulator(hz))
        else:
            more = formula_lines(self.spectrum, hz)
        return replace(self, lines=Lines.stacked([self.lines, more]))


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of all cases, and each case's `curves`, which can give rows at any frequency."""

    sources: tuple[CaseLines, ...]
    curves: tuple[Sigma2Curves, ...]

    @property
    def pre(self) -> Block:
        return self.sources[0].spectrum.case.pre

    def peak(self, filter: Block) -> float:
        """The highest σ₂ of any row under `filter`."""
        peaks = [source.lines.rho(filter.at).max() for source in self.sources]
        return float(sigma2_of(np.max(peaks)))

    def is_out_of_range(self, spec: Spec) -> bool:
        """Whether some ρ would have to fall by more than the gain range allows."""
        factor = 10 ** (spec.gain_range_db / 10)
        pairs = ((source.lines.rho(), source.lines.input_hz) for source in self.sources)
        return any(np.any(rho > factor * rho_of(spec.bound(hz))) for rho, hz in pairs)

    def utilisations(self, spec: Spec) -> dict[str, float]:
        """The highest ratio of σ₂ to its bound without a filter, for each method."""
        highest: dict[str, float] = {}
        for source in self.sources:
            ratio = sigma2_of(source.lines.rho()) / spec.bound(source.lines.input_hz)
            highest[source.method] = max(highest.get(source.method, 0), float(ratio.max()))
        return highest

    def simulated(self) -> "Table":
        """The table without the formula's rows of the cases that have simulated rows."""
        covered = {source.case_index for source in self.sources if source.simulator}
        kept = (each for each in self.sources if each.simulator or each.case_index not in covered)
        return replace(self, sources=tuple(kept))

    def with_rows(self, extra_hz: Mapping[tuple[int, str], Floats]) -> "Table":
        """The table with more rows, at frequencies that are given by (case index, method)."""
        sources = []
        for source in self.sources:
            key = source.case_index, source.method
            sources.append(source.with_rows(extra_hz[key]) if key in extra_hz else source)
        return replace(self, sources=tuple(sources))

    def worst_simulated_hz(self, filter: Block, spec: Spec) -> Floats:
        """The frequencies where the filter law predicts peaks of the true σ₂, to be verified."""
        found: list[Floats] = [np.empty(0)]
        for lines in (source.lines for source in self.sources if source.simulator):
            order = np.argsort(lines.input_hz)
            ratio = (lines.rho(filter.at) / spec.bound(lines.input_hz))[order]
            found.append(lines.input_hz[order[local_maxima(ratio, 6)]])
        return np.concatenate(found)


def table_of(cases: Sequence[Case], spec: Spec, harmonics: Harmonics) -> Table:
    """Evaluate the unfiltered loop, once for all the filters that will be tried."""
    numbers, curves = range(len(cases)), tuple(map(Sigma2Curves, cases))
    sources = parallel_step(lambda n: _sources(n, curves[n], spec, harmonics), numbers)
    return Table(tuple(itertools.chain.from_iterable(sources)), curves)


def _sources(index: int, curves: Sigma2Curves, spec: Spec, harmonics: Harmonics) -> list[CaseLines]:
    """The rows of one case. If it cannot be simulated, it always gets the formula's rows."""
    spectrum, sources = curves.spectrum, []
    if harmonics != "hosidf" and isinstance(simulator := curves.simulator, Simulator):
        states = curves.surveyed(first_grid(simulator, spec))
        require_bounded(curves.case, states)
        if (lines := simulated_lines(states)).input_hz.size:
            sources.append(CaseLines(index, spectrum, simulator, lines))
    if harmonics != "simulated" or not sources:
        lines = formula_lines(spectrum, _formula_grid(spectrum, spec))
        sources.append(CaseLines(index, spectrum, None, lines))
    return sources


def _formula_grid(spectrum: JumpSpectrum, spec: Spec) -> Floats:
    """A log grid, finer on steep slopes, with a point on every peak of the unfiltered σ₂."""
    fine = resolving_grid(spectrum, spec, _ROW_STEP / 4)
    level = np.log(formula_rho(spectrum, fine) + 1e-300)

    def steep(_: Floats, values: Floats) -> Flags:
        return (abs(np.diff(values)) > _STEEP) & (values[1:] > level.max() - _DEPTH)

    even = log_grid(*spec.band, _ROW_STEP)
    grid, _ = bisected(lambda hz: np.interp(hz, fine, level), even, steep, rounds=2)
    return merged(*spec.band, grid, fine[local_maxima(level, 100)], bound_points(spec)[:, 0])
