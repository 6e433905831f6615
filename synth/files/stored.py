"""A problem as it is stored in a result: whole, measurements included."""

from dataclasses import asdict

import numpy as np

from synth.files.schema import DesignTable
from synth.files.writing import Json
from synth.model.block import Block
from synth.model.convert import Plant
from synth.model.loop import Loop, Tolerance
from synth.model.measured import Measured
from synth.model.reset import Reset
from synth.model.spec import Spec
from synth.records.problem import Problem

_BLOCKS = ("pre", "parallel", "post", "trigger")


def problem_to_json(problem: Problem) -> Json:
    loop, reset = problem.loop, problem.loop.reset
    matrices = {name: getattr(reset, name) for name in ("A", "B", "C", "D", "gamma")}
    return {
        "name": loop.name,
        "loop": {
            "plants": [_plant_to_json(plant) for plant in loop.plants],
            **{name: _plant_to_json(getattr(loop, name)) for name in _BLOCKS},
            "delay": loop.delay,
            "sample_rate": loop.sample_rate,
        },
        "reset": matrices | {"post": _plant_to_json(reset.post)},
        "spec": asdict(problem.spec),
        "tolerance": asdict(loop.tolerance),
        "design": dict(problem.design),
    }


def problem_from_json(content: Json) -> Problem:
    given, reset = content["loop"], content["reset"]
    loop = Loop(
        plant=[_plant_from_json(plant) for plant in given["plants"]],
        reset=Reset(**reset | {"post": block_from_json(reset["post"])}),
        delay=given["delay"],
        sample_rate=given["sample_rate"],
        tolerance=Tolerance(**content["tolerance"]),
        name=str(content["name"]),
        **{name: block_from_json(given[name]) for name in _BLOCKS},
    )
    design = dict(content["design"])
    if "harmonics" not in design or design.keys() - DesignTable.model_fields:
        raise ValueError("its design options are not synth's")
    return Problem(loop, Spec(**content["spec"]), design)


def roots_to_json(block: Block) -> Json:
    zeros, poles = (np.column_stack([r.real, r.imag]) for r in (block.zeros, block.poles))
    return {"zeros": zeros, "poles": poles, "gain": block.gain}


def block_from_json(content: Json) -> Block:
    zeros, poles = ([complex(*root) for root in content[name]] for name in ("zeros", "poles"))
    return Block(zeros, poles, content["gain"], content.get("delay", 0.0))


def _plant_to_json(plant: Plant) -> Json:
    if isinstance(plant, Block):
        return roots_to_json(plant) | {"delay": plant.delay}
    return {
        "name": plant.name,
        "unstable_poles": plant.unstable_poles,
        "notes": plant.notes,
        "frequency_hz": plant.frequency_hz,
        "real": plant.response.real,
        "imag": plant.response.imag,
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
    )
