"""A problem as it is stored in a result: whole, measurements included."""

from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from synth.files.schema import DesignTable
from synth.files.writing import Json
from synth.linear.block import Block, StatedBlock
from synth.linear.convert import Plant
from synth.linear.measured import Measured, qualities_of
from synth.loop.constraint import Constraint
from synth.loop.error_log import LoggedSpectrum
from synth.loop.functions import not_saved
from synth.loop.loop import Loop, as_given
from synth.loop.problem import Problem
from synth.loop.record import Origin
from synth.loop.reset import Reset
from synth.loop.scenario import Scenario, origin_of
from synth.loop.spec import CONTROLLER_LIMIT_KEYS, Spec
from synth.loop.tolerance import Tolerance

_BLOCKS = ("pre", "parallel", "post", "trigger", "linear")
# Written only if they are set, so that an older result without them is saved again unchanged.
_OPTIONAL_KEYS = ("sensitivity_loss_db", "scenarios", "frequency", *CONTROLLER_LIMIT_KEYS)
_STATED_KEYS = ("sample_rate", "cautions")


def problem_to_json(problem: Problem) -> Json:
    loop, spec = problem.loop, problem.spec
    blocks = {name: getattr(loop, name) for name in _BLOCKS}
    return {
        "name": loop.name,
        "loop": {
            "plants": [_plant_to_json(plant) for plant in loop.plants],
            **{name: _plant_to_json(block) for name, block in blocks.items() if block},
            "delay": loop.delay,
            "sample_rate": loop.sample_rate,
            **_crossover_to_json(loop),
        },
        "reset": _reset_to_json(loop.reset) if loop.reset else None,
        **({"sensor": asdict(loop.sensor)} if loop.sensor.is_stated else {}),
        "spec": _spec_to_json(spec) if spec else None,
        "tolerance": _fields_to_json(loop.tolerance),
        "design": _options_to_json(problem.design),
    }


def problem_from_json(content: Json) -> Problem:
    given, reset, spec = content["loop"], content["reset"], content["spec"]
    crossover = given.get("crossover", {})
    given = given | {
        role: given[role] | {"gain": gain}
        for role, gain in crossover.get("gains_given", {}).items()
    }
    loop = Loop(
        plant=[_plant_from_json(plant) for plant in given["plants"]],
        reset=None if reset is None else _reset_from_json(reset),
        delay=given["delay"],
        sample_rate=given["sample_rate"],
        crossover=crossover.get("hz"),
        tolerance=Tolerance(**content["tolerance"]),
        sensor=content.get("sensor"),
        name=str(content["name"]),
        **{
            name: block_from_json(given[name])
            for name in _BLOCKS
            if name in given or name != "linear"
        },
    )
    design = _options_from_json(content["design"])
    scenarios = [_scenario_from_json(scenario) for scenario in spec.get("scenarios", ())]
    return Problem(loop, Spec(**spec | {"scenarios": scenarios}), design)


def _options_to_json(options: Mapping[str, Any]) -> Json:
    """The options of a design. Of the user's functions, only the names and limits are stored."""
    content = dict(options)
    if callable(options.get("minimize")):
        content["minimize"] = "function"
    if "subject_to" in options:
        content["subject_to"] = [
            {"name": each.name, "at_most": each.at_most, "at_least": each.at_least}
            for each in options["subject_to"]
        ]
    return content


def _options_from_json(content: Json) -> dict[str, Any]:
    options = dict(content)
    if "harmonics" not in options or options.keys() - {*DesignTable.model_fields, "subject_to"}:
        raise ValueError("its design options are not synth's")
    if options.get("minimize") == "function":
        options["minimize"] = not_saved
    if "subject_to" in options:
        stored = options["subject_to"]
        options["subject_to"] = tuple(Constraint(figure=not_saved, **each) for each in stored)
    return options


def _crossover_to_json(loop: Loop) -> Json:
    """The crossover and the gains as given, since the blocks are stored with solved gains."""
    if loop.crossover is None:
        return {}
    blocks = {role: as_given(loop)[role] for role in ("post", "linear")}
    gains = {role: block.gain for role, block in blocks.items() if block}
    return {"crossover": {"hz": loop.crossover, "gains_given": gains}}


def _fields_to_json(record: Spec | Tolerance) -> Json:
    return {
        field.name: getattr(record, field.name)
        for field in fields(record)
        if field.name not in _OPTIONAL_KEYS or getattr(record, field.name) != field.default
    }


def _spec_to_json(spec: Spec) -> Json:
    content = _fields_to_json(spec)
    if spec.scenarios:
        content["scenarios"] = [_scenario_to_json(scenario) for scenario in spec.scenarios]
    return content


def _scenario_to_json(scenario: Scenario) -> Json:
    content = {key: value for key, value in asdict(scenario).items() if value is not None}
    if origin := origin_of(scenario):
        content["origin"] = asdict(origin)
    return content


def _scenario_from_json(content: Json) -> Scenario:
    scenario = Scenario(**{key: value for key, value in content.items() if key != "origin"})
    if not (stored := content.get("origin")):
        return scenario
    texts = {key: tuple(map(str, stored[key])) for key in ("notes", "doubts")}
    signal = scenario.record or LoggedSpectrum(map(tuple, content["psd"]))
    signal.origin = Origin(**stored | texts)
    return scenario if scenario.record else replace(scenario, psd=signal)


def _reset_to_json(reset: Reset) -> Json:
    matrices = {name: getattr(reset, name) for name in ("A", "B", "C", "D", "gamma")}
    dwell = {"dwell": reset.dwell} if reset.dwell else {}
    crossing = {} if reset.crossing == "touch" else {"crossing": reset.crossing}
    return matrices | {"post": _plant_to_json(reset.post)} | dwell | crossing


def _reset_from_json(content: Json) -> Reset:
    parts: Json = content | {"post": block_from_json(content["post"])}
    return Reset(**parts)


def roots_to_json(block: Block) -> Json:
    zeros, poles = (np.column_stack([r.real, r.imag]) for r in (block.zeros, block.poles))
    return {"zeros": zeros, "poles": poles, "gain": block.gain}


def block_from_json(content: Json) -> Block:
    zeros, poles = ([complex(*root) for root in content[name]] for name in ("zeros", "poles"))
    block = Block(zeros, poles, content["gain"], content.get("delay", 0.0))
    stated = {key: content[key] for key in _STATED_KEYS if key in content}
    return StatedBlock(block, **stated) if stated else block


def _plant_to_json(plant: Plant) -> Json:
    if isinstance(plant, Block):
        stated = {key: value for key in _STATED_KEYS if (value := getattr(plant, key, None))}
        return roots_to_json(plant) | {"delay": plant.delay} | stated
    return {
        "name": plant.name,
        "unstable_poles": plant.unstable_poles,
        "notes": plant.notes,
        "frequency_hz": plant.frequency_hz,
        "real": plant.response.real,
        "imag": plant.response.imag,
        **({"warnings": plant.warnings} if plant.warnings else {}),
        **qualities_of(plant),
    }


def _plant_from_json(content: Json) -> Plant:
    if "frequency_hz" not in content:
        return block_from_json(content)
    return Measured(
        content["frequency_hz"],
        np.array(content["real"], float) + 1j * np.array(content["imag"], float),
        name=str(content["name"]),
        unstable_poles=content["unstable_poles"],
        notes=content["notes"],
        warnings=content.get("warnings", ()),
        coherence=content.get("coherence"),
        uncertainty=content.get("uncertainty"),
    )
