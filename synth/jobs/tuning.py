"""The result of a tuning: three controllers, and which of them is best."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from synth.errors import InputError, suggest
from synth.files.problem_writing import data_paths, write_problem
from synth.files.writing import write_text
from synth.jobs.result import Result
from synth.loop.factor import Factor
from synth.loop.loop import cases
from synth.loop.margins import margins
from synth.loop.problem import Problem
from synth.loop.scenario import Scenario
from synth.presentation.text.terminal import as_text
from synth.presentation.text.tunings import file_heading, tuning_view
from synth.runtime.threads import lazy, one_blas_thread, parallel_map
from synth.simulation.rig.error_curves import ErrorCurve, error_curves
from synth.simulation.rig.sampling import Sampling


@dataclass(frozen=True, eq=False, repr=False)
class TunedController:
    """One controller of a tuning.

    Attributes
    ----------
    name : {"given", "linear", "reset"}
    status : {"met", "not_met", "unverified"}
    goal : float or None
        The goal's figure on the worst plant. It is the search's estimate if that is unverified,
        and None if the search had not begun.
    factor : Factor
        What it adds to `linear`: an `expression`, the arguments of `cglp`, and a `filter`.
    problem : Problem or None
        Its loop, without the filter, and all that it was held to.
    result : Result or None
        The verifier's findings, which `synth.export` and `synth.simulate` take.
    """

    name: str
    status: str
    goal: float | None
    factor: Factor
    problem: Problem | None
    result: Result | None

    @property
    def met(self) -> bool:
        return self.status == "met"

    def __repr__(self) -> str:
        return f"<The {self.name} controller: {self.status}, goal {self.goal}>"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Tuning:
    """The user's controller, the best linear one and the best reset one. Print it for a summary.

    Attributes
    ----------
    given, linear, reset : TunedController
        Each has its `goal` figure, its `status` and its `result`.
    goal : str
        The scenario and the figure that were minimised.
    scatter : float
        The share by which a controller has to lead a simpler one to count as better.
    assumptions : tuple of str
        What the problem left out, what was taken for it, and how to state it.
    warnings : tuple of str
        On the comparison itself. Each result has its own.
    problem : Problem
        The user's controller, with these assumptions and all limits.
    was_interrupted : bool
        Whether Ctrl-C ended the work.
    """

    problem: Problem
    goal: str
    given: TunedController
    linear: TunedController
    reset: TunedController
    scatter: float
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    was_interrupted: bool = False

    @property
    def controllers(self) -> tuple[TunedController, ...]:
        return self.given, self.linear, self.reset

    @property
    def best(self) -> str:
        """The name of the simplest controller that no other leads by more than the scatter.

        One that is not met comes last. If none is met, it is the one that misses by least.
        """
        usable = [
            each for each in self.controllers if each.goal is not None and each.status != "not_met"
        ]
        if not usable:
            return min(self.controllers, key=_largest_utilisation).name
        least = min(each.goal or 0.0 for each in usable)
        return next(
            each.name for each in usable if (each.goal or 0.0) * (1 - self.scatter) <= least
        )

    @property
    def met(self) -> bool:
        """Whether the best controller is verified, and meets all requirements."""
        return bool(getattr(self, self.best).met)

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
        """Draw the true "errors" over frequency, or a scenario by its name, and return the axes."""
        from synth.presentation.plots import style
        from synth.presentation.plots.tuning import tuning_plots

        plots = tuning_plots(self)
        if kind not in plots:
            raise InputError(f"Unknown kind '{kind}'. {suggest(str(kind), plots)}")
        draw, count = plots[kind]
        axes = style.panels(ax, count)
        draw(axes)
        return axes

    def report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained web page with the verdict, the tables and the plots."""
        from synth.presentation.page import tuning_page

        write_text(Path(path), tuning_page(self))

    def _repr_html_(self) -> str:
        from synth.presentation.page import tuning_fragment

        return tuning_fragment(self)

    @lazy
    def _error_curves(self) -> Mapping[str, ErrorCurve]:
        """The true error of each verified controller with the first plant, under the same sines."""
        sampling = Sampling.of(self.problem.loop, margins(cases(self.problem.loop)[0]))
        results = {each.name: each.result for each in self.controllers if each.result}

        def curve(result: Result) -> ErrorCurve:
            loop = sampling.loop(cases(result.problem.loop)[0], ["design"], result.filter)
            return error_curves(loop, sampling.samples_a_period)["design"]

        with one_blas_thread():
            return dict(zip(results, parallel_map(curve, results.values()), strict=True))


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


def _largest_utilisation(controller: TunedController) -> float:
    checks = controller.result.requirements if controller.result else ()
    return max((check.utilisation for check in checks), default=math.inf)
