"""A tuned controller as a problem file that a person can read and edit."""

import io
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from synth.arrays import Floats
from synth.errors import printable
from synth.files.readers.guessing.labels import QUALITY_COLUMNS
from synth.files.writing import write_text
from synth.linear.block import Block
from synth.linear.convert import Plant
from synth.linear.measured import Measured, qualities_of
from synth.linear.text import block_expression, expression_in_hz
from synth.loop.error_log import LoggedSpectrum
from synth.loop.factor import Factor
from synth.loop.loop import Loop
from synth.loop.problem import Problem
from synth.loop.scenario import Scenario
from synth.loop.spec import Spec

_COMMENT_WIDTH = 98


def write_problem(path: Path, problem: Problem, factor: Factor, heading: Iterable[str]) -> None:
    """Write the loop's `linear` with this `factor`, under comments. Data go in files beside it."""
    loop, spec = problem.loop, problem.spec
    for table_path, text in data_tables(path, problem).items():
        write_text(table_path, text)
    plants = list(map(_plant, loop.plants, _beside(path, "plant", len(loop.plants))))
    scenarios = list(map(_scenario, spec.scenarios, _beside(path, "record", len(spec.scenarios))))
    content = {
        "name": loop.name,
        "loop": {"plant": plants if len(plants) > 1 else plants[0]} | _controller(loop, factor),
        "reset": {"type": "cglp"} | dict(factor.cglp) if factor.cglp else None,
        "sensor": {"noise": loop.sensor.noise} | _without_empty(asdict(loop.sensor)),
        "tolerance": _without_empty(asdict(loop.tolerance)),
        "spec": _not_default(spec, leave_out=["scenarios"]),
        "scenario": scenarios,
        "design": dict(problem.design),
    }
    lines = (line for text in heading for line in textwrap.wrap(printable(text), _COMMENT_WIDTH))
    comments = "".join(f"# {line}\n" for line in lines)
    write_text(path, f"{comments}\n{tomlkit.dumps(_without_empty(content))}")


def data_paths(path: Path, problem: Problem) -> list[Path]:
    """The files with the measurements and records that go with the problem at `path`."""
    return list(_data(path, problem))


def data_tables(path: Path, problem: Problem) -> dict[Path, str]:
    """The text of each of the `data_paths`."""
    return {file: _table(*data) for file, data in _data(path, problem).items()}


def _data(path: Path, problem: Problem) -> dict[Path, tuple[str, Sequence[Floats]]]:
    """The header and the columns of each file."""
    plants, scenarios = problem.loop.plants, problem.spec.scenarios if problem.spec else ()
    tables: dict[Path, tuple[str, Sequence[Floats]]] = {}
    for plant, file in zip(plants, _beside(path, "plant", len(plants)), strict=True):
        if not isinstance(plant, Block):
            tables[file] = _columns_of(plant)
    for scenario, file in zip(scenarios, _beside(path, "record", len(scenarios)), strict=True):
        if scenario.record:
            tables[file] = "time_s,value", scenario.record
    return tables


def measurement_table(measured: Measured) -> str:
    """The text of a CSV file that reads back as the same measurement."""
    return _table(*_columns_of(measured))


def _columns_of(measured: Measured) -> tuple[str, Sequence[Floats]]:
    response, qualities = measured.response, qualities_of(measured)
    columns = {"frequency_hz": measured.frequency_hz, "real": response.real, "imag": response.imag}
    columns |= {QUALITY_COLUMNS[name]: values for name, values in qualities.items()}
    return ",".join(columns), list(columns.values())


def _beside(path: Path, name: str, count: int) -> list[Path]:
    # An older problem.toml in the same folder keeps its own data.
    prefix = "" if path.stem == "problem" else f"{path.stem}-"
    endings = [f"-{number}" for number in range(1, count + 1)] if count != 1 else [""]
    return [path.with_name(f"{prefix}{name}{ending}.csv") for ending in endings]


def _controller(loop: Loop, factor: Factor) -> dict[str, Any]:
    assert loop.linear is not None
    linear, filter = expression_in_hz(loop.linear), factor.filter_expression
    post = f"{linear} * {factor.expression}" if factor.expression else ""
    blocks = {"linear": linear, "pre": filter, "post": f"{post} / ({filter})" if filter else post}
    return _without_empty(blocks | {"delay": loop.delay, "sample_rate": loop.sample_rate})


def _plant(plant: Plant, path: Path) -> Any:
    if isinstance(plant, Block):
        return block_expression(plant)
    return _inline({"file": path.name, "name": plant.name, "unstable_poles": plant.unstable_poles})


def _scenario(scenario: Scenario, path: Path) -> dict[str, Any]:
    signal: Any = scenario.signal
    if record := scenario.record:
        signal = _inline({"file": path.name})
        if record.origin and record.origin.offset is not None:
            signal["offset"] = 0  # It is subtracted already, and any step that is left is meant.
    table = {"name": scenario.name, "signal": signal} | _not_default(scenario, leave_out=["signal"])
    if isinstance(scenario.psd, LoggedSpectrum):
        table["psd"] = tomlkit.item([list(point) for point in scenario.psd]).multiline(True)
    return table


def _table(header: str, columns: Sequence[Floats]) -> str:
    text = io.StringIO()
    np.savetxt(text, np.column_stack(columns), fmt="%s", delimiter=",", header=header, comments="")
    return text.getvalue()


def _not_default(record: Spec | Scenario, leave_out: Sequence[str]) -> dict[str, Any]:
    kept = (field for field in fields(record) if field.name not in leave_out)
    values = ((field, getattr(record, field.name)) for field in kept)
    return {field.name: value for field, value in values if value != field.default}


def _without_empty(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if value}


def _inline(table: Mapping[str, Any]) -> Any:
    inline = tomlkit.inline_table()
    inline.update(_without_empty(table))
    return inline
