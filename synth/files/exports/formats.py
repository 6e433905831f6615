"""Writing an export in the format that the end of the file's name selects."""

from dataclasses import asdict
from pathlib import Path

import numpy as np

from synth.controller.controller import Controller
from synth.errors import InputError
from synth.files.exports import sources
from synth.files.findings import check_to_json, stability_to_json
from synth.files.writing import FORMAT, Json, as_cell, to_csv, write_json, write_text
from synth.results.export import ExportData
from synth.version import VERSION

SUFFIXES = (".json", ".csv", ".m", ".h")
FUNCTION, TEST_VECTOR = "_controller.m", "_test_vector.csv"
ROW_LABELS = {
    "sos": "F",
    "sos_inverse": "F_inverse",
    "sos_trigger": "trigger",
    "sos_pre": "pre",
    "sos_post": "post",
    "sos_parallel": "parallel",
    "sos_element": "element_without_resets",
}
"""The name of each set of ordinary biquads in JSON and MATLAB, and its label in the CSV file."""


def endings(*, with_controller: bool) -> tuple[str, ...]:
    """The endings of the file names under which an export can be written."""
    return (*SUFFIXES, FUNCTION, TEST_VECTOR) if with_controller else SUFFIXES


def write_export(path: Path, export: ExportData) -> None:
    known = endings(with_controller=export.controller is not None)
    matching = [ending for ending in known if path.name.lower().endswith(ending)]
    if not matching:
        raise InputError(
            f"Cannot tell the format of {path}; end its name in one of {', '.join(known)}."
        )
    content = export_to_json(export)
    if (ending := max(matching, key=len)) == ".json":
        write_json(path, content)
        return
    texts = {
        ".csv": lambda: sections_csv(content),
        ".m": lambda: sources.matlab_script(export, _rows_in(content)),
        ".h": lambda: sources.header(export, path.stem),
        FUNCTION: lambda: sources.matlab_function(export, path.stem),
        TEST_VECTOR: lambda: vector_csv(content),
    }
    write_text(path, texts[ending]())


def export_to_json(export: ExportData) -> Json:
    single = export.single_precision
    return {
        "format": FORMAT,
        "synth_version": VERSION,
        "name": export.result.problem.loop.name,
        "status": export.status.value,
        "sample_rate": export.sample_rate,
        "prewarp": export.prewarp,
        **{key: getattr(export, key) for key in ROW_LABELS},
        "sigma2_peak": export.sigma2_peak,
        "sigma2_peak_hz": export.sigma2_peak_hz,
        "requirements": [check_to_json(check) for check in export.requirements],
        "single_precision": {**asdict(single), "adequate": single.adequate},
        "stability": stability_to_json(export.stability),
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
        "conditioning": controller.conditioning,
        "limits": controller.limits,
    }


def _rows_in(content: Json) -> dict[str, list[list[float]]]:
    """The biquads in an export's JSON `content`, by the names of the sets that it has."""
    present = (key for key in ROW_LABELS if content.get(key) is not None)
    return {key: np.asarray(content[key]).tolist() for key in present}


def sections_csv(content: Json) -> str:
    """A row for each biquad in an export's JSON `content`."""
    name = as_cell(sources.on_one_line(content["name"]))
    coefficients = ("b0", "b1", "b2", "a0", "a1", "a2")
    header = ["filter", "section", *coefficients, "sample_rate", "status", "name"]
    table = []
    in_every_row = content["sample_rate"], content["status"], name
    for key, rows in _rows_in(content).items():
        for number, row in enumerate(rows, 1):
            table.append([ROW_LABELS[key], number, *row, *in_every_row])
    return to_csv([header, *table])


def vector_csv(content: Json) -> str:
    """The test vector in an export's JSON `content`."""
    vector = content["test_vector"]
    pairs = np.column_stack([vector["error"], vector["actuator"]]).tolist()
    return "error,actuator\r\n" + "".join(f"{error},{actuator}\r\n" for error, actuator in pairs)
