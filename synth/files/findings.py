"""Checks, scenario figures, remarks and margins to and from JSON. Infinity is written as null."""

import math
from collections.abc import Sequence
from dataclasses import asdict, fields
from typing import get_args

from synth.errors import finite, positive
from synth.files.writing import Json
from synth.loop.margins import LinearMargins, Margins
from synth.loop.scenario import Scenario
from synth.remarks import Level, Remark, by_level
from synth.requirements import requirement_of
from synth.results.analysis import AnalysisData
from synth.results.design import ResultData
from synth.simulation.draws import Spread
from synth.simulation.figures import Figures, failed
from synth.simulation.outcome import Outcome
from synth.simulation.rig.sweep import WorstSines
from synth.simulation.scenarios import ScenarioFindings, with_step
from synth.verification.checks import Check
from synth.verification.stability.conditions import Method
from synth.verification.stability.proofs import ProofStatus
from synth.verification.stability.summary import Stability
from synth.wording import Kind

_FIGURES = [field.name for field in fields(Figures) if field.name != "finding"]
_ADDED_AFTER_0_1 = ("gain_margin_db", "without_resets", "error_peak", "error_peak_hz")
_MARGIN_CHECKS = {
    "crossover_hz": positive,
    "phase_margin_deg": finite,
    "gain_margin_db": finite,
    "error_peak": positive,
}


def check_to_json(check: Check) -> Json:
    fields = {name: getattr(check, name) for name in ("name", "asked", "achieved", "hz", "plant")}
    if check.scenario:
        fields["scenario"] = check.scenario
    if check.at_least != requirement_of(check.name).is_minimum(check.name):  # the user's own
        fields["at_least"] = True
    return fields | {"met": check.met}


def check_from_json(content: Json) -> Check:
    name = content["name"]
    return Check(
        name,
        figure_from_json(content["asked"]),
        figure_from_json(content["achieved"]),
        None if content["hz"] is None else float(content["hz"]),
        content["plant"],
        content.get("scenario"),
        bool(content.get("at_least", requirement_of(name).is_minimum(name))),
    )


def figure_from_json(value: float | None) -> float:
    return math.inf if value is None else float(value)


def scenarios_to_json(findings: Sequence[ScenarioFindings]) -> list[Json]:
    return [
        {
            "name": run.name,
            "plant": run.plant,
            **_figures_to_json(run.design),
            "given": _figures_to_json(run.given),
            "linear": _figures_to_json(run.linear) if run.linear else None,
            **({"spread": [_spread_to_json(each) for each in run.spread]} if run.spread else {}),
            "doubts": list(run.doubts),
        }
        for run in findings
    ]


def scenarios_from_json(
    content: Sequence[Json], scenarios: Sequence[Scenario]
) -> tuple[ScenarioFindings, ...]:
    """The saved findings on the problem's `scenarios`. Bad data raise as in `margins_from_json`."""
    by_name = {scenario.name: scenario for scenario in with_step(scenarios)}
    return tuple(_scenario_from_json(entry, by_name[entry["name"]]) for entry in content)


def _scenario_from_json(content: Json, scenario: Scenario) -> ScenarioFindings:
    linear = content["linear"]
    return ScenarioFindings(
        **vars(_figures_from_json(content, scenario)),
        scenario=scenario,
        plant=str(content["plant"]),
        given=_figures_from_json(content["given"], scenario),
        linear=None if linear is None else _figures_from_json(linear, scenario),
        spread=tuple(_spread_from_json(each, scenario) for each in content.get("spread", ())),
        doubts=tuple(map(str, content["doubts"])),
    )


def _spread_to_json(spread: Spread) -> Json:
    """The fields that apply. Those that are left out are None, and those that are null infinite."""
    applying = {key: value for key, value in asdict(spread).items() if value is not None}
    return applying | {"holds": spread.holds}


def _spread_from_json(content: Json, scenario: Scenario) -> Spread:
    if (figure := content["figure"]) not in scenario.figures:
        raise ValueError(f"'{scenario.name}' has no figure '{figure}'")
    others = content.keys() - {"figure", "draws", "holds"}
    numbers = {key: figure_from_json(content[key]) for key in others}
    return Spread(figure=figure, draws=int(content["draws"]), **numbers)


def _figures_to_json(figures: Figures) -> Json:
    numbers = dict.fromkeys(_FIGURES) if figures.finding.bad else asdict(figures)
    return numbers | {"finding": figures.finding.value}


def _figures_from_json(content: Json, scenario: Scenario) -> Figures:
    if (finding := Outcome(content["finding"])).bad:
        return failed(scenario, finding)
    numbers = {name: None if content[name] is None else float(content[name]) for name in _FIGURES}
    if finding is Outcome.NOISE_FILLS_BAND:
        numbers["settling_time"] = math.inf
    return Figures(finding=finding, **numbers)


def worst_sines_from_json(content: Json) -> WorstSines:
    hz = tuple(positive("hz", value) for value in content["hz"])
    scatter = finite("scatter", content["scatter"])
    return WorstSines(hz, int(content["sines"]), scatter, str(content["digest"]))


def findings_to_json(record: ResultData | AnalysisData) -> Json:
    """The remarks, margins and other fields that a result and an analysis have in common."""
    return {
        **by_level(record.remarks),
        "remarks": [_remark_to_json(remark) for remark in record.remarks],
        "not_simulated": record.not_simulated,
        "formula_in_doubt_hz": record.formula_in_doubt_hz,
        "margins": [margins_to_json(margins) for margins in record.margins],
        "stability": stability_to_json(record.stability),
    }


def stability_to_json(stability: Stability | None) -> Json | None:
    return asdict(stability) if stability else None


def stability_from_json(content: Json | None) -> Stability | None:
    if content is None:
        return None
    status, method = content["status"], content["method"]
    if status not in get_args(ProofStatus) or method not in get_args(Method):
        raise ValueError("the status or the method of its stability is unknown")
    return Stability(status, method, str(content["text"]))


def _remark_to_json(remark: Remark) -> Json:
    return asdict(remark) | {"kind": remark.kind.name.lower()}


def remark_from_json(content: Json) -> Remark:
    """The remark in a file. One of a kind that this version does not know is just its text."""
    kind = Kind.__members__.get(str(content["kind"]).upper(), Kind.QUOTED)
    plant, scenario = (str(content[key]) if content[key] else None for key in ("plant", "scenario"))
    text, brief = str(content["text"]), str(content["brief"])
    return Remark(kind, Level(content["level"]), text, brief, plant, scenario)


def margins_to_json(margins: Margins) -> Json:
    content = asdict(margins)
    if margins.without_resets is None:
        # Saved before these figures existed: null would say that there is no gain margin.
        return {key: value for key, value in content.items() if key not in _ADDED_AFTER_0_1}
    return content


def margins_from_json(content: Json) -> Margins:
    """The saved margins of one plant. Bad data raise KeyError, TypeError or ValueError."""
    known = _checked_margins(content)
    known["crossovers_hz"] = tuple(map(float, content["crossovers_hz"]))
    known["stability_test"] = str(content["stability_test"])
    if (base := content.get("without_resets")) is not None:
        known["without_resets"] = LinearMargins(**_checked_margins(base))
    return Margins(**known)


def _checked_margins(content: Json) -> Json:
    figures = {key: content[key] for key in _MARGIN_CHECKS if content.get(key) is not None}
    checked = {key: _MARGIN_CHECKS[key](key, value) for key, value in figures.items()}
    peak = positive("sensitivity_peak", content["sensitivity_peak"])
    return content | checked | {"sensitivity_peak": peak}
