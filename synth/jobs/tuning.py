"""What a user can do with a tuning, and the files that it writes."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from synth.errors import InputError, suggest
from synth.files.problem_writing import data_paths, write_problem
from synth.files.writing import write_text
from synth.jobs.result import Result
from synth.loop.problem import Problem
from synth.loop.scenario import Scenario
from synth.presentation.text.terminal import as_text
from synth.presentation.text.tunings import file_heading, tuning_view
from synth.results.tuning import TunedController, TuningData


class Tuning(TuningData[Result]):
    __doc__ = TuningData.__doc__

    def __repr__(self) -> str:
        return as_text(tuning_view(self))

    def save(self, folder: str | PathLike[str]) -> list[Path]:
        """Write `linear` and `reset` in `folder`, each with problem.toml and result.json.

        One that is unverified has no result. Beside an older result, its file is unverified.toml.
        Returns the paths of the problems and the results.
        """
        written = []
        for controller in (self.linear, self.reset):
            if controller.problem is None:
                continue
            written.append(_problem_path(Path(folder), controller))
            heading = file_heading(self, controller)
            write_problem(written[-1], controller.problem, controller.factor, heading)
            if controller.result:
                written.append(written[-1].with_name("result.json"))
                controller.result.save(written[-1])
        return written

    def plot(self, kind: str = "errors", ax: Any = None) -> Any:
        """Draw the true "errors", "goal", "bode", "nyquist" or a scenario; return the axes."""
        from synth.presentation.plots import style
        from synth.presentation.plots.tuning import tuning_plots

        plots = tuning_plots(self)
        if kind not in plots:
            raise InputError(f"Unknown kind '{kind}'. {suggest(str(kind), plots)}")
        draw, count = plots[kind]
        axes: Any = style.panels(ax, count)
        axes = axes if count > 1 else axes[0]
        draw(axes)
        return axes

    def report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained web page with the verdict, the tables and the plots."""
        from synth.presentation.page import tuning_page

        write_text(Path(path), tuning_page(self))

    def _repr_html_(self) -> str:
        from synth.presentation.page import tuning_fragment

        return tuning_fragment(self)


def paths_written(folder: Path, tuning: Tuning) -> list[Path]:
    """All the files that `tuning.save` writes in `folder`."""
    paths = []
    for controller in (tuning.linear, tuning.reset):
        if controller.problem:
            path = _problem_path(folder, controller)
            paths += [path, *data_paths(path, controller.problem)]
            paths += [path.with_name("result.json")] if controller.result else []
    return paths


def planned_paths(folder: Path, problem: Problem) -> list[Path]:
    """The files that a tuning of `problem` will write in `folder`, unless it is interrupted."""
    if (spec := problem.spec) and len(spec.scenarios) == 1 and spec.scenarios[0].record:
        # The tuning adds a step, and then the record's file has a number.
        step = Scenario(name=f"step after {spec.scenarios[0].name}")
        problem = replace(problem, spec=replace(spec, scenarios=[*spec.scenarios, step]))
    paths = []
    for path in (folder / name / "problem.toml" for name in ("linear", "reset")):
        paths += [path, *data_paths(path, problem), path.with_name("result.json")]
    return paths


def _problem_path(folder: Path, controller: TunedController) -> Path:
    own = folder / controller.name
    keeps_older = controller.result is None and (own / "result.json").exists()
    return own / ("unverified.toml" if keeps_older else "problem.toml")
