"""A tuning in words and tables."""

import math
from collections.abc import Iterator
from dataclasses import replace

from rich.console import Group

from synth.loop.goal import TuningGoal
from synth.presentation.text.margins import margins_by_controller
from synth.presentation.text.scenarios import (
    figures_table,
    linear_sentence,
    much_better_under_linear,
    sampling_sentence,
)
from synth.presentation.text.summary import label
from synth.presentation.text.tables import TextTable
from synth.presentation.text.terminal import page, verdict
from synth.remarks import Level, Remark, quoted
from synth.requirements.bound import SIGMA2_CHECKS
from synth.results.tuning import TunedController, TuningData
from synth.simulation.figures import FIGURE_NAMES, scenario_figure
from synth.simulation.scenarios import ScenarioFindings

_SUBJECTS = {
    "given": "the given controller",
    "linear": "the tuned linear controller",
    "reset": "the reset controller",
}
_HOW_TO_KEEP = 'To keep such a figure, limit it to "1x" in its scenario.'
_CGLP_UNITS = {"fl": " Hz", "ff": " Hz", "fr": " Hz", "gamma": "", "dwell": " s"}
# The checks on F say nothing where there is none.
_ON_A_FILTER = ("noise_gain", "jump_gain", "gain_range_db", "min_damping")


def status_word(controller: TunedController) -> str:
    return controller.status.replace("_", " ")


def overall_word(tuning: TuningData) -> str:
    return "unverified" if tuning.was_interrupted else status_word(getattr(tuning, tuning.best))


def _goal(tuning: TuningData) -> TuningGoal:
    return TuningGoal.of(tuning.goal, tuning.problem.spec.scenarios)


def _value(tuning: TuningData, controller: TunedController) -> str:
    return scenario_figure(_goal(tuning).figure, controller.goal)


def _distance(ours: float | None, theirs: float | None) -> str:
    """How far one goal lies below or above another."""
    if ours is None or not theirs or math.isinf(max(ours, theirs)):
        return "against"
    return f"{_rough_percent(abs(1 - ours / theirs))} {'below' if ours <= theirs else 'above'}"


def _rough_percent(share: float) -> str:
    return f"{100 * share:.0f} %" if share > 0.1 else f"{100 * share:.2g} %"


def headline(tuning: TuningData) -> list[str]:
    """The lines that say which controller is best, by how much, and what it costs."""
    best = getattr(tuning, tuning.best)
    subject, figure = _SUBJECTS[best.name], _figure_of(tuning, best)
    if tuning.was_interrupted:
        return [f"Stopped before the end. The best so far is {subject}.", figure, _UNVERIFIED]
    if not best.met:
        return [
            f"No controller keeps all limits; {subject} comes nearest.",
            *best.result.advice,
            figure,
        ]
    lines = [_answer(tuning), figure, *_runners_up(tuning, best), _about_limit(tuning)]
    return [*lines, *_much_worse(tuning, best), *_not_met(tuning)]


def _answer(tuning: TuningData) -> str:
    if tuning.lead == "none":
        return f"Resets do not pay here: {_SUBJECTS[tuning.best]} is best."
    if tuning.lead == "beyond_linear":
        return "Resets pay here: they beat every linear controller, of any order."
    with_filter = ", with four more states for F" if tuning.reset.factor.filter_expression else ""
    if not tuning.linear.met:
        return f"Resets pay here at order {tuning.order}{with_filter}: only they keep all limits."
    return (
        f"Resets pay here at order {tuning.order}{with_filter}: they beat the best linear "
        "controller that was found."
    )


def _figure_of(tuning: TuningData, best: TunedController) -> str:
    """The goal of `best`, against that of each simpler controller that does not miss a limit."""
    goal, simpler = _goal(tuning), tuning.controllers[: tuning.controllers.index(best)]
    leads = [
        f"{_distance(best.goal, other.goal)} {_SUBJECTS[other.name]}'s {_value(tuning, other)}"
        for other in reversed(simpler)
        if other is tuning.given or (other.factor.expression and other.status != "not_met")
    ]
    figure = f"the {FIGURE_NAMES[goal.figure]} in '{goal.scenario}' is {_value(tuning, best)}"
    return f"With {_SUBJECTS[best.name]}, {figure}{': ' if leads else ''}{', and '.join(leads)}."


