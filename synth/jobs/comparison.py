"""Families, orders and the user's own filters side by side, and σ₂ against noise gain for each."""

import copy
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, get_args

import numpy as np

from synth.choices import BoundForm, Harmonics, Objective, Shaping
from synth.errors import InputError
from synth.families.family import Family
from synth.families.space import Parameters, parameters_for, require_valid
from synth.files.results import comparison_to_csv, comparison_to_json
from synth.files.writing import write_json, write_text
from synth.jobs.arguments import (
    FilterLike,
    as_count,
    as_family,
    as_filters,
    as_parameters,
    complete_spec,
    or_problem,
    require_choice,
)
from synth.jobs.design import designed, verified, with_objective
from synth.jobs.result import Result
from synth.jobs.shapes import SHAPES, DesignContext
from synth.linear.block import Block
from synth.loop.constraint import Constraint
from synth.loop.functions import FunctionOfDesign
from synth.loop.loop import Loop
from synth.loop.scenario import Scenario
from synth.loop.spec import Room, Spec
from synth.presentation.text.comparisons import comparison_view
from synth.presentation.text.terminal import as_text
from synth.results.comparison import ComparisonData, TradeOff
from synth.results.design import as_judged
from synth.results.optimum import Optimum
from synth.runtime.progress import Progress, progress_share, reporting
from synth.runtime.threads import one_blas_thread, parallel_map, parallel_step
from synth.search.filters.goal import block_of
from synth.search.filters.structures import Structures
from synth.simulation.scenario_runs import scenario_findings
from synth.verification.filters import Filters

_TRIGGER_ORDER = 2
_NOISE_GAINS = (0.5, 0.7, 0.9, 1.02, 1.1, 1.4, 2.0, 4.0)


class Comparison(ComparisonData[Result]):
    __doc__ = ComparisonData.__doc__

    def __repr__(self) -> str:
        return as_text(comparison_view(self))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the comparison: as a table if the name ends in .csv, and else as JSON."""
        if Path(path).suffix.lower() == ".csv":
            write_text(Path(path), comparison_to_csv(self))
        else:
            judged: tuple[Any, ...] = tuple(map(as_judged, self.designs))
            write_json(Path(path), comparison_to_json(replace(self, designs=judged)))

    def plot(self, kind: str = "tradeoff", ax: Any = None) -> Any:
        """Draw the "tradeoff" curves, or each row's "sigma2", "gain" or "trigger"; return axes."""
        from synth.presentation.plots.comparison import plot_comparison

        return plot_comparison(self, (design.analysis for design in self.designs), kind, ax)

    def report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained web page with the table, the filters and the plots."""
        from synth.presentation.page import comparison_page

        analyses = parallel_step(lambda design: design.analysis, self.designs)
        with progress_share(0.2, "Drawing the plots"):
            write_text(Path(path), comparison_page(self, analyses))

    def _repr_html_(self) -> str:
        from synth.presentation.page import comparison_fragment

        return comparison_fragment(self)


@or_problem
def compare(
    loop: Loop,
    spec: Spec,
    *,
    families: Sequence[str | Family] = ("notch", "leadlag", "freeform"),
    orders: Sequence[int] | None = None,
    filters: Mapping[str, FilterLike] | None = None,
    shape: Shaping = "filter",
    minimize: Objective | FunctionOfDesign = "noise",
    subject_to: Sequence[Constraint] = (),
    constraint: BoundForm = "psi",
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
        The orders, where a family has them. By default notch 2, leadlag 1 and 2, freeform 2 and 4.
    filters : mapping, optional
        The user's own filters by name, in any form that `verify` takes.
    shape : {"filter", "trigger", "both"}
        ``"both"`` has rows for F, for the trigger, and for the two together. Rows with a trigger
        are of order 2 by default.
    tradeoff : bool
        Whether to trace the least peak σ₂ against noise gain, which takes most of the time.
        Those curves ignore the scenarios, and your objective and constraints.
    minimize, subject_to, constraint, harmonics, parameters, seed, progress
        As in `design`. A parameter holds in each family that has one of that name.
    """
    spec = complete_spec(loop, spec)
    options = {"minimize": minimize, "constraint": constraint, "harmonics": harmonics, "seed": seed}
    context = DesignContext(copy.deepcopy(loop), spec, options | {"subject_to": subject_to})
    require_choice("shape", shape, Shaping)
    rows = {
        (label if place == "filter" else f"{label} {place}"): (place, structures)
        for place in (get_args(Shaping) if shape == "both" else [shape])
        for label, structures in _structures_by_label(
            families, orders, place, as_parameters(parameters), context.room
        ).items()
    }
    filter_rows = {
        label: structures for label, (place, structures) in rows.items() if place == "filter"
    }
    given = {str(name): as_filters(filter) for name, filter in (filters or {}).items()}
    labels = [*rows, *(str(name) for name in filters or {})]
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise InputError(f"Two rows would be called '{twice[0]}'; give your filter another name.")
    noise_gains = [gain for gain in _NOISE_GAINS if gain < spec.noise_gain_max]
    noise_gains = [*noise_gains, spec.noise_gain_max] if tradeoff and filter_rows else []
    jobs: list[Callable[[], Any]] = [
        *(partial(_design, context, *entry) for entry in rows.values()),
        *(partial(_verify, context, pair) for pair in given.values()),
        *(partial(_least_peaks, context, [*filter_rows.values()], gain) for gain in noise_gains),
    ]
    with reporting(progress):
        if filter_rows:
            with one_blas_thread(), progress_share(0.1):
                _ = context.filter_designer  # built once here, so that all jobs share it
        with progress_share(0.9):
            outcomes = _run_jobs(jobs)
    designs, seconds = zip(*outcomes[: len(labels)], strict=True)
    curves = None
    if noise_gains:
        # A filter within one noise gain is within every higher one.
        *peaks, limit = np.fmin.accumulate([peaks for peaks, _ in outcomes[len(designs) :]]).T
        curves = TradeOff(np.array(noise_gains), dict(zip(filter_rows, peaks, strict=True)), limit)
    return Comparison(
        problem=context.problem,
        labels=tuple(labels),
        designs=designs,
        seconds=seconds,
        tradeoff=curves,
        broadband_rms=_broadband_rms(context, designs),
    )


