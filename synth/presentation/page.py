"""Findings as HTML: one page that works offline, or tables for a notebook.

The templates escape every value. Figures go in as images, so no text in them can act on the page.
Matplotlib is imported only for a page: a notebook's tables do without it.
"""

from __future__ import annotations

import base64
import gc
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np

from synth.families.builtin import FAMILIES
from synth.linear.text import block_expression
from synth.loop.problem import Problem
from synth.presentation.text import (
    comparisons,
    filters,
    loops,
    margins,
    scenarios,
    summary,
    tables,
    tunings,
)
from synth.presentation.text.settings import settings
from synth.results.analysis import AnalysisData
from synth.results.comparison import ComparisonData
from synth.results.design import ResultData
from synth.results.tuning import TuningData
from synth.runtime.progress import progress_share
from synth.runtime.threads import one_blas_thread
from synth.verification.checks import Status
from synth.verification.loop_remarks import about_scenarios
from synth.version import VERSION

if TYPE_CHECKING:
    from synth.presentation.plots.analysis import PlotKind

# A result's page shows what the design changed. The rest is on the page of an analysis.
_FILTER_PLOTS = (
    "sigma2",
    "psi",
    "filter",
    "open_loop",
    "sensitivity",
    "waveform",
    "spectrum",
    "against_linear",
)
_TRIGGER_PLOTS = ("trigger", "closed_loop")
# Matplotlib's style and the garbage collector are global, so pages are drawn one at a time.
_drawing_lock = threading.Lock()


@contextmanager
def _drawing() -> Iterator[None]:
    """Take the lock and pause the garbage collector, which Matplotlib would trigger very often."""
    with _drawing_lock, one_blas_thread():
        was_running = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if was_running:
                gc.enable()


@_drawing()
def result_page(result: ResultData, analysis: AnalysisData) -> str:
    kinds = _FILTER_PLOTS + (_TRIGGER_PLOTS if result.trigger else ())
    images, scenario_images = _images(analysis, kinds), _scenario_images(analysis)
    failed = [check for check in result.requirements if not check.met]
    worst = max(failed, key=lambda check: check.utilisation).scenario if failed else None
    first_scenario = _taken(scenario_images, [worst])
    return _render(
        "result_page.html",
        result.problem,
        result=result,
        analysis=analysis,
        first_scenario=first_scenario,
        first_image={} if first_scenario else _taken(images, ["sigma2", *images]),
        images=images,
        scenario_images=scenario_images,
        settings=settings(result.problem),
        built_in=result.problem.design.get("family") in ("auto", *FAMILIES),
        has_functions=result.objective == "function" or "subject_to" in result.problem.design,
    )


@_drawing()
def analysis_page(analysis: AnalysisData) -> str:
    designed = {"F": analysis.filter, "C_s": analysis.trigger}
    blocks = {name: block_expression(block) for name, block in designed.items() if block}
    images = _images(analysis)
    return _render(
        "analysis_page.html",
        analysis.problem,
        analysis=analysis,
        first_image=_taken(images, ["sigma2", "bode"]),
        images=images,
        scenario_images=_scenario_images(analysis),
        settings=settings(analysis.problem) | ({"Analysed with": blocks} if blocks else {}),
    )


def _taken(images: dict[str, str], names: Iterable[str | None]) -> dict[str, str]:
    """The first of these images that there is, to open the page. It is removed from `images`."""
    first = next((name for name in names if name in images), None)
    return {} if first is None else {first: images.pop(first)}


def _images(analysis: AnalysisData, kinds: Iterable[str] | None = None) -> dict[str, str]:
    """The plots that can be drawn, as data URLs by name. `kinds` restricts the choice."""
    from synth.presentation.plots.analysis import KINDS, available_kinds

    names = [name for name in available_kinds(analysis) if kinds is None or name in kinds]
    return {name: _image(analysis, KINDS[name], 0.75 / len(names)) for name in names}


def _scenario_images(analysis: AnalysisData) -> dict[str, str]:
    from synth.presentation.plots.analysis import scenario_kinds

    kinds = scenario_kinds(analysis)
    return {name: _image(analysis, kind, 0.25 / len(kinds)) for name, kind in kinds.items()}


def _image(analysis: AnalysisData, kind: PlotKind, share: float) -> str:
    """One plot as a data URL. `share` is its fraction of the page's progress bar."""
    with progress_share(share, "Drawing the plots"):
        return _data_url(lambda axes: kind.draw(analysis, *np.ravel(axes)), kind.panels)


@_drawing()
def comparison_page(comparison: ComparisonData, analyses: Iterable[AnalysisData]) -> str:
    from synth.presentation.plots.comparison import available_kinds, plot_comparison

    images = {
        kind: _data_url(partial(plot_comparison, comparison, analyses, kind))
        for kind in available_kinds(comparison)
    }
    statuses = {design.status for design in comparison.designs}
    return _render(
        "comparison_page.html",
        comparison.problem,
        comparison=comparison,
        status=min(statuses, key=[Status.MET, Status.INFEASIBLE, Status.NOT_MET].index),
        first_image=_taken(images, ["sigma2"]),
        images=images,
        settings=settings(comparison.problem),
    )


@_drawing()
def tuning_page(tuning: TuningData) -> str:
    from synth.presentation.plots.tuning import Plot, controller_plots, scenario_plots

    of_controllers, of_scenarios = controller_plots(tuning), scenario_plots(tuning)

    def image(plot: Plot) -> str:
        with progress_share(1 / (len(of_controllers) + len(of_scenarios)), "Drawing the plots"):
            return _data_url(*plot)

    images = {name: image(plot) for name, plot in of_controllers.items()}
    return _render(
        "tuning_page.html",
        tuning.problem,
        tuning=tuning,
        first_image=_taken(images, ["goal"]),
        images=images,
        scenario_images={name: image(plot) for name, plot in of_scenarios.items()},
        settings=settings(tuning.problem),
    )


def result_fragment(result: ResultData) -> str:
    return _render("result_fragment.html", result.problem, result=result)


def analysis_fragment(analysis: AnalysisData) -> str:
    return _render("analysis_fragment.html", analysis.problem, analysis=analysis)


def comparison_fragment(comparison: ComparisonData) -> str:
    return _render("comparison_fragment.html", comparison.problem, comparison=comparison)


def tuning_fragment(tuning: TuningData) -> str:
    return _render("tuning_fragment.html", tuning.problem, tuning=tuning)


def _render(template: str, problem: Problem, **values: Any) -> str:
    return _templates().get_template(template).render(title=problem.loop.name, **values)


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("synth.presentation"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals.update(
        summary=summary,
        tables=tables,
        loops=loops,
        margins=margins,
        scenarios=scenarios,
        about_scenarios=about_scenarios,
        filters=filters,
        comparisons=comparisons,
        tunings=tunings,
        block_expression=block_expression,
        version=VERSION,
    )
    return environment


def _data_url(draw: Callable[[Any], object], panels: int = 1) -> str:
    from synth.presentation.plots.svg import as_svg

    return f"data:image/svg+xml;base64,{base64.b64encode(as_svg(draw, panels)).decode()}"
