"""Telling a command's own output by its content, where the folder has no checksum for it.

Such files come from releases up to 0.3.0, from Python, or from a copy without the hidden list. A
file must have synth's exact layout, and agree with the JSON file that was written with it. That
shows most changes, but not all.
"""

import csv
import io
import json
import re
import struct
from pathlib import Path

from synth.errors import SynthError
from synth.files.writing import FORMAT, Json, to_csv, to_json

_MAX_BYTES = 1_000_000_000
# A JSON file of each kind has one of these keys.
_JSON_KEYS = {
    "result": {"problem", "designs"},
    "analysis": {"refusal", "psi"},
    "certificate": {"left_out"},
    "export": {"sos"},
}
# Plots have no other mark than Matplotlib's name and their size in inches.
_PLOT_SIZES: dict[str, list[tuple[float, float]]] = {
    "frf plot": [(8, 6)],
    "record plot": [(8, 4)],
    "trial plot": [(7, 8)],
    "certificate": [(7, 4.5)],
    "analysis": [(4.8 * columns, 4.5 * rows) for columns in (1, 2, 3) for rows in (1, 2, 3)],
}
_PNG_DPI, _POINTS_AN_INCH = 150, 72
_SIZE_IN_POINTS = re.compile(rb'(?:width="|/MediaBox \[ 0 0 )([\d.]+)(?:pt" height="| )([\d.]+)')
# The start of a tuned problem file's comments, as 0.3.0 writes it.
_HEADING = (
    r"^The \w+ controller from 'synth tune'\. It was \w+, with .*? = [\d.e+-]+\S{0,2}\. "
    r"Corners are in Hz\. linear is the controller that it was built on, and is held to\. After a "
    r"change, 'synth verify' on this file judges it again, and with -o writes a new result\."
)
_DAMAGED = ValueError, LookupError, TypeError, RecursionError, csv.Error, struct.error


def is_as_written(path: Path, kind: str) -> bool:
    """Whether this file looks in every way like an unchanged output of this kind."""
    try:
        if path.stat().st_size > _MAX_BYTES:
            return False
        if path.suffix.lower() in (".png", ".pdf", ".svg"):
            return _is_plot(path.read_bytes(), kind)
        if kind == "response":  # it looks like any measurement
            return False
        if kind == "table":
            return _is_table(_text(path))
        if path.suffix == ".json":
            return bool(_json(path, kind))
        if path.suffix == ".html":
            text = _text(path)
            return "<p>Made by synth " in text and text.rstrip().endswith("</html>")
        return _is_export(path) if kind == "export" else _is_tuned_problem(path)
    except (SynthError, OSError, *_DAMAGED):
        return False


def _text(path: Path) -> str:
    return path.read_bytes().decode()


def _json(path: Path, kind: str) -> Json:
    """The content of a JSON file of this kind. Raises `ValueError` for any other file."""
    content = json.loads(text := _text(path))
    is_own = isinstance(content, dict) and content.get("format") == FORMAT
    if not (is_own and _JSON_KEYS[kind] & content.keys() and text == to_json(content) + "\n"):
        raise ValueError
    return dict(content)


def _is_plot(content: bytes, kind: str) -> bool:
    if b"Matplotlib v" not in content:
        return False
    if content.startswith(b"\x89PNG"):
        width, height = (pixels / _PNG_DPI for pixels in struct.unpack(">II", content[16:24]))
    elif found := _SIZE_IN_POINTS.search(content):
        width, height = (float(points) / _POINTS_AN_INCH for points in found.groups())
    else:
        return False
    return any(abs(width - own[0]) + abs(height - own[1]) < 0.02 for own in _PLOT_SIZES[kind])


def _is_table(text: str) -> bool:
    from synth.files.results import COMPARISON_COLUMNS

    header, *rows = csv.reader(io.StringIO(text, newline=""))
    is_whole = all(len(row) == len(header) for row in rows) and to_csv([header, *rows]) == text
    return is_whole and header == COMPARISON_COLUMNS


def _is_export(path: Path) -> bool:
    from synth.files.exports import formats, sources

    text = _text(path)
    if path.suffix == ".h":
        return sources.has_own_fingerprint(text)
    endings = formats.FUNCTION, formats.TEST_VECTOR, path.suffix
    ending = next(each for each in endings if path.name.endswith(each))
    content = _json(path.with_name(path.name.removesuffix(ending) + ".json"), "export")
    if ending == formats.TEST_VECTOR:
        return text == formats.vector_csv(content)
    if ending == ".csv":
        return text == formats.sections_csv(content)
    if ending == ".m":
        rows = [row for key in formats.ROW_LABELS for row in content.get(key) or ()]
        parts, last_line = [f"sample_rate = {content['sample_rate']};"], "];"
    else:
        rows = [row for stage in content["controller"]["sections"].values() for row in stage]
        lowest, highest = content["controller"]["limits"] or ("-Inf", "Inf")
        parts, last_line = [f"lowest = cast({lowest},", f"highest = cast({highest},"], "end"
    parts += ["% Written by synth", *(", ".join(map(str, row)) + "\n" for row in rows)]
    return all(part in text for part in parts) and text.endswith(f"\n{last_line}\n")


def _is_tuned_problem(path: Path) -> bool:
    """Whether this is the problem of the tuned result beside it, or a file with its data."""
    import tomlkit

    from synth.files.problem_changes import changed_settings
    from synth.files.problem_writing import data_tables
    from synth.files.results import read_result

    result, text = read_result(path.parent), _text(path)
    problem_path = path.with_name("problem.toml")
    if path.suffix == ".csv":
        is_tuned = "from 'synth tune'" in _text(problem_path)
        return is_tuned and data_tables(problem_path, result["problem"]).get(path) == text
    heading, _, body = text.partition("\n\n")
    # The heading has a fixed start, and then the assumptions, which the result has too.
    rest = re.sub(r"^#|\s", "", heading, flags=re.MULTILINE)
    rest = re.sub(_HEADING.replace(" ", ""), "", rest)
    for note in result["notes"]:
        rest = rest.replace("".join(note.split()), "")
    has_comments = any(line.lstrip().startswith("#") or " # " in line for line in body.split("\n"))
    was_verified_again = result["family"] == "given"
    if rest or not heading or has_comments or was_verified_again:
        return False
    stated, judged = tomlkit.parse(body).unwrap(), result["problem"]
    is_same = (stated.get("name", ""), stated.get("design")) == (judged.loop.name, judged.design)
    return is_same and not changed_settings(path, judged, result["filter"])
