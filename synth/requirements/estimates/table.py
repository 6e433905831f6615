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
from synth.runtime.threads import parallel_map
from synth.simulation.event_loop.steady import Simulator, simulated_lines
from synth.simulation.event_loop.survey import (
    first_grid,
    require_bounded,
    survey,
    within_a_tenth_of_the_peak,
)
from synth.simulation.outcome import CannotSimulate

_ROW_STEP = 0.02
# In ln ρ: a step between rows that is too steep, and how far below the top that still matters.
_STEEP, _DEPTH = 0.2, 5


@dataclass(frozen=True, eq=False)
class Source:
    """The rows of one case by one method: by simulation if there is a `simulator`."""

    case_index: int
    spectrum: JumpSpectrum
    simulator: Simulator | None
    lines: Lines

    @property
    def method(self) -> str:
        return "sigma2_simulated" if self.simulator else "sigma2_formula"

    def with_rows(self, hz: Floats) -> "Source":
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
    sources: tuple[Source, ...]

    @property
    def pre(self) -> Block:
        return self.sources[0].spectrum.case.pre

    def peak(self, filter: Block) -> float:
        """The highest σ₂ of any row under `filter`."""
        return float(sigma2_of(np.max([one.lines.rho(filter.at).max() for one in self.sources])))

    def is_out_of_range(self, spec: Spec) -> bool:
        """Whether some ρ would have to fall by more than the gain range lets any filter take."""
        reach, tables = 10 ** (spec.gain_range_db / 10), (source.lines for source in self.sources)
        return any(np.any(one.rho() > reach * rho_of(spec.bound(one.input_hz))) for one in tables)

    def loads(self, spec: Spec) -> dict[str, float]:
        """By method, the most that σ₂ takes of its bound without a filter."""
        loads: dict[str, float] = {}
        for source in self.sources:
            load = sigma2_of(source.lines.rho()) / spec.bound(source.lines.input_hz)
            loads[source.method] = max(loads.get(source.method, 0), float(load.max()))
        return loads

    def simulated(self) -> "Table":
        """Without the formula's rows of the cases that have true ones."""
        true = {source.case_index for source in self.sources if source.simulator}
        return Table(tuple(s for s in self.sources if s.simulator or s.case_index not in true))

    def with_rows(self, leads: Mapping[tuple[int, str], Floats]) -> "Table":
        """The table with more rows, at the frequencies that the verifier names."""
        return Table(
            tuple(
                source.with_rows(leads[key]) if key in leads else source
                for source in self.sources
                for key in [(source.case_index, source.method)]
            )
        )

    def worst_simulated_hz(self, filter: Block, spec: Spec) -> Floats:
        """Where the filter law puts the highest simulated σ₂, for the verifier to look too."""
        found: list[Floats] = [np.empty(0)]
        for lines in (source.lines for source in self.sources if source.simulator):
            order = np.argsort(lines.input_hz)
            load = (lines.rho(filter.at) / spec.bound(lines.input_hz))[order]
            found.append(lines.input_hz[order[local_maxima(load, 6)]])
        return np.concatenate(found)


def table_of(cases: Sequence[Case], spec: Spec, harmonics: Harmonics) -> Table:
    """Evaluate the unfiltered loop, once for all the filters that will be tried."""
    numbers = range(len(cases))
    sources = parallel_map(lambda n: _sources(n, cases[n], spec, harmonics), numbers, share=1)
    return Table(tuple(itertools.chain.from_iterable(sources)))


def _sources(index: int, case: Case, spec: Spec, harmonics: Harmonics) -> list[Source]:
    """The rows of one case. One that cannot be simulated has the formula's in any event."""
    spectrum, sources = JumpSpectrum(case), []
    if harmonics != "hosidf" and (simulator := _simulator(spectrum)):
        states = survey(simulator, first_grid(simulator, spec), within_a_tenth_of_the_peak)
        require_bounded(case, states)
        if (lines := simulated_lines(states)).input_hz.size:
            sources.append(Source(index, spectrum, simulator, lines))
    if harmonics != "simulated" or not sources:
        sources.append(
            Source(index, spectrum, None, formula_lines(spectrum, _rows(spectrum, spec)))
        )
    return sources


def _simulator(spectrum: JumpSpectrum) -> Simulator | None:
    try:
        return Simulator(spectrum)
    except CannotSimulate:
        return None  # the verifier meets the same refusal, and reports it


def _rows(spectrum: JumpSpectrum, spec: Spec) -> Floats:
    """An even grid, finer on steep flanks, with a row on every peak of the unfiltered σ₂."""
    fine = resolving_grid(spectrum, spec, _ROW_STEP / 4)
    level = np.log(formula_rho(spectrum, fine) + 1e-300)

    def steep(_: Floats, values: Floats) -> Flags:
        return (abs(np.diff(values)) > _STEEP) & (values[1:] > level.max() - _DEPTH)

    even = log_grid(*spec.band, _ROW_STEP)
    grid, _ = bisected(lambda hz: np.interp(hz, fine, level), even, steep, rounds=2)
    return merged(*spec.band, grid, fine[local_maxima(level, 100)], bound_points(spec)[:, 0])
