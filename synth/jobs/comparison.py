"""Families, orders and the user's own filters side by side, and what noise gain buys in each."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from synth.choices import Constraint, Harmonics, Objective
from synth.errors import InputError
from synth.families.builtin import FreeForm, LeadLag
from synth.families.family import Family, Room
from synth.files.results import comparison_to_csv, comparison_to_json
from synth.files.writing import write_json, write_text
from synth.jobs.arguments import as_family, as_filter, complete_spec, silently
from synth.jobs.design import designed, designer_for, verify
from synth.jobs.result import Result
from synth.model.block import Block
from synth.model.loop import Loop
from synth.model.spec import Spec
from synth.model.threads import one_thread
from synth.records.problem import Problem
from synth.records.tradeoff import TradeOff
from synth.report.comparisons import comparison_view
from synth.report.terminal import as_text
from synth.synthesis.designer import Designer, Progress
from synth.synthesis.goal import Goal
from synth.synthesis.landscape import room_for
from synth.synthesis.limit import solve_limit
from synth.synthesis.search import Search
from synth.synthesis.shape import Parameters, parameters_for, require_valid

_USUAL_ORDERS: dict[type[Family], Sequence[int]] = {LeadLag: (1, 2), FreeForm: (2, 4)}
_NOISE_GAINS = (0.5, 0.7, 0.9, 1.02, 1.1, 1.4, 2.0, 4.0)

_Entry = tuple[Family, int, Parameters]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Comparison:
    """Verified filters side by side. Print it for the table.

    Attributes
    ----------
    labels, designs, seconds : tuples
        Each filter's name, its `Result`, and the time that its search and verification took.
    tradeoff : TradeOff or None
        Its `noise_gain` array, the least peak `sigma2` there by label, and the `limit`.
    """

    problem: Problem
    labels: tuple[str, ...]
    designs: tuple[Result, ...]
    seconds: tuple[float, ...]
    tradeoff: TradeOff | None

    @property
    def met(self) -> bool:
        """Whether any of the filters meets the specification."""
        return any(design.met for design in self.designs)

    def __repr__(self) -> str:
        return as_text(comparison_view(self))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the comparison: as a table if the name ends in .csv, and else as JSON."""
        if Path(path).suffix.lower() == ".csv":
            write_text(Path(path), comparison_to_csv(self))
        else:
            write_json(Path(path), comparison_to_json(self))

    def plot(self, kind: str = "tradeoff", ax: Any = None) -> Any:
        """Draw the "tradeoff" curves, or every filter's "sigma2" or "gain"; return the axes."""
        from synth.plots.comparison import plot_comparison

        return plot_comparison(self, (design.analysis for design in self.designs), kind, ax)

    def report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained web page with the table, the filters and the plots."""
        from synth.report.page import comparison_page

        write_text(Path(path), comparison_page(self, [design.analysis for design in self.designs]))

    def _repr_html_(self) -> str:
        from synth.report.page import comparison_fragment

        return comparison_fragment(self)


def compare(
    loop: Loop,
    spec: Spec,
    *,
    families: Sequence[str | Family] = ("notch", "leadlag", "freeform"),
    orders: Sequence[int] | None = None,
    filters: Mapping[str, Any] | None = None,
    minimize: Objective = "noise",
    constraint: Constraint = "psi",
    harmonics: Harmonics = "both",
    parameters: Parameters | None = None,
    seed: int = 0,
    tradeoff: bool = True,
    progress: Progress | None = None,
) -> Comparison:
    """Design with each family at each order, as `design` would, and verify the given filters.

    The work goes through joblib: call this inside ``joblib.parallel_config(n_jobs=-1)`` to use
    every core, or with any other backend.

    Parameters
    ----------
    families : sequence of str or Family
    orders : sequence of int, optional
        Each family takes those that it has. By default notch 2, leadlag 1 and 2, freeform 2 and 4.
    filters : mapping, optional
        The user's own filters by name, in any form that `verify` takes.
    tradeoff : bool
        Whether to trace the least peak σ₂ against noise gain, which takes most of the time.
    minimize, constraint, harmonics, parameters, seed, progress
        As in `design`. A parameter holds in each family that has one of that name.
    """
    from joblib import Parallel, delayed

    spec, progress = complete_spec(loop, spec), progress or silently
    entries = _entries(families, orders, parameters or {}, room_for(spec, loop.sample_rate))
    given = {name: as_filter(filter) for name, filter in (filters or {}).items()}
    options = {"minimize": minimize, "constraint": constraint, "harmonics": harmonics, "seed": seed}
    problem = Problem(loop, spec, options)
    with one_thread():
        designer = designer_for(loop, spec, options, lambda doing, done: progress(doing, done / 4))
    noise_gains = [gain for gain in _NOISE_GAINS if gain < spec.noise_gain_max]
    noise_gains = [*noise_gains, spec.noise_gain_max] if tradeoff else []
    jobs: list[Callable[[], Any]] = [
        *(partial(_design, designer, problem, *entry) for entry in entries),
        *(partial(_verify, designer, problem, filter) for filter in given.values()),
        *(partial(_least_peaks, designer, entries, gain) for gain in noise_gains),
    ]
    answers = []
    try:
        parallel = Parallel(return_as="generator")
    except ValueError:  # this backend hands over its answers only at the end
        parallel = Parallel()
    for answer in parallel(delayed(_timed)(job) for job in jobs):
        answers.append(answer)
        progress("Comparing", 0.1 + 0.9 * len(answers) / len(jobs))
    labels = [f"{family.name} {order}" for family, order, _ in entries]
    designs, seconds = zip(*answers[: len(entries) + len(given)], strict=True)
    curves = None
    if tradeoff:
        # A filter within one noise gain is within every higher one.
        *peaks, limit = np.fmin.accumulate([peaks for peaks, _ in answers[len(designs) :]]).T
        curves = TradeOff(np.array(noise_gains), dict(zip(labels, peaks, strict=True)), limit)
    return Comparison(
        problem=problem, labels=(*labels, *given), designs=designs, seconds=seconds, tradeoff=curves
    )


def _entries(
    families: Sequence[str | Family],
    orders: Sequence[int] | None,
    parameters: Parameters,
    room: Room,
) -> list[_Entry]:
    entries = []
    chosen = [as_family(one) for one in ([families] if isinstance(families, str) else families)]
    if len({family.name for family in chosen}) < len(chosen):
        raise InputError("Two of the families have the same name; give each once, by its own name.")
    for family in chosen:
        usual = _USUAL_ORDERS.get(type(family), family.orders[:1])
        for order in dict.fromkeys(usual if orders is None else orders):
            if order in family.orders:
                entries.append((family, order, parameters_for(family, order, room, parameters)))
    if not entries:
        raise InputError("None of these families has any of these orders; a notch's is even.")
    for family, order, held in entries:
        require_valid(family, order, room, held)
    if unused := set(parameters).difference(*(held for *_, held in entries)):
        raise InputError(f"None of these families has a parameter '{min(unused)}'; check its name.")
    return entries


def _timed(job: Callable[[], Any]) -> tuple[Any, float]:
    with one_thread():
        start = time.perf_counter()
        return job(), time.perf_counter() - start


def _design(
    designer: Designer, problem: Problem, family: Family, order: int, parameters: Parameters
) -> Result:
    found = designer.unfiltered(only_if_linear=designer.goal.objective == "sigma2")
    found = found or designer.design(family, order, parameters, silently)
    asked = {"family": family.name, "order": order, **problem.design, "parameters": parameters}
    return designed(found, designer, replace(problem, design=asked))


def _verify(designer: Designer, problem: Problem, filter: Block) -> Result:
    result = verify(problem.loop, problem.spec, filter, harmonics=designer.harmonics)
    return replace(result, objective=designer.goal.objective, limit=designer.limit.value)


def _least_peaks(designer: Designer, entries: list[_Entry], noise_gain: float) -> list[float]:
    """The least peak σ₂ of each entry within this noise gain, and last the limit."""
    table = designer.table
    if table.peak(Block()) == 0:
        return [0.0] * (len(entries) + 1)
    spec = replace(designer.goal.spec, sigma2_max=1.0, noise_gain_max=noise_gain)
    goal = Goal(spec, "sigma2", "sigma2")
    limit = solve_limit(table, goal)
    free = Search(table, goal, designer.room, limit, designer.seed)
    peaks = []
    for family, order, held in entries:
        search = Search(table, goal, designer.room, limit, designer.seed, held) if held else free
        best = search.best(family, order)
        peaks.append(table.peak(best.filter) if best.within_limits else np.nan)
    return [*peaks, np.nan if limit.value is None else limit.value]
