"""Errors in a problem file, each with its line and a suggested fix."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from synth.errors import InputError, suggest
from synth.files.schema import TABLES, ProblemFile
from synth.files.toml import Document, Keys

_Model = TypeVar("_Model", bound=BaseModel)


@contextmanager
def locating_errors(document: Document, *keys: str | int) -> Iterator[None]:
    """Add the line and key to an `InputError`, whose message may begin with the key at fault."""
    try:
        yield
    except InputError as error:
        first_word = re.split(r"\W", str(error))[0]
        if first_word in document.table(keys):
            keys = (*keys, first_word)
        raise document.error(keys, str(error)) from None


def validated(document: Document, model: type[_Model], content: Any, keys: Keys) -> _Model:
    """The `content` at `keys` as a `model`. Raises an `InputError` that names the line."""
    try:
        return model.model_validate(content)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the one to show.
        fault = min(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
    location = fault["loc"]
    if fault["type"] == "extra_forbidden":
        table = TABLES[str(location[0])] if len(location) > 1 else model
        message = _unknown_key(str(location[-1]), table)
    elif location[0] == "scenario" and fault["type"] in ("list_type", "model_type"):
        message = "Begin each scenario with [[scenario]], in double brackets."
    elif fault["type"] == "missing":
        message = "This is missing; add it. 'synth example' writes a complete file."
    elif fault["type"] == "model_type":
        message = f"This must be a table; write [{location[-1]}] on a line of its own."
    else:
        message = fault["msg"].removeprefix("Value error, ").replace("Input should", "It should")
        if not message.endswith((")", "?")):
            message = message.rstrip(".") + "."
    raise document.error((*keys, *location[:3]), message)


def _unknown_key(key: str, model: type[BaseModel]) -> str:
    names = [name for name, table in TABLES.items() if key in table.model_fields]
    tables = ["[[scenario]]" if name == "scenario" else f"[{name}]" for name in names]
    if key in ProblemFile.model_fields and not tables:
        tables = ["the top of the file"]
    if tables and model in (ProblemFile, *TABLES.values()):
        return f"This key belongs under {' or '.join(tables)}; move it there."
    return f"Unknown key. {suggest(key, model.model_fields)}"