def _structures_by_label(
    families: Sequence[str | Family],
    orders: Sequence[int] | None,
    place: Shaping,
    parameters: Parameters,
    room: Room,
) -> dict[str, Structures]:
    """The family and order of each row, by its label."""
    rows = {}
    chosen = [as_family(family) for family in _as_list(families)]
    if len({family.name for family in chosen}) < len(chosen):
        raise InputError("Two of the families have the same name; give each once, by its own name.")
    for family in chosen:
        wanted = family.compared_orders if orders is None else _as_list(orders)
        if orders is None and place != "filter" and _TRIGGER_ORDER in family.orders:
            wanted = [_TRIGGER_ORDER]
        for order in (as_count("order", value) for value in wanted):
            if order in family.orders:
                held = parameters_for(family, order, room, parameters)
                require_valid(family, order, room, held)
                rows[f"{family.name} {order}"] = Structures(((family, order),), held)
    if not rows:
        raise InputError("None of these families has any of these orders; a notch's is even.")
    if unused := set(parameters).difference(*(row.parameters for row in rows.values())):
        raise InputError(f"None of these families has a parameter '{min(unused)}'; check its name.")
    return rows


def _as_list(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _run_jobs(jobs: Sequence[Callable[[], Any]]) -> list[tuple[Any, float]]:
    """The return value of each job, and the seconds that it took."""
    from joblib import Parallel, delayed

    try:
        parallel = Parallel(return_as="generator")
    except ValueError:  # this backend returns its results only at the end
        parallel = Parallel()
    outcomes = []
    for outcome in parallel(delayed(_timed)(job) for job in jobs):
        with progress_share(1 / len(jobs), "Comparing"):
            outcomes.append(outcome)
    return outcomes


def _timed(job: Callable[[], Any]) -> tuple[Any, float]:
    # A design counts as progress once it has ended, in whichever process it runs.
    with one_blas_thread(), progress_share(0):
        start = time.perf_counter()
        return job(), time.perf_counter() - start


def _design(context: DesignContext, shape: Shaping, structures: Structures) -> Result:
    family, order = structures.choices[0]
    options = {"family": family.name, "order": order}
    return designed(SHAPES[shape](context, structures), options, seek_cures=False)


def _verify(context: DesignContext, filters: Filters) -> Result:
    terms = context.goal.terms
    result, verdict = verified(context.given, filters, terms.harmonics, (), terms.subject_to)
    optimum = Optimum() if filters.trigger else context.optimum
    return with_objective(result, context, verdict, optimum)


def _broadband_rms(context: DesignContext, designs: Sequence[Result]) -> tuple[float | None, ...]:
    """Each design's relative RMS error under a broadband force, if any design has a trigger."""
    if all(design.trigger is None for design in designs):  # F leaves the first harmonic unchanged
        return ()
    flat = [(hz, 1.0) for hz in context.problem.spec.band]
    force = Scenario(signal="random", input="disturbance", psd=flat, seed=context.seed)

    def factor(design: Result) -> float | None:
        first = context.given.cases[0].case
        (found,) = scenario_findings([first], [force], design.filter, design.trigger)
        given = found.given.rms_error
        return found.rms_error / given if found.rms_error and given else None

    with one_blas_thread():
        return tuple(parallel_map(factor, designs))


def _least_peaks(context: DesignContext, rows: list[Structures], noise_gain: float) -> list[float]:
    """The least peak σ₂ of each row within this noise gain, followed by the limit."""
    designer = context.filter_designer
    if designer.place.peak(Block()) == 0:
        return [0.0] * (len(rows) + 1)
    spec = replace(context.goal.spec, sigma2_max=1.0, noise_gain_max=noise_gain, scenarios=())
    goal = context.goal.without_functions.under(spec=spec, by_psi=False)
    goal = replace(goal, objective="sigma2")
    designer = designer.with_goal(goal)
    found = [designer.best(goal, row.choices[0], row.parameters) for row in rows]
    peaks = [
        designer.place.peak(block_of(best)) if best.meets_hard_constraints else np.nan
        for best in found
    ]
    return [*peaks, np.nan if designer.limit.value is None else designer.limit.value]
