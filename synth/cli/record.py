"""`synth record`: show how a recorded signal is understood."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from synth.cli import common
from synth.errors import InputError

if TYPE_CHECKING:
    from synth.files.readers import RecordReading

_MOST_OTHERS_LISTED = 20


def record(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A CSV, text, .lvm, .xlsx, .mat or .npz file.")
    ],
    column: Annotated[
        str | None,
        typer.Option(metavar="NUMBER|NAME", help="Which of several signals to read, from 1."),
    ] = None,
    time: common.LogTime = None,
    time_unit: common.LogTimeUnit = None,
    sample_rate: common.LogRate = None,
    start: common.LogStart = None,
    stop: common.LogStop = None,
    offset: Annotated[
        str | None, typer.Option(metavar="first|NUMBER", help="What to subtract from every value.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save a plot as .png, .pdf or .svg.")
    ] = None,
    force: common.Force = False,
    as_json: common.AsJson = False,
) -> None:
    """Show how a log is read as a scenario's signal, whose keys are named like the flags."""
    from synth.files.reader_options import as_flags, checked_options
    from synth.files.readers import RecordOptions, read_record

    options = checked_options(RecordOptions, locals())
    outputs = common.prepared(common.plot_file(plot, "record plot"), force)
    try:
        reading = read_record(file, options)
    except InputError as error:
        raise InputError(as_flags(str(error))) from None
    if plot is not None:
        with outputs.writing():
            _save_plot(reading, plot)
    if as_json:
        typer.echo(json.dumps(_as_json(reading)))
    else:
        _print_table(reading, plot)


def _as_json(reading: "RecordReading") -> dict[str, object]:
    origin = reading.origin
    return {
        "file": origin.file,
        "file_format": reading.format,
        "columns": [{"number": n, "name": name} for n, name in reading.signals.items()],
        "column": reading.chosen,
        "offset": origin.offset,
        "notes": [f"Time: {origin.time}.", *origin.notes],
        "doubts": origin.doubts,
        "time_s": reading.record.time_s.tolist(),
        "value": reading.record.value.tolist(),
    }


def _print_table(reading: "RecordReading", plot: Path | None) -> None:
    from synth.files.reader_options import as_flags

    origin, (times, values) = reading.origin, reading.record
    unit = f", in {reading.unit}" if reading.unit else ""
    steps = times[1:] - times[:-1]
    apart = " to ".join(dict.fromkeys(f"{step:.4g}" for step in (steps.min(), steps.max())))
    rows = [
        ("File", f"{origin.file}: {reading.format}"),
        ("Signal", f"'{origin.column}'{unit}"),
        ("Time", origin.time),
        ("Points", f"{times.size:,} over {times[-1]:.6g} s, {apart} s apart"),
        ("Range", f"{values.min():.6g} to {values.max():.6g}"),
        ("RMS", f"{float(values @ values / values.size) ** 0.5:.4g}"),
        ("Ends", f"starts at {values[0]:.6g}, ends at {values[-1]:.6g}"),
    ]
    if others := [f"{n}: {name}" for n, name in reading.signals.items() if n != reading.chosen]:
        more = ["..."] if len(others) > _MOST_OTHERS_LISTED else []
        rows.append(("Others", ", ".join(others[:_MOST_OTHERS_LISTED] + more)))
    rows += [("Note", note) for note in origin.notes]
    rows += [("Doubt", as_flags(doubt)) for doubt in origin.doubts]
    if plot is not None:
        rows.append(("Plot", str(plot)))
    common.print_rows(rows)


def _save_plot(reading: "RecordReading", path: Path) -> None:
    from matplotlib.figure import Figure

    from synth.presentation.plots.measurement import plot_record
    from synth.presentation.plots.style import save_figure

    figure = Figure(figsize=(8, 4), layout="constrained")
    title = f"{reading.origin.file}: {reading.origin.column}"
    plot_record(reading.record, title, reading.unit, figure.subplots())
    save_figure(figure, path)