def _runners_up(tuning: TuningData, best: TunedController) -> Iterator[str]:
    """A line on each controller that is met, and is less simple than `best`."""
    for other in tuning.controllers[tuning.controllers.index(best) + 1 :]:
        if not (other.met and other.factor.expression):
            continue
        ours, theirs = other.goal or 0.0, best.goal or 0.0
        comparison = f"{_distance(ours, theirs)} that"
        if max(ours, theirs) * (1 - tuning.scatter) <= tuning._resolution:
            comparison = "a tie, since both are too small for the sensor to show"
        elif ours <= theirs * (1 + tuning.scatter):
            comparison += f", a tie within the scatter of {_rough_percent(tuning.scatter)}"
        found = f"The best {other.name} controller that was found has {_value(tuning, other)}"
        yield f"{found}, {comparison}."


def _about_limit(tuning: TuningData) -> str:
    if (limit := tuning.linear_limit) is None:
        reason = tuning._why_no_limit
        return f"What a linear controller of a higher order could reach is not known: {reason}."
    value = scenario_figure(_goal(tuning).figure, limit)
    if tuning.lead == "beyond_linear":
        lead = _distance(tuning.reset.goal, limit)
        return (
            f"No linear controller can go below {value}, and the reset controller is {lead} that."
        )
    return f"A linear controller of a higher order might reach {value}, but no less."


def _much_worse(tuning: TuningData, best: TunedController) -> Iterator[str]:
    sensor = tuning.problem.loop.sensor
    if figures := much_better_under_linear(_side_by_side(tuning.given, best), sensor):
        yield f"The given controller does much better on: {figures}. {_HOW_TO_KEEP}"


_UNVERIFIED = (
    "The figure of an unverified controller is the search's estimate, and it may break a limit. "
    "Before you use it, run 'synth verify' on its problem file, or tune again."
)


def _not_met(tuning: TuningData) -> list[str]:
    return [
        f"{_SUBJECTS[each.name].capitalize()} is not met. {' '.join(each.result.advice)}"
        for each in tuning.controllers
        if each.result and not each.met
    ]


def controllers_table(tuning: TuningData) -> TextTable:
    rows = []
    for each in tuning.controllers:
        share = "–" if each.goal is None else f"{each.goal / (tuning.given.goal or 1):.3g}"
        first = each.result.margins[0] if each.result else None
        crossover = f"{first.crossover_hz:.4g} Hz" if first and first.crossover_hz else "–"
        rows.append([each.name, _value(tuning, each), share, crossover, status_word(each)])
    header = "", FIGURE_NAMES[_goal(tuning).figure], "of given", "crossover", ""
    return TextTable("The three controllers", header, rows)


def factor_lines(tuning: TuningData) -> str:
    """What each tuned controller adds to the user's."""
    lines = []
    for each in (tuning.linear, tuning.reset):
        factor = each.factor
        if each.goal is None:
            continue
        if not factor.expression:
            lines.append("No linear controller was found that is better than the given one.")
            continue
        line = f"The {each.name} controller is the given one * {factor.expression}"
        if factor.cglp:
            parts = [f"{key} = {factor.cglp[key]:g}{unit}" for key, unit in _CGLP_UNITS.items()]
            if "crossing" in factor.cglp:
                parts.append(f'crossing = "{factor.cglp["crossing"]}"')
            line += f", with a CgLp of {', '.join(parts)}"
        lines.append(f"{line}.")
        if factor.filter_expression:
            lines.append(
                f"The bound on σ₂ needs F = {factor.filter_expression}, and F⁻¹: four more states."
            )
    return "\n".join(lines)


def _about_stability(tuning: TuningData) -> str | None:
    result = tuning.reset.result
    return f"The reset controller: {result.stability.text}" if result and result.stability else None


def limits_table(tuning: TuningData) -> TextTable:
    """The share of each limit that each verified controller uses, where that is highest."""
    verified = {each.name: each.result for each in tuning.controllers if each.result}
    cells: dict[str, dict[str, str]] = {}
    for name, result in reversed(verified.items()):
        for check in result.requirements:
            says_nothing = not result.order if check.name in _ON_A_FILTER else False
            if check.name in SIGMA2_CHECKS:
                says_nothing = result.problem.loop.reset is None
            if says_nothing and check.met:
                continue
            row = label(check) + (f" in '{check.scenario}'" if check.scenario else "")
            share = f"{100 * check.utilisation:.1f} %" if check.utilisation < math.inf else "–"
            cells.setdefault(row, {})[name] = share if check.met else f"{share}, not met"
    rows = [[row, *(found.get(name, "–") for name in verified)] for row, found in cells.items()]
    return TextTable("The share of each limit that is used", ["", *verified], rows)


