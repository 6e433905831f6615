"""A problem's settings as text, so that a report states all that its findings depend on."""

from dataclasses import asdict, fields
from typing import Any

import numpy as np

from synth.linear.block import Block
from synth.linear.convert import Plant
from synth.linear.measured import Measured
from synth.linear.text import block_expression
from synth.loop.constraint import Constraint
from synth.loop.error_log import LoggedSpectrum
from synth.loop.loop import Loop
from synth.loop.problem import Problem
from synth.loop.record import Record
from synth.version import VERSION


def settings(problem: Problem) -> dict[str, dict[str, str]]:
    """The problem's settings as text, in groups, under the names that the Python API uses."""
    groups = {"Loop (s in rad/s)": _loop_settings(problem.loop)}
    if (reset := problem.loop.reset) is not None:
        names = ("A", "B", "C", "D", "gamma", "post")
        parts = {name: getattr(reset, name) for name in names}
        crossing = None if reset.crossing == "touch" else reset.crossing
        groups["Reset element"] = parts | {"dwell": reset.dwell or None, "crossing": crossing}
    if (spec := problem.spec) is not None:
        groups["Specification (Hz; σ₂ as a fraction)"] = _fields(spec) | {"scenarios": None}
        for scenario in spec.scenarios:
            overrides = {"name": None, "seed": scenario.seed or None}
            groups[f"Scenario: {scenario.name}"] = _fields(scenario) | overrides
    groups["Options"] = {**problem.design, "version": VERSION}
    return {
        title: {name: _as_text(value) for name, value in group.items() if _is_given(value)}
        for title, group in groups.items()
    }


def _fields(record: Any) -> dict[str, Any]:
    """A dataclass's fields by name. Unlike `asdict`, this does not copy a recorded signal."""
    return {field.name: getattr(record, field.name) for field in fields(record)}


def _loop_settings(loop: Loop) -> dict[str, Any]:
    plants: dict[str, Plant] = {f"plant {n}": plant for n, plant in enumerate(loop.plants, 1)}
    blocks = ["pre", "post", "linear"]
    if loop.reset is not None:
        blocks += ["parallel", "trigger"]
    return {
        **(plants if len(plants) > 1 else {"plant": loop.plants[0]}),
        **{name: getattr(loop, name) for name in blocks},
        "delay": loop.delay or None,
        "sample_rate": loop.sample_rate,
        **{f"{name} tolerance": size or None for name, size in asdict(loop.tolerance).items()},
        **{f"sensor {name}": size or None for name, size in asdict(loop.sensor).items()},
    }


def _is_given(value: Any) -> bool:
    return bool(value) if isinstance(value, dict) else value is not None


def _as_text(value: Any) -> str:
    match value:
        case Block():
            return block_expression(value)
        case Measured(name=name, frequency_hz=hz):
            return f"{name or 'measured'}: {hz.size} points, {hz[0]:g} to {hz[-1]:g} Hz"
        case Record():
            return f"a record: {value}"
        case LoggedSpectrum():
            return f"the spectrum of a log, from {value[0][0]:.4g} to {value[-1][0]:.4g} Hz"
        case Constraint():
            limits = (f"{'≤' if sign > 0 else '≥'} {limit:.10g}" for sign, limit in value.sides)
            return f"{value.name} {' and '.join(limits)}"
        case _ if callable(value):
            return "a function"
        case dict():
            return ", ".join(f"{name} = {_as_text(item)}" for name, item in value.items())
        case list() | tuple() | np.ndarray():
            return f"[{', '.join(map(_as_text, value))}]"
        case float():
            return f"{value:.10g}"
    return str(value)
