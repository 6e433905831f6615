"""Writing files so that a failure leaves the old one whole."""

import csv
import io
import json
import math
import os
import re
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from synth.errors import InputError

FORMAT = 1
"""The format version of every JSON file. Within it keys may be added, but none changes meaning."""

Json = dict[str, Any]

# Many European spreadsheets split rows at semicolons, even inside a quoted, comma-separated cell.
_BEFORE_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@])""")


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {folder}: {error.strerror}. Choose another place."
        ) from None


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode(errors="replace"))


def write_bytes(path: Path, content: bytes) -> None:
    """Write beside `path` and rename, so that a reader sees the old file or the new, never half."""
    make_folder(path.parent)
    temporary = path.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
    finally:
        temporary.unlink(missing_ok=True)


def write_json(path: Path, content: Any) -> None:
    write_text(path, to_json(content) + "\n")


def to_json(content: dict[str, Any]) -> str:
    """Strict JSON, a line for each key, with null for a number that is not finite."""
    lines = (
        f"  {json.dumps(key)}: {json.dumps(_jsonable(value))}" for key, value in content.items()
    )
    return "{\n" + ",\n".join(lines) + "\n}"


def _jsonable(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if np.isfinite(value).all() else _jsonable(value.tolist())
    if isinstance(value, dict):
        return {key: _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_csv(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()


def as_cell(text: str) -> str:
    """Text in which a spreadsheet finds no formula, whichever separator it splits the row at."""
    return _BEFORE_FORMULA.sub(r"\g<0>'", text)
