"""From a problem file to a loop and a specification."""

import inspect
import os
from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path

from synth.errors import InputError, suggest
from synth.files.blocks import FILE_NAME, read_blocks
from synth.files.problem_errors import locating_errors, validated
from synth.files.results import read_result
from synth.files.schema import ProblemFile, RecordFile, ResetTable, ScenarioTable
from synth.files.toml import Document, Keys
from synth.linear.block import Block, StatedBlock
from synth.linear.values import MaybeNone
from synth.loop.loop import Loop
from synth.loop.problem import Problem
from synth.loop.record import too_long_to_run
from synth.loop.reset import Reset, cglp, clegg, fore, sore
from synth.loop.scenario import Scenario
from synth.loop.sensor import Sensor
from synth.loop.spec import Spec
from synth.loop.tolerance import Tolerance

_ELEMENTS: dict[str | None, Callable[..., Reset]] = {
    "cglp": cglp, "clegg": clegg, "fore": fore, "sore": sore, None: Reset,
}  # fmt: skip

_NO_POST = (
    "It is not given, so it is 1: linear is only for comparison, and is no part of the reset "
    'loop. Give the reset loop\'s linear controller as post, or write post = "1" if that is meant.'
)


def load_problem(path: str | PathLike[str]) -> Problem:
    """The problem in a TOML file, or the one stored in a saved result or its folder.

    Raises
    ------
    InputError
        With the line, the key, the cause and the likely fix.
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"path is a {type(path).__name__}; give the name of a problem file.")
    path = Path(path)
    if names_a_result(path):
        return read_result(path)["problem"]
    document = Document(path)
    file = validated(document, ProblemFile, document.content, ())
    given = file.loop.given() | read_blocks(document, file.loop)
    reset = None if file.reset is None else _reset(document, file.reset)
    if reset and "linear" in given and not given.keys() & {"pre", "post"}:
        given["post"] = StatedBlock(Block(), cautions=[_NO_POST])
    with locating_errors(document, "tolerance"):
        tolerance = Tolerance(**file.tolerance.given())
    with locating_errors(document, "loop"):
        loop = Loop(**given, reset=reset, tolerance=tolerance, name=file.name or path.stem)
    if sensor := file.sensor.given():
        with locating_errors(document, "sensor"):
            loop.sensor = Sensor(**sensor)
    return Problem(loop, _spec(document, file), file.design.given())


def names_a_result(path: Path) -> bool:
    """Whether `path` stands for a saved result or its folder, and not for a problem file."""
    return path.suffix.lower() == ".json" or os.path.isdir(path)  # noqa: PTH112 (any name will do)


def input_files(path: Path) -> list[Path]:
    """The problem file at `path` and its measurements, models and records; none for a result."""
    if names_a_result(path) or not path.is_file():
        return []
    document = Document(path)
    loop, scenarios = document.table(("loop",)), document.content.get("scenario", [])
    plants = loop["plant"] if isinstance(loop["plant"], list) else []
    values = [*loop.values(), *plants, *(scenario.get("signal") for scenario in scenarios)]
    tables = (value for value in values if isinstance(value, dict) and "file" in value)
    return [path, *(document.resolve(table["file"]) for table in tables)]


def example(name: str = "starter") -> Problem:
    """A problem that ships with synth, such as starter, spider, spider_moves or mass_delay."""
    return load_problem(example_path(str(name)))


def example_path(name: str) -> Path:
    package = Path(__file__).parents[1]
    # A wheel has the folder inside the package, a checkout beside it.
    folder = next(
        path for path in (package / "problems", package.parent / "problems") if path.is_dir()
    )
    paths = {path.stem: path for path in sorted(folder.glob("*.toml"))}
    if name not in paths:
        raise InputError(f"There is no example '{name}'. {suggest(name, paths)}")
    return paths[name]


def _spec(document: Document, file: ProblemFile) -> Spec | MaybeNone:
    if file.spec is None and not file.scenario:
        return None
    with locating_errors(document, "spec"):
        spec = Spec(**file.spec.given()) if file.spec else Spec()
    for index, table in enumerate(file.scenario):
        scenario = _scenario(document, table, ("scenario", index))
        with locating_errors(document, "scenario", index):
            spec = replace(spec, scenarios=[*spec.scenarios, scenario])
    return spec


def _scenario(document: Document, table: ScenarioTable, keys: Keys) -> Scenario:
    given = table.given()
    if isinstance(table.signal, dict):
        from synth.files import readers

        source = validated(document, RecordFile, table.signal, (*keys, "signal"))
        with locating_errors(document, *keys, "signal"):
            path, is_error = document.resolve(source.file), table.input == "error"
            given["signal"] = record = readers.read_record(path, source, is_error=is_error).record
            if not is_error and (reason := too_long_to_run(record, source.start or 0.0)):
                raise InputError(f"It {reason}")
    elif isinstance(table.signal, str) and FILE_NAME.search(table.signal):
        raise document.error((*keys, "signal"), 'Write a record as { file = "trajectory.csv" }.')
    with locating_errors(document, *keys):
        return Scenario(**given)


def _reset(document: Document, table: ResetTable) -> Reset:
    given = table.given()
    build = _ELEMENTS[given.pop("type", None)]
    parameters = inspect.signature(build).parameters
    keys = [name for name in parameters if name != "post"]
    required = [key for key in keys if parameters[key].default is inspect.Parameter.empty]
    kind = f"A {table.type}" if table.type else "A reset element without a type"
    if unknown := [key for key in given if key not in keys]:
        raise document.error(("reset", unknown[0]), f"{kind} takes only {', '.join(keys)}.")
    if missing := [key for key in required if key not in given]:
        raise document.error(("reset",), f"{kind} needs {', '.join(missing)}; add what is missing.")
    with locating_errors(document, "reset"):
        return build(**given)
