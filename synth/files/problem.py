"""From a problem file to a loop and a specification."""

import inspect
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from synth.errors import InputError, suggest
from synth.files import frf
from synth.files.results import read_result
from synth.files.schema import TABLES, PlantFile, ProblemFile, RecordFile, ResetTable, ScenarioTable
from synth.files.toml import Document
from synth.model.convert import Plant
from synth.model.expression import parse
from synth.model.loop import Loop, Tolerance
from synth.model.measured import Measured
from synth.model.reset import Reset, cglp, clegg, fore, sore
from synth.model.scenario import Scenario
from synth.model.spec import Spec
from synth.model.values import MaybeNone
from synth.records.problem import Problem

_Model = TypeVar("_Model", bound=BaseModel)
_Keys = tuple[str | int, ...]
_FILE_NAME = re.compile(r"\.(csv|txt|xlsx|mat|uff|unv|npz)$", re.I)
_ELEMENTS: dict[str | None, Callable[..., Reset]] = {
    "cglp": cglp, "clegg": clegg, "fore": fore, "sore": sore, None: Reset,
}  # fmt: skip


def load_problem(path: str | PathLike[str]) -> Problem:
    """The problem in a TOML file, or the one that a saved result, or its folder, answers.

    Raises
    ------
    InputError
        With the line, the key, the cause and the likely fix.
    """
    path = Path(path)
    if path.suffix.lower() == ".json" or (path / "result.json").is_file():
        return read_result(path)["problem"]
    document = Document(path)
    file = _validated(document, ProblemFile, document.content, ())
    given = file.loop.given()
    plants = given["plant"] if isinstance(given["plant"], list) else [given["plant"]]
    given["plant"] = [_plant(document, plant) for plant in plants]
    for role in ("pre", "parallel", "post", "trigger", "linear"):
        if role in given:
            with _blaming(document, "loop", role):
                given[role] = parse(given[role])
    reset = None if file.reset is None else _reset(document, file.reset)
    with _blaming(document, "tolerance"):
        tolerance = Tolerance(**file.tolerance.given())
    with _blaming(document, "loop"):
        loop = Loop(**given, reset=reset, tolerance=tolerance, name=file.name or path.stem)
    return Problem(loop, _spec(document, file), file.design.given())


def example(name: str = "starter") -> Problem:
    """A problem that ships with synth, such as starter, spider, spider_moves or mass_delay."""
    return load_problem(example_path(name))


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


@contextmanager
def _blaming(document: Document, *keys: str | int) -> Iterator[None]:
    """Give an error its place in the file. The model's messages begin with the key at fault."""
    try:
        yield
    except InputError as error:
        first_word = re.split(r"\W", str(error))[0]
        if first_word in document.table(keys):
            keys = (*keys, first_word)
        raise document.error(keys, str(error)) from None


def _validated(document: Document, model: type[_Model], content: Any, keys: _Keys) -> _Model:
    try:
        return model.model_validate(content)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the one to show.
        fault = min(error.errors(), key=lambda one: one["type"] != "extra_forbidden")
    place = fault["loc"]
    if fault["type"] == "extra_forbidden":
        message = _unknown(str(place[-1]), TABLES[str(place[0])] if len(place) > 1 else model)
    elif place[0] == "scenario" and fault["type"] in ("list_type", "model_type"):
        message = "Begin each scenario with [[scenario]], in double brackets."
    elif fault["type"] == "missing":
        message = "This is missing; add it. 'synth example' writes a complete file."
    elif fault["type"] == "model_type":
        message = f"This must be a table; write [{place[-1]}] on a line of its own."
    else:
        message = fault["msg"].removeprefix("Value error, ").replace("Input should", "It should")
        message = message.rstrip(".") + "." * (not message.endswith((")", "?")))
    raise document.error((*keys, *place[:3]), message)


def _unknown(key: str, model: type[BaseModel]) -> str:
    names = [name for name, table in TABLES.items() if key in table.model_fields]
    homes = ["[[scenario]]" if name == "scenario" else f"[{name}]" for name in names]
    if key in ProblemFile.model_fields and not homes:
        homes = ["the top of the file"]
    if homes:
        return f"This key belongs under {' or '.join(homes)}; move it there."
    return f"Unknown key. {suggest(key, model.model_fields)}"


def _plant(document: Document, given: Any) -> Plant:
    keys = "loop", "plant"
    if not isinstance(given, dict):
        if isinstance(given, str) and _FILE_NAME.search(given):
            raise document.error(keys, f'Write a measurement as {{ file = "{given}" }}.')
        with _blaming(document, *keys):
            return parse(str(given))
    source = _validated(document, PlantFile, given, keys)
    with _blaming(document, *keys):
        data = frf.read(document.beside(source.file), source).measured
        return Measured(
            data.frequency_hz,
            data.response,
            name=source.name or data.name,
            unstable_poles=source.unstable_poles,
            notes=data.notes,
        )


def _spec(document: Document, file: ProblemFile) -> Spec | MaybeNone:
    if file.spec is None:
        if file.scenario:
            raise document.error(
                ("scenario",), "Scenarios need a [spec]; add one, with band = [1, 1000] or yours."
            )
        return None
    with _blaming(document, "spec"):
        spec = Spec(**file.spec.given())
    for index, table in enumerate(file.scenario):
        scenario = _scenario(document, table, ("scenario", index))
        with _blaming(document, "scenario", index):
            spec = replace(spec, scenarios=[*spec.scenarios, scenario])
    return spec


def _scenario(document: Document, table: ScenarioTable, keys: _Keys) -> Scenario:
    given = table.given()
    if isinstance(table.signal, dict):
        source = _validated(document, RecordFile, table.signal, (*keys, "signal"))
        with _blaming(document, *keys, "signal"):
            given["signal"] = frf.read_record(document.beside(source.file))  # type: ignore[attr-defined,unused-ignore]
    elif isinstance(table.signal, str) and _FILE_NAME.search(table.signal):
        raise document.error((*keys, "signal"), 'Write a record as { file = "trajectory.csv" }.')
    with _blaming(document, *keys):
        return Scenario(**given)


def _reset(document: Document, table: ResetTable) -> Reset:
    given = table.given()
    build = _ELEMENTS[given.pop("type", None)]
    keys = {
        name: one for name, one in inspect.signature(build).parameters.items() if name != "post"
    }
    kind = f"A {table.type}" if table.type else "A reset element without a type"
    if foreign := [key for key in given if key not in keys]:
        raise document.error(("reset", foreign[0]), f"{kind} takes only {', '.join(keys)}.")
    if missing := [
        key for key, one in keys.items() if one.default is one.empty and key not in given
    ]:
        raise document.error(("reset",), f"{kind} needs {', '.join(missing)}; add what is missing.")
    with _blaming(document, "reset"):
        return build(**given)
