"""The arguments and the output that several commands share."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

import synth
from synth import choices
from synth.cli.progress import showing_progress
from synth.errors import InputError, naming
from synth.files.outputs import OutputKind, Outputs
from synth.files.spelling import legible

if TYPE_CHECKING:
    from rich.console import RenderableType

_Record = TypeVar("_Record")
_LONGEST_PATH = 250  # the system refuses to look up a longer name, which an expression may be


def output_option(files: str) -> Any:
    """The option -o of a command that writes these `files`."""
    return typer.Option("--output", "-o", metavar="DIR", help=f"Write {files} here.")


ProblemFile = Annotated[
    Path, typer.Argument(help="A problem file, or a saved result.", show_default=False)
]
Minimize = Annotated[
    choices.Objective | None,
    typer.Option(help="The noise gain, or the peak of σ₂.", show_default="noise"),
]
BoundForm = Annotated[
    choices.BoundForm | None,
    typer.Option(help="The paper's sufficient bound Ψ, or σ₂ itself.", show_default="psi"),
]
Harmonics = Annotated[
    choices.Harmonics | None,
    typer.Option(help="σ₂ by the paper's formula, by simulation, or both.", show_default="both"),
]
Shape = Annotated[
    choices.Shaping | None,
    typer.Option(help="F around the reset element, its trigger, or both.", show_default="filter"),
]
SettlingMax = Annotated[
    str | None,
    typer.Option(
        metavar="SECONDS|1.25x",
        help="The limit on a unit step's settling to 0.001; 1.25x is against the loop as given.",
    ),
]
Sigma2Max = Annotated[
    str | None, typer.Option("--sigma2-max", metavar="X", help="The bound, as 0.15 or 15%.")
]
NoiseGainMax = Annotated[
    str | None, typer.Option(metavar="X", help="The limit on noise gain, as 1.4 or 3dB.")
]
Parameters = Annotated[
    list[str] | None,
    typer.Option(
        "--parameter",
        metavar="NAME=X",
        help="Fix a parameter (f=27.5) or bound it (pole_damping=0.1:0.5). May be repeated.",
    ),
]
Seed = Annotated[int | None, typer.Option(help="The seed of the random starts.", show_default="0")]
Output = Annotated[Path | None, output_option("result.json and report.html")]
Force = Annotated[
    bool, typer.Option("--force", help="Also replace files that are yours, or that were changed.")
]
Details = Annotated[
    bool, typer.Option("--details", help="Print all tables and notes, and not only what decides.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
SampleRate = Annotated[
    float | None,
    typer.Option(metavar="HZ", help="The controller's sample rate.", show_default="the problem's"),
]
Prewarp = Annotated[
    float | None, typer.Option(metavar="HZ", help="Make the designed filters exact here.")
]
Limits = Annotated[
    str | None,
    typer.Option(metavar="X|LOW:HIGH", help="The actuator's limits, with anti-windup; X is ±X."),
]
AddHold = Annotated[
    bool, typer.Option("--add-hold", help="The plant's delay lacks the hold's half sample.")
]
LogTime = Annotated[
    str | None, typer.Option(metavar="NUMBER|NAME", help="Which column of a log is the time.")
]
LogTimeUnit = Annotated[
    str | None, typer.Option(metavar="UNIT", help="The unit of the time: s, ms, us, ns or min.")
]
LogRate = Annotated[
    float | None, typer.Option(metavar="HZ", help="The rate of a log without a time column.")
]
LogStart = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Leave out so much of the log's start.")
]
LogStop = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="End so long after the log's first sample.")
]
FILTER_HELP = "An expression such as 'notch(27.5, 6.79, 2.38)', or a saved result."


def load_with_overrides(
    path: Path,
    sigma2_max: str | None = None,
    noise_gain_max: str | None = None,
    settling_max: str | None = None,
    **flags: Any,
) -> "synth.Problem":
    """The problem in the file, with the flags that were given in place of the file's values."""
    from synth.jobs.arguments import complete_spec, overridden
    from synth.linear.values import fraction, gain
    from synth.loop.spec import with_settling_max

    problem = synth.load_problem(path)
    spec = problem.spec
    if spec is None and (sigma2_max, noise_gain_max, settling_max) != (None, None, None):
        complete_spec(problem.loop, spec)  # raises, and says how to add a [spec]
    if sigma2_max is not None:
        with naming("--sigma2-max"):
            spec = replace(spec, sigma2_max=fraction(sigma2_max))
    if noise_gain_max is not None:
        with naming("--noise-gain-max"):
            spec = replace(spec, noise_gain_max=gain(noise_gain_max))
    if settling_max is not None:
        with naming("--settling-max"):
            spec = with_settling_max(spec, settling_max)
    given = {name: value for name, value in flags.items() if value is not None}
    return replace(problem, spec=spec, design=overridden(problem.design, given))


