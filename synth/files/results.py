"""Results as JSON, format 1. A result holds its whole problem, measurements included.

JSON has no infinity: a σ₂ without a steady state is written as null.
"""

import csv
import io
import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

import synth
from synth.errors import InputError
from synth.files.schema import DesignTable
from synth.files.text import decode, read_bytes
from synth.files.writing import as_cell
from synth.model.block import Block
from synth.model.convert import Plant
from synth.model.loop import Loop, Tolerance
from synth.model.margins import Margins
from synth.model.measured import Measured
from synth.model.reset import Reset
from synth.model.spec import Spec
from synth.records.analysis import AnalysisRecord
from synth.records.comparison import ComparisonRecord
from synth.records.problem import Problem
from synth.records.result import ResultRecord, Status
from synth.records.trial import TrialRecord
from synth.verification.verdict import Requirement

FORMAT = 1
_MAX_BYTES = 1_000_000_000
_BLOCKS = ("pre", "parallel", "post", "trigger")

Json = dict[str, Any]


def result_to_json(result: ResultRecord) -> Json:
    return {
        "format": FORMAT,
        "synth_version": synth.__version__,
        "status": result.status.value,
        "family": result.family,
        "order": result.order,
        "filter": _roots_to_json(result.filter),
        "sigma2_peak": result.sigma2_peak,
        "sigma2_peak_hz": result.sigma2_peak_hz,
        "worst_plant": result.worst_plant,
        "sigma2_formula": result.sigma2_formula,
        "sigma2_simulated": result.sigma2_simulated,
        "noise_gain": result.noise_gain,
        "jump_gain": result.jump_gain,
        "objective": result.objective,
        "limit": result.limit,
        "distance_to_limit": result.distance_to_limit,
        "requirements": [asdict(one) | {"met": one.met} for one in result.requirements],
        "advice": result.advice,
        **_findings(result),
        "problem": _problem_to_json(result.problem),
    }


def analysis_to_json(analysis: AnalysisRecord) -> Json:
    curves = {
        name: value for name, value in vars(analysis).items() if isinstance(value, np.ndarray)
    }
    findings = [state.finding for state in analysis.steady_states]
    return {"format": FORMAT, **curves, "finding": findings, **_findings(analysis)}


def _findings(record: ResultRecord | AnalysisRecord) -> Json:
    return {
        "warnings": record.warnings,
        "not_simulated": record.not_simulated,
        "formula_in_doubt_hz": record.formula_in_doubt_hz,
        "margins": [asdict(one) for one in record.margins],
    }


def comparison_to_json(comparison: ComparisonRecord) -> Json:
    rows = zip(comparison.labels, comparison.seconds, comparison.designs, strict=True)
    return {
        "format": FORMAT,
        "designs": [
            {"label": label, "seconds": seconds, **result_to_json(design)}
            for label, seconds, design in rows
        ],
        "tradeoff": comparison.tradeoff and asdict(comparison.tradeoff),
    }


def trial_to_json(trial: TrialRecord) -> dict[str, Any]:
    """The settings and each run's figures, without the waveforms."""
    settings = {name: value for name, value in vars(trial).items() if name not in ("loop", "runs")}
    runs = {
        label: {name: value for name, value in vars(run).items() if np.ndim(value) == 0}
        for label, run in trial.runs.items()
    }
    return {"format": FORMAT, **settings, "runs": runs}


def comparison_to_csv(comparison: ComparisonRecord) -> str:
    figures = (
        "order", "status", "sigma2_peak", "sigma2_formula", "sigma2_simulated", "noise_gain",
        "jump_gain", "limit", "distance_to_limit",
    )  # fmt: skip
    text = io.StringIO()
    table = csv.writer(text)
    table.writerow(["label", "family", *figures, "seconds"])
    rows = zip(comparison.labels, comparison.designs, comparison.seconds, strict=True)
    for label, design, seconds in rows:
        values = (getattr(design, name) for name in figures)
        table.writerow([as_cell(label), as_cell(design.family), *values, round(seconds, 3)])
    return text.getvalue()


