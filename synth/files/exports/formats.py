"""Writing an export in the format that the end of the file's name selects."""

from __future__ import annotations

import csv
import io
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from synth.controller.controller import Controller
from synth.errors import InputError
from synth.files.exports import sources
from synth.files.findings import check_to_json
from synth.files.writing import FORMAT, Json, as_cell, write_json, write_text
from synth.version import VERSION

if TYPE_CHECKING:
    from synth import Export

SUFFIXES = (".json", ".csv", ".m", ".h")
FUNCTION, TEST_VECTOR = "_controller.m", "_test_vector.csv"


def endings(export: Export) -> tuple[str, ...]:
    """The endings of the file names under which this export can be written."""
    return (*SUFFIXES, FUNCTION, TEST_VECTOR) if export.controller else SUFFIXES


def write_export(path: Path, export: Export) -> None:
    matching = [ending for ending in endings(export) if path.name.lower().endswith(ending)]
    if not matching:
        raise InputError(
            f"Cannot tell the format of {path}; end its name in one of "
            f"{', '.join(endings(export))}."
        )
    if (ending := max(matching, key=len)) == ".json":
        write_json(path, export_to_json(export))
        return
    texts = {
        ".csv": lambda: _sections_csv(export),
        ".m": lambda: sources.matlab_script(export),
        ".h": lambda: sources.header(export, path.stem),
        FUNCTION: lambda: sources.matlab_function(export, path.stem),
        TEST_VECTOR: lambda: _test_vector_csv(export),
    }
    write_text(path, texts[ending]())


def export_to_json(export: Export) -> Json:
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
        "sos_trigger": export.sos_trigger,
        "sigma2_peak": export.sigma2_peak,
        "sigma2_peak_hz": export.sigma2_peak_hz,
        "requirements": [check_to_json(check) for check in export.requirements],
        "single_precision": {**asdict(single), "adequate": single.adequate},
        "advice": export.advice,
        "doubts": export.doubts,
        "warnings": export.warnings,
        "notes": export.notes,
        "controller": _controller_to_json(export.controller) if export.controller else None,
        "test_vector": asdict(export.test_vector) if export.test_vector else None,
    }


def _controller_to_json(controller: Controller) -> Json:
    return {
        "sections": {
            role: [section.row for section in stage] for role, stage in controller.stages.items()
        },
        "element": asdict(controller.element),
        "winding": controller.winding,
        "limits": controller.limits,
    }


def _sections_csv(export: Export) -> str:
    name = as_cell(sources.on_one_line(export.result.problem.loop.name))
    text = io.StringIO()
    table = csv.writer(text)
    coefficients = ("b0", "b1", "b2", "a0", "a1", "a2")
    table.writerow(["filter", "section", *coefficients, "sample_rate", "status", "name"])
    filters = {"F": export.sos, "F_inverse": export.sos_inverse, "trigger": export.sos_trigger}
    for label, sos in filters.items():
        for number, row in enumerate([] if sos is None else sos.tolist(), 1):
            table.writerow([label, number, *row, export.sample_rate, export.status.value, name])
    return text.getvalue()


def _test_vector_csv(export: Export) -> str:
    assert export.test_vector
    vector = export.test_vector
    pairs = zip(vector.error.tolist(), vector.actuator.tolist(), strict=True)
    return "error,actuator\r\n" + "".join(f"{error},{actuator}\r\n" for error, actuator in pairs)