def numbers(flag: str, text: str, separator: str = ",") -> list[float]:
    try:
        return [float(part) for part in text.split(separator)]
    except ValueError:
        raise InputError(
            f"{flag} has '{text}'; give numbers, with '{separator}' between."
        ) from None


def parameters_from(texts: list[str] | None) -> dict[str, Any] | None:
    parameters = {}
    for name, equals, values in (text.partition("=") for text in texts or []):
        if not equals:
            raise InputError(f"--parameter has '{name}'; write NAME=VALUE or NAME=LOW:HIGH.")
        parameters[name.strip()] = numbers("--parameter", values, ":")
    return parameters or None


def block_or_result(flag: str, text: str) -> "synth.Block | synth.Result":
    """The saved result if `text` names one, and else the expression."""
    from synth.linear.expression import parse

    with naming(flag):
        if text.lower().endswith(".json") or (
            len(text) < _LONGEST_PATH and Path(text, "result.json").is_file()
        ):
            return synth.load_result(text)
        return parse(text)


def result_files(folder: Path | None) -> dict[Path, OutputKind]:
    """The files that `write_result` writes."""
    if folder is None:
        return {}
    return {folder / "result.json": "result", folder / "report.html": "result"}


def plot_file(path: Path | None, kind: OutputKind) -> dict[Path, OutputKind]:
    """The file after --plot, if there is one. Raises `InputError` for an unknown format."""
    if path is None:
        return {}
    from synth.presentation.plots.style import require_plot_name

    require_plot_name(path)
    return {path: kind}


def prepared(files: dict[Path, OutputKind], force: bool, inputs: Sequence[Path] = ()) -> Outputs:
    """The outputs of a command, checked so that a refusal comes before the work."""
    outputs = Outputs(files, force, inputs)
    outputs.prepare()
    return outputs


def show(
    record: _Record,
    as_json: bool,
    content: Callable[[_Record], dict[str, Any]],
    view: Callable[[_Record], "RenderableType"],
) -> None:
    """Print `record`: its JSON `content`, or its `view` for the terminal."""
    from rich.console import Console

    from synth.files.writing import to_json

    if as_json:
        print(to_json(content(record)))
    else:
        Console().print(view(record))


def write_result(findings: "synth.Result | synth.Comparison", folder: Path | None) -> None:
    if folder is not None:
        findings.save(folder / "result.json")
        with showing_progress():
            findings.report(folder / "report.html")
        print_written(folder / "result.json", folder / "report.html")


def print_written(*paths: Path) -> None:
    typer.echo(f"Wrote {', '.join(map(str, paths))}", err=True)


def limits_from(text: str | None) -> list[float] | None:
    return None if text is None else numbers("--limits", text, ":")


def print_rows(rows: Sequence[tuple[str, str]]) -> None:
    """Print headings and their texts in two columns, with warnings and doubts in colour."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    table.add_column(overflow="fold")
    for heading, text in rows:
        shown = "".join(letter if letter.isprintable() else "?" for letter in text)
        style = "yellow" if heading in ("Warning", "Doubt") else None
        table.add_row(heading, Text(legible(shown)), style=style)
    Console().print(table)
