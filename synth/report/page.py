"""Findings as HTML: one page that works offline, or tables for a notebook.

The templates escape every value. Figures go in as images, so no text in them can act on the page.
Matplotlib is imported only for a page: a notebook's tables do without it.
"""

from __future__ import annotations

import base64
from collections.abc import Iterable
from dataclasses import asdict
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np

from synth.arrays import Complexes
from synth.families.builtin import FAMILIES
from synth.model.block import Block
from synth.model.convert import Plant
from synth.model.loop import Loop
from synth.model.measured import Measured
from synth.records.problem import Problem
from synth.records.status import Status
from synth.report import comparisons, filters, loops, summary
from synth.version import VERSION

if TYPE_CHECKING:
    from synth import Analysis, Comparison, Result


def result_page(result: Result, analysis: Analysis) -> str:
    from synth.plots.analysis import available_kinds, plot_analysis
    from synth.plots.svg import as_svg

    images = {
        kind: _embedded(
            as_svg(partial(plot_analysis, analysis, kind), 2 if kind == "filter" else 1)
        )
        for kind in available_kinds(analysis)
    }
    return _render(
        "result_page.html",
        result.problem,
        result=result,
        images=images,
        settings=_settings(result.problem),
        built_in=result.problem.design.get("family") in ("auto", *FAMILIES),
    )


def comparison_page(comparison: Comparison, analyses: Iterable[Analysis]) -> str:
    from synth.plots.comparison import available_kinds, plot_comparison
    from synth.plots.svg import as_svg

    images = {
        kind: _embedded(as_svg(partial(plot_comparison, comparison, analyses, kind)))
        for kind in available_kinds(comparison)
    }
    statuses = {design.status for design in comparison.designs}
    return _render(
        "comparison_page.html",
        comparison.problem,
        comparison=comparison,
        status=min(statuses, key=[Status.MET, Status.INFEASIBLE, Status.NOT_MET].index),
        images=images,
        settings=_settings(comparison.problem),
    )


def result_fragment(result: Result) -> str:
    return _render("result_fragment.html", result.problem, result=result)


def analysis_fragment(analysis: Analysis) -> str:
    return _render("analysis_fragment.html", analysis.problem, analysis=analysis)


def comparison_fragment(comparison: Comparison) -> str:
    return _render("comparison_fragment.html", comparison.problem, comparison=comparison)


def _render(template: str, problem: Problem, **values: Any) -> str:
    return _templates().get_template(template).render(title=problem.loop.name, **values)


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("synth.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals.update(
        summary=summary, loops=loops, filters=filters, comparisons=comparisons, version=VERSION
    )
    return environment


def _embedded(svg: bytes) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"


def _settings(problem: Problem) -> dict[str, dict[str, str]]:
    """All that the findings depend on, in groups, under the names that the Python API uses."""
    reset = problem.loop.reset
    matrices = {name: getattr(reset, name) for name in ("A", "B", "C", "D", "gamma")}
    groups = {
        "Loop (s in rad/s)": _loop_settings(problem.loop),
        "Reset element": matrices | {"post": reset.post},
        "Specification (Hz; σ₂ as a fraction)": asdict(problem.spec),
        "Options": {**problem.design, "version": VERSION},
    }
    return {
        title: {name: _written(value) for name, value in group.items() if _is_given(value)}
        for title, group in groups.items()
    }


def _loop_settings(loop: Loop) -> dict[str, Any]:
    plants: dict[str, Plant] = {f"plant {n}": plant for n, plant in enumerate(loop.plants, 1)}
    return {
        **(plants if len(plants) > 1 else {"plant": loop.plants[0]}),
        **{name: getattr(loop, name) for name in ("pre", "parallel", "post", "trigger")},
        "delay": loop.delay or None,
        "sample_rate": loop.sample_rate,
        **{f"{name} tolerance": size or None for name, size in asdict(loop.tolerance).items()},
    }


def _is_given(value: Any) -> bool:
    return bool(value) if isinstance(value, dict) else value is not None


def _written(value: Any) -> str:
    match value:
        case Block():
            return _expression(value)
        case Measured(name=name, frequency_hz=hz):
            return f"{name or 'measured'}: {hz.size} points, {hz[0]:g} to {hz[-1]:g} Hz"
        case dict():
            return ", ".join(f"{name} = {_written(item)}" for name, item in value.items())
        case list() | tuple() | np.ndarray():
            return f"[{', '.join(map(_written, value))}]"
        case float():
            return f"{value:.10g}"
    return str(value)


def _expression(block: Block) -> str:
    """Any block, as a problem file would state it."""
    delay = [f"exp({-block.delay:.10g}*s)"] if block.delay else []
    numerator = " * ".join([f"{block.gain:.10g}", *delay, *_factors(block.zeros)])
    return " / ".join([numerator, *_factors(block.poles)])


def _factors(roots: Complexes) -> list[str]:
    def plus(number: float) -> str:
        return f"{'-' if number < 0 else '+'} {abs(number):.10g}"

    factors = []
    for root in sorted(roots[roots.imag >= 0], key=abs):
        if root.imag:
            factors.append(f"(s^2 {plus(-2 * root.real)}*s {plus(abs(root) ** 2)})")
        else:
            factors.append(f"(s {plus(-root.real)})" if root else "s")
    return factors
