"""Scenario findings as JSON. An infinite figure is null, and the finding tells it from none."""

from collections.abc import Sequence
from dataclasses import asdict, fields

from synth.files.writing import Json
from synth.model.scenario import Scenario
from synth.transients.figures import Figures, Finding, failed
from synth.transients.findings import ScenarioFindings, with_step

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
    if (finding := Finding(content["finding"])).bad:
        return failed(scenario, finding)
    numbers = {name: None if content[name] is None else float(content[name]) for name in _NUMBERS}
    return Figures(finding=finding, **numbers)
