"""`synth frf`: show how a measurement file is understood."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from synth.cli import common
from synth.errors import InputError

if TYPE_CHECKING:
    from synth.files.readers import Reading
    from synth.linear.measured import Measured


def frf(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="A response or a log: CSV, text, .xlsx, UFF, Touchstone, .mat or .npz.",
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
            "hz, khz, rad/s, real, imag, complex, linear, db, deg, rad, coherence or skip.",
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
    input: Annotated[
        str | None, typer.Option(metavar="NUMBER|NAME", help="In a log, the plant's input.")
    ] = None,
    output: Annotated[
        str | None, typer.Option(metavar="NUMBER|NAME", help="In a log, the plant's output.")
    ] = None,
    injected: Annotated[
        str | None,
        typer.Option(metavar="NUMBER|NAME", help="In a log of a closed loop, the excitation."),
    ] = None,
    resolution: Annotated[
        float | None,
        typer.Option(
            metavar="HZ",
            help="The step between the estimate's frequencies.",
            show_default="about 12 over the log's length",
        ),
    ] = None,
    period: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="The period of a multisine.",
            show_default="found from the excitation",
        ),
    ] = None,
    sample_rate: common.LogRate = None,
    time: common.LogTime = None,
    time_unit: common.LogTimeUnit = None,
    start: common.LogStart = None,
    stop: common.LogStop = None,
    save: Annotated[
        Path | None,
        typer.Option(metavar="FILE.csv", help="Save the response, with any coherence, as a table."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save a Bode plot as .png, .pdf or .svg.")
    ] = None,
    force: common.Force = False,
    as_json: common.AsJson = False,
) -> None:
    """Show how a measurement file is understood, or estimate the response from a log."""
    from synth.files.problem_writing import measurement_table
    from synth.files.reader_options import as_flags, checked_options
    from synth.files.readers import FrfOptions, read
    from synth.files.writing import write_text
    from synth.linear.quality import data_warnings

    options = checked_options(FrfOptions, locals())
    files = common.plot_file(plot, "frf plot")
    if save is not None:
        if save.suffix.lower() != ".csv":
            raise InputError(f"--save writes a table, and is given {save}; end its name in .csv.")
        files[save] = "response"
    outputs = common.prepared(files, force, [file])
    try:
        reading = read(file, options)
    except InputError as error:
        raise InputError(as_flags(str(error))) from None
    warnings = data_warnings(reading.measured)
    with outputs.writing():
        if plot is not None:
            _save_plot(reading.measured, plot)
        if save is not None:
            write_text(save, measurement_table(reading.measured))
    if as_json:
        typer.echo(json.dumps(_as_json(reading, warnings)))
    else:
        written = [(label, str(path)) for label, path in (("Plot", plot), ("Saved", save)) if path]
        common.print_rows(_rows(reading, warnings) + written)


def _as_json(reading: "Reading", warnings: list[str]) -> dict[str, object]:
    measured, identified = reading.measured, reading.identified
    coherence, uncertainty = measured.coherence, measured.uncertainty
    estimate = identified and {
        "sample_rate": identified.sample_rate,
        "resolution": identified.resolution,
        "period": identified.period,
        "averages": identified.estimate.averages,
    }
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
        "coherence": None if coherence is None else coherence.tolist(),
        "uncertainty": None if uncertainty is None else uncertainty.tolist(),
        "estimate": estimate,
    }


def _rows(reading: "Reading", warnings: list[str]) -> list[tuple[str, str]]:
    import numpy as np

    measured = reading.measured
    hz = measured.frequency_hz
    rows = [("File", f"{measured.name}: {reading.format}")]
    if len(reading.responses) > 1:
        name = reading.responses[reading.chosen]
        rows.append(("Response", f"{reading.chosen}: {name} (one of {len(reading.responses)})"))
    for column in reading.columns:
        unit = f", read as {column.unit}" if column.unit else ""
        rows.append((column.role.capitalize(), f"'{column.name}'{unit}"))
    if reading.identified:
        rows.append(("Time", reading.identified.signals["input"].origin.time))
        rows.append(("Rate", f"{reading.identified.sample_rate:.6g} Hz"))
    rows.append(("Range", f"{hz[0]:g} to {hz[-1]:g} Hz"))
    whole = "estimate" if reading.identified else "file"
    rows.append(("Points", f"{hz.size:,} of the {whole}'s {reading.points_in_file:,}"))
    if (coherence := measured.coherence) is not None:
        rows.append(
            ("Coherence", f"median {np.median(coherence):.3f}, least {coherence.min():.3f}")
        )
    if (errors := measured.uncertainty) is not None:
        text = f"median {100 * np.median(errors):.2g} %, least {100 * errors.min():.2g} %"
        rows.append(("Uncertainty", text))
    if reading.models:
        use = f'To use one, write {{ file = "...", model = "{reading.models[0]}" }}.'
        rows.append(("Models", f"{', '.join(reading.models)}. {use}"))
    rows += [("Note", note) for note in measured.notes]
    rows += [("Warning", warning) for warning in warnings]
    return rows


def _save_plot(measured: "Measured", path: Path) -> None:
    from matplotlib.figure import Figure

    from synth.presentation.plots.measurement import plot_coherence, plot_measurement
    from synth.presentation.plots.style import save_figure

    figure = Figure(figsize=(8, 6), layout="constrained")
    heights = [2, 2] if measured.coherence is None else [2, 2, 1]
    axes = figure.subplots(len(heights), sharex=True, height_ratios=heights).tolist()
    plot_measurement(measured, axes[:2])
    if measured.coherence is not None:
        axes[1].set_xlabel("")
        plot_coherence(measured, axes[2])
    save_figure(figure, path)
