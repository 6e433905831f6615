"""Checks, scenario figures and margins as JSON, in which an infinite figure is null."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, fields
from typing import TYPE_CHECKING

from synth.errors import finite, positive
from synth.files.writing import Json
from synth.loop.margins import LinearMargins, Margins
from synth.loop.scenario import Scenario
from synth.remarks import Level, Remark, by_level
from synth.requirements import requirement_of
from synth.simulation.figures import Figures, failed
from synth.simulation.outcome import Outcome
from synth.simulation.scenarios import ScenarioFindings, with_step
from synth.verification.checks import Check
from synth.wording import Kind

if TYPE_CHECKING:
    from synth import Analysis, Result


def check_to_json(check: Check) -> Json:
    fields = {name: getattr(check, name) for name in ("name", "asked", "achieved", "hz", "plant")}
    return fields | ({"scenario": check.scenario} if check.scenario else {}) | {"met": check.met}


def check_from_json(content: Json) -> Check:
    name = content["name"]
    return Check(
        name,
        figure_from_json(content["asked"]),
        figure_from_json(content["achieved"]),
        content["hz"],
        content["plant"],
        content.get("scenario"),
        requirement_of(name).is_minimum(name),
    )


def figure_from_json(value: float | None) -> float:
    return math.inf if value is None else float(value)


_NUMBERS = [one.name for one in fields(Figures) if one.name != "finding"]


def scenarios_to_json(findings: Sequence[ScenarioFindings]) -> list[Json]:
    return [
        {
            "name": one.name,
            "plant": one.plant,
            **_figures_to_json(one.design),
            "given": _figures_to_json(one.given),
            "linear": one.linear and _figures_to_json(one.linear),
            "doubts": list(one.doubts),
        }
        for one in findings
    ]


def scenarios_from_json(
    content: Sequence[Json], scenarios: Sequence[Scenario]
) -> tuple[ScenarioFindings, ...]:
    """`scenarios` are those of the problem. Damage raises KeyError, TypeError or ValueError."""
    by_name = {scenario.name: scenario for scenario in with_step(scenarios)}
    return tuple(_findings_from_json(one, by_name[one["name"]]) for one in content)


def _findings_from_json(content: Json, scenario: Scenario) -> ScenarioFindings:
    linear = content["linear"]
    return ScenarioFindings(
        **vars(_figures_from_json(content, scenario)),
        scenario=scenario,
        plant=str(content["plant"]),
        given=_figures_from_json(content["given"], scenario),
        linear=None if linear is None else _figures_from_json(linear, scenario),
        doubts=tuple(map(str, content["doubts"])),
    )


def _figures_to_json(figures: Figures) -> Json:
    numbers = dict.fromkeys(_NUMBERS) if figures.finding.bad else asdict(figures)
    return numbers | {"finding": figures.finding.value}


def _figures_from_json(content: Json, scenario: Scenario) -> Figures:
    if (finding := Outcome(content["finding"])).bad:
        return failed(scenario, finding)
    numbers = {name: None if content[name] is None else float(content[name]) for name in _NUMBERS}
    return Figures(finding=finding, **numbers)


_SINCE_0_1 = ("gain_margin_db", "without_resets", "error_peak", "error_peak_hz")


_OPTIONAL_FIGURES = {
    "crossover_hz": positive,
    "phase_margin_deg": finite,
    "gain_margin_db": finite,
    "error_peak": positive,
}


def findings_to_json(record: Result | Analysis) -> Json:
    return {
        **by_level(record.remarks),
        "remarks": [_remark_to_json(remark) for remark in record.remarks],
        "not_simulated": record.not_simulated,
        "formula_in_doubt_hz": record.formula_in_doubt_hz,
        "margins": [_margins_to_json(one) for one in record.margins],
    }


def _remark_to_json(remark: Remark) -> Json:
    return asdict(remark) | {"kind": remark.kind.name.lower()}


def remark_from_json(content: Json) -> Remark:
    """The remark in a file. One of a kind that this version does not know is just its text."""
    kind = Kind.__members__.get(str(content["kind"]).upper(), Kind.QUOTED)
    plant, scenario = (str(content[key]) if content[key] else None for key in ("plant", "scenario"))
    text, brief = str(content["text"]), str(content["brief"])
    return Remark(kind, Level(content["level"]), text, brief, plant, scenario)


def _margins_to_json(margins: Margins) -> Json:
    content = asdict(margins)
    if margins.without_resets is None:
        # Saved before these figures existed: null would say that there is no gain margin.
        return {key: value for key, value in content.items() if key not in _SINCE_0_1}
    return content


def margins_from_json(content: Json) -> Margins:
    """Damage raises KeyError, TypeError or ValueError."""
    known = _checked(content)
    known["crossovers_hz"] = tuple(map(float, content["crossovers_hz"]))
    if base := content.get("without_resets"):
        known["without_resets"] = LinearMargins(**_checked(base))
    return Margins(**known)


def _checked(content: Json) -> Json:
    figures = {key: content[key] for key in _OPTIONAL_FIGURES if content.get(key) is not None}
    checked = {key: _OPTIONAL_FIGURES[key](key, value) for key, value in figures.items()}
    peak = positive("sensitivity_peak", content["sensitivity_peak"])
    return content | checked | {"sensitivity_peak": peak}
