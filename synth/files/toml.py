"""TOML as it is typed on Windows or pasted from a paper, and errors that point at the line."""

import os
import re
import tomllib
from functools import partial
from pathlib import Path
from typing import Any

from synth.errors import InputError
from synth.files.text import decode, read_bytes

Keys = tuple[str | int, ...]
"""The path to a value: names of tables and keys, and indices in lists."""

_MAX_BYTES = 1_000_000
_TOKENS = re.compile(
    r"""(?P<comment>\#.*)
      | (?P<key>\bfile[ \t]*=[ \t]*)["“”](?P<path>[^"“”\n]*)["“”]
      | (?P<text>\"\"\"(?s:.*?)\"\"\"|'''(?s:.*?)'''|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')
      | [“”„](?P<curly>[^“”„"\n]*)[“”"]
      | [‘’](?P<single>[^‘’'\n]*)[‘’]
      | (?<![\w.])(?P<percent>\d+(?:\.\d+)?[ \t\u00a0\u202f]*%)
      | (?<![\w.])(?P<point>\.\d+|\d+\.(?![\w.]))
      | (?P<minus>[−–])
      | (?P<space>[\u00a0\u2009\u202f\u200b\ufeff])""",
    re.VERBOSE,
)
_HINTS = {
    r"=\s*-?\d+,\d": "Write decimals with a point, as in 0.15.",
    r"=\s*\[[^\]]*\d[ ;]+-?\d": "Use commas, and brackets for each row: [[0, 1], [2, 3]].",
    r"=\s*[\d.e+-]+\s*[A-Za-zµ]{1,3}\s*(#|$)": "Leave out the unit: use Hz and seconds.",
    r'"[^"]*\\': "Write a backslash twice, or put the text in single quotes.",
    r"^[^=]*:": "Write key = value.",
    r"^[^=]*=\s*[^\s\"'\[{]": 'Put text and expressions in quotes, as in post = "2*s".',
}


class Document:
    """A TOML file's content, and where in the file each key stands."""

    def __init__(self, path: Path) -> None:
        self.path = path
        text = decode(read_bytes(path, _MAX_BYTES))
        self.lines = text.split("\n")
        try:
            self.content: dict[str, Any] = tomllib.loads(
                _TOKENS.sub(partial(_corrected, path.parent), text)
            )
        except tomllib.TOMLDecodeError as error:
            raise self._syntax_error(str(error)) from None
        except (RecursionError, ValueError):
            raise InputError(f"{path} has a list nested too deep or a number too long.") from None

    def resolve(self, name: str) -> Path:
        """The path of a file that this document names, taken from the document's folder."""
        return self.path.parent / name.replace("\\", "/")

    def table(self, keys: Keys) -> dict[str, Any]:
        """The table at `keys`; empty if there is none."""
        content: Any = self.content
        for key in keys:
            content = content.get(key, {}) if isinstance(content, dict) else content[key]
        return content if isinstance(content, dict) else {}

    def error(self, keys: Keys, message: str) -> InputError:
        """An error about the value at `keys`, with its line."""
        names = [key for key in keys if isinstance(key, str)]
        return self._at_line(self._line_of(keys), f"{'.'.join(names)}: {message}")

    def _line_of(self, keys: Keys) -> int | None:
        """The line of the innermost of `keys` that can be found, searching from the outermost."""
        found, end = None, len(self.lines)
        for outer, key in zip(("", *keys), keys, strict=False):
            if isinstance(key, str):
                pattern = rf"(^|[\s\[{{,.\"']){re.escape(key)}[\"']?\s*[=\].]"
                found = next(iter(self._lines_with(pattern, found or 0, end)), found)
            else:
                headers = self._lines_with(rf"^\s*\[\[\s*{re.escape(str(outer))}\s*\]\]")
                if key < len(headers):
                    found, end = [*headers, end][key : key + 2]
        return None if found is None else found + 1

    def _lines_with(self, pattern: str, start: int = 0, end: int | None = None) -> list[int]:
        lines = enumerate(self.lines[start:end], start)
        return [number for number, line in lines if re.search(pattern, line.partition("#")[0])]

    def _syntax_error(self, message: str) -> InputError:
        place = re.search(r" \(at line (\d+), column \d+\)", message)
        number = int(place[1]) if place else None
        line = self.lines[number - 1][:500] if number else ""
        hints = (hint for pattern, hint in _HINTS.items() if re.search(pattern, line))
        hint = next(hints, "Check quotes and brackets; 'synth example' writes a valid file.")
        if "overwrite" in message or "twice" in message:
            hint = "Give each key and each [table] once."
        cause = message[: place.start()] if place else message
        return self._at_line(number, f"not valid TOML ({cause}). {hint}")

    def _at_line(self, number: int | None, message: str) -> InputError:
        if number is None:
            return InputError(f"{self.path}: {message}")
        shown = self.lines[number - 1].strip()[:120]
        return InputError(f"{self.path}, line {number}: {message}\n    {shown}")


def _corrected(folder: Path, token: re.Match[str]) -> str:
    """The token as valid TOML, if it would be refused or misread and its meaning is clear."""
    match token.lastgroup:
        case "path":
            return f'{token["key"]}"{_toml_path(token["path"], folder)}"'
        case "curly" | "single" | "percent" as kind:
            return f'"{token[kind]}"'
        case "point":
            return f"0{token[0]}" if token[0].startswith(".") else f"{token[0]}0"
        case "minus":
            return "-"
        case "space":
            return " "
    return token[0]


def _toml_path(typed: str, folder: Path) -> str:
    r"""A path that was typed between double quotes, as the content of a TOML string.

    In "data\new.csv" nobody means a line break. Doubled backslashes and "B\u00fchne.csv" were
    written as TOML, unless there is a file of just that name, as "runs\u2024.csv" may be.
    """
    as_on_windows = typed.replace("\\", "/")
    is_toml = "\\" not in re.sub(r"\\(\\|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})", "", typed)
    # Unlike Path.exists, this is False for a name that is too long or holds a null.
    if is_toml and ("\\\\" in typed or not os.path.exists(folder / as_on_windows)):  # noqa: PTH110
        return typed
    return as_on_windows
