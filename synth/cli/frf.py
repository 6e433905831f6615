"""`synth frf`: show how a measurement file is understood."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from synth.cli.common import AsJson, Force, plot_file, prepared, print_rows

if TYPE_CHECKING:
    from synth.files.readers import Reading
    from synth.linear.measured import Measured


def frf(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="A CSV, text, .xlsx, UFF 58, Touchstone, .mat or .npz file."
        ),
    ],
    response: Annotated[
        str | None,
        typer.Option(metavar="NUMBER|NAME", help="Which of several responses to read, from 1."),
    ] = None,
    columns: Annotated[
        str | None,
        typer.Option(
            metavar="WORD,WORD,...",
            help="What each column holds, in place of the header: "
            "hz, khz, rad/s, real, imag, complex, linear, db, deg, rad or skip.",
        ),
    ] = None,
    frequency_unit: Annotated[
        str | None, typer.Option(metavar="UNIT", help="Hz, mHz, kHz, MHz, GHz, rad/s or rpm.")
    ] = None,
    magnitude_unit: Annotated[
        str | None, typer.Option(metavar="UNIT", help="linear or dB.")
    ] = None,
    phase_unit: Annotated[str | None, typer.Option(metavar="UNIT", help="deg or rad.")] = None,
    convert_from: Annotated[
        str | None,
        typer.Option(metavar="QUANTITY", help="Convert velocity or acceleration to position."),
    ] = None,
    min_frequency: Annotated[
        float | None, typer.Option(metavar="HZ", help="Leave out the points below this.")
    ] = None,
    max_frequency: Annotated[
        float | None, typer.Option(metavar="HZ", help="Leave out the points above this.")
    ] = None,
    invert: Annotated[
        bool | None,
        typer.Option(
            "--invert/--no-invert", help="Take the reciprocal, as of force over position."
        ),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save a Bode plot as .png, .pdf or .svg.")
    ] = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Show how a measurement file is understood: its columns, units, range and faults."""
    from synth.files.readers import FrfOptions, read
    from synth.files.readers.options import checked_options
    from synth.linear.quality import data_warnings

    options = checked_options(FrfOptions, locals())
    outputs = prepared(plot_file(plot, "frf plot"), force)
    reading = read(file, options)
    warnings = data_warnings(reading.measured)
    if plot is not None:
        with outputs.writing():
            _save_plot(reading.measured, plot)
    if as_json:
        typer.echo(json.dumps(_as_json(reading, warnings)))
    else:
        _print_table(reading, warnings, plot)


def _as_json(reading: "Reading", warnings: list[str]) -> dict[str, object]:
    measured = reading.measured
    return {
        "file": measured.name,
        "file_format": reading.format,
        "responses": [{"number": n, "name": name} for n, name in reading.responses.items()],
        "response": reading.chosen,
        "columns": [asdict(column) for column in reading.columns],
        "points_in_file": reading.points_in_file,
        "notes": measured.notes,
        "warnings": warnings,
        "frequency_hz": measured.frequency_hz.tolist(),
        "real": measured.response.real.tolist(),
        "imag": measured.response.imag.tolist(),
    }


def _print_table(reading: "Reading", warnings: list[str], plot: Path | None) -> None:
    hz = reading.measured.frequency_hz
    rows = [("File", f"{reading.measured.name}: {reading.format}")]
    if len(reading.responses) > 1:
        name = reading.responses[reading.chosen]
        rows.append(("Response", f"{reading.chosen}: {name} (one of {len(reading.responses)})"))
    for column in reading.columns:
        unit = f", read as {column.unit}" if column.unit else ""
        rows.append((column.role.capitalize(), f"'{column.name}'{unit}"))
    rows.append(("Range", f"{hz[0]:g} to {hz[-1]:g} Hz"))
    rows.append(("Points", f"{hz.size:,} of the file's {reading.points_in_file:,}"))
    if reading.models:
        use = f'To use one, write {{ file = "...", model = "{reading.models[0]}" }}.'
        rows.append(("Models", f"{', '.join(reading.models)}. {use}"))
    rows += [("Note", note) for note in reading.measured.notes]
    rows += [("Warning", warning) for warning in warnings]
    if plot is not None:
        rows.append(("Plot", str(plot)))
    print_rows(rows)


def _save_plot(measured: "Measured", path: Path) -> None:
    from matplotlib.figure import Figure

    from synth.presentation.plots.measurement import plot_measurement
    from synth.presentation.plots.style import save_figure

    figure = Figure(figsize=(8, 6), layout="constrained")
    plot_measurement(measured, figure.subplots(2, sharex=True).tolist())
    save_figure(figure, path)
