"""The text of each format. Every one carries the status, and users' text stays text in all."""

from __future__ import annotations

import csv
import io
import re
import textwrap
from dataclasses import asdict
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

from synth.errors import InputError, printable
from synth.files.writing import FORMAT, as_cell, write_json, write_text
from synth.version import VERSION

if TYPE_CHECKING:
    from synth import Export

SUFFIXES = (".json", ".csv", ".m", ".h")

_IN_ASCII = {"σ₂": "sigma2", "F⁻¹": "1/F", "Ψ": "Psi", "µs": "us", "·": "*"}


def write_export(path: Path, export: Export) -> None:
    match path.suffix.lower():
        case ".json":
            write_json(path, export_to_json(export))
        case ".csv":
            write_text(path, _table(export))
        case ".m":
            write_text(path, _source("script.m.jinja", export))
        case ".h":
            write_text(path, _source("header.h.jinja", export, prefix=_identifier(path.stem)))
        case _:
            raise InputError(
                f"Cannot tell the format of {path}; end its name in one of {', '.join(SUFFIXES)}."
            )


def export_to_json(export: Export) -> dict[str, Any]:
    single = export.single_precision
    return {
        "format": FORMAT,
        "synth_version": VERSION,
        "name": export.result.problem.loop.name,
        "status": export.status.value,
        "sample_rate": export.sample_rate,
        "prewarp": export.prewarp,
        "sos": export.sos,
        "sos_inverse": export.sos_inverse,
        "sigma2_peak": export.sigma2_peak,
        "sigma2_peak_hz": export.sigma2_peak_hz,
        "requirements": [{**asdict(one), "met": one.met} for one in export.requirements],
        "single_precision": {**asdict(single), "adequate": single.adequate},
        "advice": export.advice,
        "warnings": export.warnings,
    }


def _table(export: Export) -> str:
    name = as_cell(_on_one_line(export.result.problem.loop.name))
    text = io.StringIO()
    table = csv.writer(text)
    coefficients = ("b0", "b1", "b2", "a0", "a1", "a2")
    table.writerow(["filter", "section", *coefficients, "sample_rate", "status", "name"])
    for label, sos in (("F", export.sos), ("F_inverse", export.sos_inverse)):
        for number, row in enumerate(sos.tolist(), 1):
            table.writerow([label, number, *row, export.sample_rate, export.status.value, name])
    return text.getvalue()


def _source(template: str, export: Export, **names: str) -> str:
    import jinja2

    environment = jinja2.Environment(
        trim_blocks=True, keep_trailing_newline=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["in_c_comment"] = _in_c_comment
    text = resources.files("synth.files.exports").joinpath(template).read_text("utf-8")
    return environment.from_string(text).render(export=export, preface=_preface(export), **names)


def _preface(export: Export) -> list[str]:
    """The lines of the comment that opens a source file."""
    prewarp = f", prewarped at {export.prewarp:g} Hz" if export.prewarp else ""
    paragraphs = [
        f"Filter for: {export.result.problem.loop.name or 'a reset control loop'}",
        f"Written by synth {VERSION}: Tustin at {export.sample_rate:.10g} Hz{prewarp}.",
        f"Specification {'met' if export.met else 'NOT MET'}. In double precision σ₂ peaks at "
        f"{100 * export.sigma2_peak:.4g} % ({export.sigma2_peak_hz:.4g} Hz).",
        *export.advice,
        *(f"Warning: {warning}" for warning in export.warnings),
    ]
    lines = []
    for paragraph in paragraphs:
        for symbol, spelling in _IN_ASCII.items():
            paragraph = paragraph.replace(symbol, spelling)
        lines += textwrap.wrap(_on_one_line(paragraph), 92, subsequent_indent="  ")
    return lines


def _on_one_line(text: str) -> str:
    return printable(text).replace("\n", " ")


def _in_c_comment(line: str) -> str:
    """`line` without comment marks, trigraphs, or a last backslash that would splice the next."""
    return re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", line) + "." * line.endswith("\\")


def _identifier(stem: str) -> str:
    """The header's own name leads its symbols, so that one program can hold several filters."""
    name = re.sub(r"[^a-z0-9]+", "_", stem.lower()).strip("_")
    return name if name[:1].isalpha() else f"filter_{name}".rstrip("_")