def scenarios_table(tuning: TuningData) -> TextTable:
    results = {each.name: each.result for each in tuning.controllers if each.result}
    return figures_table({name: (result.scenarios, "design") for name, result in results.items()})


def wins_and_losses(tuning: TuningData) -> str:
    """All figures in which each simpler controller does better or worse than the tuned ones."""
    given, linear, reset = tuning.controllers
    best = reset if tuning.best == "reset" else linear
    lines = []
    for simpler, other in ((given, best), (linear, reset)):
        is_repeated = simpler is linear and not linear.factor.expression and best is reset
        if simpler.result and other.result and other.factor.expression and not is_repeated:
            subject, than = _SUBJECTS[simpler.name].capitalize(), f" than {_SUBJECTS[other.name]}"
            sensor = tuning.problem.loop.sensor
            lines.append(linear_sentence(_side_by_side(simpler, other), subject, than, sensor))
    return "\n".join(filter(None, lines))


def _side_by_side(simpler: TunedController, other: TunedController) -> list[ScenarioFindings]:
    """The findings on the `other` controller, with the `simpler` one as their linear controller."""
    assert simpler.result is not None
    assert other.result is not None
    pairs = zip(simpler.result.scenarios, other.result.scenarios, strict=True)
    return [replace(found, linear=rival.design, spread=()) for rival, found in pairs]


def margins_table(tuning: TuningData) -> TextTable:
    results = {each.name: each.result for each in tuning.controllers if each.result}
    return margins_by_controller({name: result.margins for name, result in results.items()})


def findings(tuning: TuningData) -> list[TextTable | str | None]:
    """The tables and sentences between the verdict and the remarks, in their order."""
    return [
        "\n".join(tuning.assumptions),
        controllers_table(tuning),
        factor_lines(tuning),
        _about_stability(tuning),
        limits_table(tuning),
        scenarios_table(tuning),
        sampling_sentence(tuning.problem.loop),
        wins_and_losses(tuning),
    ]


def remarks(tuning: TuningData) -> list[Remark]:
    """The doubts and warnings on the tuned controllers. One that is not on both says on which."""
    tuned = {
        each.name: each.result.remarks for each in (tuning.linear, tuning.reset) if each.result
    }
    if tuning.best == "given" and tuning.given.result:
        tuned["given"] = tuning.given.result.remarks
    found = []
    for name, own in tuned.items():
        for remark in own:
            if remark.is_minor:
                continue
            if not all(remark in others for others in tuned.values()):
                where = " and ".join(filter(None, [_SUBJECTS[name], remark.plant]))
                remark = replace(remark, plant=where)
            found.append(remark)
    return [*quoted(tuning.warnings, Level.WARNING), *dict.fromkeys(found)]


def is_in_doubt(tuning: TuningData) -> bool:
    result = getattr(tuning, tuning.best).result
    return bool(result and result.doubts)


def verdict_lines(tuning: TuningData) -> list[str]:
    doubt = (
        ["This verdict is in doubt; the doubts are listed below."] if is_in_doubt(tuning) else []
    )
    return [*headline(tuning), *doubt]


def file_heading(tuning: TuningData, controller: TunedController) -> list[str]:
    """The comments at the top of a controller's problem file."""
    state = f"It was {status_word(controller)}, with {tuning.goal} = {_value(tuning, controller)}."
    if controller.result is None:
        state = "UNVERIFIED: the search was stopped, and this is its best so far."
    return [
        f"The {controller.name} controller from 'synth tune'. {state}",
        "Corners are in Hz. linear is the controller that it was built on, and is held to. After a "
        "change, 'synth verify' on this file judges it again, and with -o writes a new result.",
        *tuning.assumptions,
    ]


def tuning_view(tuning: TuningData) -> Group:
    is_unsure = tuning.was_interrupted or (tuning.met and is_in_doubt(tuning))
    return page(
        tuning.problem.loop.name,
        verdict(overall_word(tuning), verdict_lines(tuning), is_unsure=is_unsure),
        *findings(tuning),
        remarks=remarks(tuning),
    )
