"""A tuning in words and tables."""

import math
from collections.abc import Iterator
from dataclasses import replace

from rich.console import Group
from rich.text import Text

from synth.loop.goal import TuningGoal
from synth.presentation.text.margins import margins_by_controller
from synth.presentation.text.scenarios import (
    figures_table,
    large_losses_sentence,
    losses_table,
    sampling_sentence,
)
from synth.presentation.text.summary import figure, is_trivially_met, label, requirements_table
from synth.presentation.text.tables import TextTable
from synth.presentation.text.terminal import Brief, page, verdict
from synth.presentation.text.wins import Findings, Rivals
from synth.remarks import Level, Remark, quoted
from synth.results.design import ResultData
from synth.results.tuning import TunedController, TuningData
from synth.simulation.figures import FIGURE_NAMES, Role, scenario_figure
from synth.verification.checks import Check

_SUBJECTS = {
    "given": "the given controller",
    "linear": "the tuned linear controller",
    "reset": "the reset controller",
}
_HOW_TO_KEEP = 'To keep a figure, limit it to "1x".'
_CGLP_UNITS = {"fl": " Hz", "ff": " Hz", "fr": " Hz", "gamma": "", "dwell": " s"}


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
    """The lines that say which controller is best, and by how much."""
    best = getattr(tuning, tuning.best)
    subject, goal = _SUBJECTS[best.name], _figure_of(tuning, best)
    if tuning.was_interrupted:
        has_estimates = any(each.problem and not each.result for each in tuning.controllers)
        caution = [_UNVERIFIED] if has_estimates else []
        return [f"Stopped before the end. The best so far is {subject}.", goal, *caution]
    if not best.met:
        return [
            f"No controller keeps all limits; {subject} comes nearest.",
            *best.result.advice,
            goal,
        ]
    lines = [_answer(tuning), goal, *_runners_up(tuning, best), _about_limit(tuning)]
    return [*lines, *_not_met(tuning)]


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
    value = f"the {FIGURE_NAMES[goal.figure]} in '{goal.scenario}' is {_value(tuning, best)}"
    return f"With {_SUBJECTS[best.name]}, {value}{': ' if leads else ''}{', and '.join(leads)}."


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


def factor_lines(controller: TunedController) -> str:
    """What a tuned controller adds to the user's. It is empty if its search had not begun."""
    factor = controller.factor
    if controller.goal is None:
        return ""
    if not factor.expression:
        return "No linear controller was found that is better than the given one."
    line = f"The {controller.name} controller is the given one * {factor.expression}"
    if factor.cglp:
        parts = [f"{key} = {factor.cglp[key]:g}{unit}" for key, unit in _CGLP_UNITS.items()]
        if "crossing" in factor.cglp:
            parts.append(f'crossing = "{factor.cglp["crossing"]}"')
        line += f", with a CgLp of {', '.join(parts)}"
    if not (filter := factor.filter_expression):
        return f"{line}."
    return f"{line}.\nThe bound on σ₂ needs F = {filter}, and F⁻¹: four more states."


def _about_stability(tuning: TuningData) -> str | None:
    result = tuning.reset.result
    return f"The reset controller: {result.stability.text}" if result and result.stability else None


def _results(tuning: TuningData) -> dict[str, ResultData]:
    """The results of the controllers that are verified, by name."""
    return {each.name: each.result for each in tuning.controllers if each.result}


def limits_table(tuning: TuningData) -> TextTable:
    """Each figure of each verified controller with its limit, where it comes nearest to that."""
    verified = _results(tuning)
    cells: dict[str, dict[str, str]] = {}
    for name, result in reversed(verified.items()):
        for check in result.requirements:
            if not is_trivially_met(check, result):
                row = label(check) + (f" in '{check.scenario}'" if check.scenario else "")
                cells.setdefault(row, {})[name] = _against_limit(check)
    rows = [[row, *(found.get(name, "–") for name in verified)] for row, found in cells.items()]
    note = "Each is for the plant, and the frequency or time, at which it is nearest to its limit."
    return TextTable("Figures and their limits", ["", *verified], rows, note)


def _against_limit(check: Check) -> str:
    if math.isinf(check.utilisation):
        return "not met"
    achieved, asked = figure(check.name, check.achieved), figure(check.name, check.asked)
    text = f"{achieved}, at least {asked}" if check.at_least else f"{achieved} of {asked}"
    return f"{text} ({100 * check.utilisation:.0f} %)" if check.met else f"{text}, not met"


def _rivals(tuning: TuningData) -> Rivals:
    """The verified controllers, to be compared with the best or else with the given one."""
    results = _results(tuning)
    by_label: dict[str, tuple[Findings, Role]] = {
        name: (result.scenarios, "design") for name, result in results.items()
    }
    own = tuning.best if tuning.best in results else "given"
    return Rivals(by_label, own, tuning.problem.loop.sensor)


def large_losses(tuning: TuningData) -> str | None:
    """Where the given controller is much better. A brief summary has a table for that."""
    sentence = large_losses_sentence(_rivals(tuning), "given")
    return sentence and f"{sentence} {_HOW_TO_KEEP}"


def _losses(tuning: TuningData) -> TextTable | str | None:
    """The figures in which a simpler controller is better than the best one."""
    rivals = _rivals(tuning)
    labels = list(rivals.by_label)
    simpler = {name: rivals.by_label[name] for name in labels[: labels.index(rivals.own) + 1]}
    found = losses_table(replace(rivals, by_label=simpler))
    if isinstance(found, TextTable):
        return replace(found, note=f"{found.note} {_HOW_TO_KEEP}")
    return found


def margins_table(tuning: TuningData) -> TextTable:
    return margins_by_controller({name: each.margins for name, each in _results(tuning).items()})


def findings(tuning: TuningData) -> list[TextTable | str | None]:
    """The tables and sentences between the verdict and the remarks, in their order."""
    return [
        controllers_table(tuning),
        figures_table(_rivals(tuning)),
        sampling_sentence(tuning.problem.loop),
        limits_table(tuning),
        "\n".join(tuning.assumptions),
        "\n".join(filter(None, map(factor_lines, (tuning.linear, tuning.reset)))),
        _about_stability(tuning),
        margins_table(tuning),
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


def _verdict(tuning: TuningData, last_line: str | None = None) -> Text:
    is_unsure = tuning.was_interrupted or (tuning.met and is_in_doubt(tuning))
    return verdict(overall_word(tuning), [*verdict_lines(tuning), last_line], is_unsure=is_unsure)


def tuning_view(tuning: TuningData) -> Group:
    name, opening = tuning.problem.loop.name, _verdict(tuning, large_losses(tuning))
    return page(name, opening, *findings(tuning), remarks=remarks(tuning))


def brief_tuning_view(tuning: TuningData) -> Brief:
    """The best controller alone. Of each assumption it has the first sentence, without the cure."""
    best = getattr(tuning, tuning.best)
    assumed = " ".join(f"{text.partition('. ')[0].rstrip('.')}." for text in tuning.assumptions)
    parts = [
        _verdict(tuning, assumed),
        None if best is tuning.given else factor_lines(best),
        requirements_table(best.result) if best.result else None,
        _losses(tuning),
    ]
    stability = best.result.stability.text if best.result and best.result.stability else None
    more = "the other controllers, all scenarios, and the margins"
    name = tuning.problem.loop.name
    # The plant of a remark names the controller here, and each has its own warnings.
    return Brief(name, parts, [stability], remarks(tuning), more, merges_plants=False)