def read_result(path: Path) -> ResultRecord:
    path = path / "result.json" if path.is_dir() else path
    text = decode(read_bytes(path, _MAX_BYTES))
    cure = "Give the result.json that 'synth design -o DIR' writes."
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not JSON ({error}). {cure}") from None
    if not isinstance(content, dict) or not isinstance(content.get("format"), int):
        raise InputError(f"{path} is not a result of synth. {cure}")
    if content["format"] != FORMAT:
        raise InputError(
            f"{path} has format {content['format']} and this synth reads {FORMAT}; upgrade synth."
        )
    if "designs" in content:
        raise InputError(f"{path} holds a comparison of several filters. {cure}")
    try:
        return _result_from_json(content)
    except KeyError as error:
        raise InputError(f"{path} is damaged: it lacks {error}. {cure}") from None
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({error}). {cure}") from None


def _result_from_json(content: Json) -> ResultRecord:
    requirements = tuple(
        Requirement(
            one["name"], float(one["asked"]), _figure(one["achieved"]), one["hz"], one["plant"]
        )
        for one in content["requirements"]
    )
    judged = {one.name for one in requirements}
    return ResultRecord(
        status=Status(content["status"]),
        family=str(content["family"]),
        filter=_block_from_json(content["filter"]),
        sigma2_peak=_figure(content["sigma2_peak"]),
        sigma2_peak_hz=float(content["sigma2_peak_hz"]),
        worst_plant=content["worst_plant"],
        sigma2_formula=content["sigma2_formula"],
        sigma2_simulated=_figure(content["sigma2_simulated"])
        if "sigma2_simulated" in judged
        else None,
        noise_gain=float(content["noise_gain"]),
        jump_gain=float(content["jump_gain"]),
        objective=content["objective"],
        limit=content["limit"],
        requirements=requirements,
        advice=tuple(content["advice"]),
        warnings=tuple(content["warnings"]),
        not_simulated=tuple(content["not_simulated"]),
        formula_in_doubt_hz=tuple((low, high) for low, high in content["formula_in_doubt_hz"]),
        margins=tuple(
            Margins(**one | {"crossovers_hz": tuple(one["crossovers_hz"])})
            for one in content["margins"]
        ),
        problem=_problem_from_json(content["problem"]),
    )


def _figure(value: float | None) -> float:
    return math.inf if value is None else float(value)


def _problem_to_json(problem: Problem) -> Json:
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


def _problem_from_json(content: Json) -> Problem:
    given, reset = content["loop"], content["reset"]
    loop = Loop(
        plant=[_plant_from_json(plant) for plant in given["plants"]],
        reset=Reset(**reset | {"post": _block_from_json(reset["post"])}),
        delay=given["delay"],
        sample_rate=given["sample_rate"],
        tolerance=Tolerance(**content["tolerance"]),
        name=str(content["name"]),
        **{name: _block_from_json(given[name]) for name in _BLOCKS},
    )
    design = dict(content["design"])
    if "harmonics" not in design or design.keys() - DesignTable.model_fields:
        raise ValueError("its design options are not synth's")
    return Problem(loop, Spec(**content["spec"]), design)


def _roots_to_json(block: Block) -> Json:
    zeros, poles = (np.column_stack([r.real, r.imag]) for r in (block.zeros, block.poles))
    return {"zeros": zeros, "poles": poles, "gain": block.gain}


def _block_from_json(content: Json) -> Block:
    zeros, poles = ([complex(*root) for root in content[name]] for name in ("zeros", "poles"))
    return Block(zeros, poles, content["gain"], content.get("delay", 0.0))


def _plant_to_json(plant: Plant) -> Json:
    if isinstance(plant, Block):
        return _roots_to_json(plant) | {"delay": plant.delay}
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
        return _block_from_json(content)
    return Measured(
        content["frequency_hz"],
        np.array(content["real"], float) + 1j * np.array(content["imag"], float),
        name=str(content["name"]),
        unstable_poles=content["unstable_poles"],
        notes=content["notes"],
    )
