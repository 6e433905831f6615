"""The jobs' results as JSON (format 1), and comparisons as CSV too.

A design's result holds the whole problem and its data. JSON has no infinity: a σ₂ without a steady
state is written as null.
"""

import json
from dataclasses import asdict, fields
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from synth.errors import InputError
from synth.files.findings import (
    check_from_json,
    check_to_json,
    figure_from_json,
    findings_to_json,
    margins_from_json,
    margins_to_json,
    remark_from_json,
    scenarios_from_json,
    scenarios_to_json,
    stability_from_json,
    stability_to_json,
    worst_sines_from_json,
)
from synth.files.stored_problem import (
    block_from_json,
    problem_from_json,
    problem_to_json,
    roots_to_json,
)
from synth.files.text import decode, read_bytes
from synth.files.writing import FORMAT, Json, as_cell, to_csv
from synth.linear.block import Block
from synth.requirements import built_in_names
from synth.results.analysis import AnalysisData
from synth.results.certificate import CertificateData
from synth.results.comparison import ComparisonData
from synth.results.design import ResultData
from synth.results.optimum import Optimum
from synth.results.trial import TrialData
from synth.results.tuning import TuningData
from synth.simulation.figures import Trace
from synth.verification.checks import Status
from synth.version import VERSION

_MAX_BYTES = 1_000_000_000
COMPARISON_COLUMNS = [
    "label", "family", "order", "status", "sigma2_peak", "sigma2_formula", "sigma2_simulated",
    "noise_gain", "jump_gain", "limit", "distance_to_limit", "seconds", "settling_time",
    "broadband_rms",
]  # fmt: skip


def result_to_json(result: ResultData) -> Json:
    worst_sines = [worst._asdict() for worst in result._worst_sines]
    return {
        "format": FORMAT,
        "synth_version": VERSION,
        "status": result.status.value,
        "family": result.family,
        "order": result.order,
        "filter": roots_to_json(result.filter),
        "trigger": _trigger_to_json(result.trigger) if result.trigger else None,
        "parameters": result.parameters,
        "sigma2_peak": result.sigma2_peak,
        "sigma2_peak_hz": result.sigma2_peak_hz,
        "worst_plant": result.worst_plant,
        "sigma2_formula": result.sigma2_formula,
        "sigma2_simulated": result.sigma2_simulated,
        "noise_gain": result.noise_gain,
        "noise_gain_peak": result.noise_gain_peak,
        "noise_gain_peak_hz": result.noise_gain_peak_hz,
        "jump_gain": result.jump_gain,
        "objective": result.objective,
        "objective_value": result.objective_value,
        "limit": result.limit,
        "distance_to_limit": result.distance_to_limit,
        "optimum": asdict(result.optimum) if result.optimum else None,
        "requirements": [check_to_json(check) for check in result.requirements],
        "advice": result.advice,
        **findings_to_json(result),
        "scenarios": scenarios_to_json(result.scenarios),
        **({"worst_sines": worst_sines} if worst_sines else {}),
        "problem": problem_to_json(result.problem),
    }


def _trigger_to_json(trigger: Block) -> Json:
    return roots_to_json(trigger) | ({"delay": trigger.delay} if trigger.delay else {})


def comparison_to_json(comparison: ComparisonData) -> Json:
    rows = zip(comparison.labels, comparison.seconds, comparison.designs, strict=True)
    return {
        "format": FORMAT,
        "designs": [
            {"label": label, "seconds": seconds, "broadband_rms": factor, **result_to_json(design)}
            for (label, seconds, design), factor in zip_longest(rows, comparison.broadband_rms)
        ],
        "tradeoff": asdict(comparison.tradeoff) if comparison.tradeoff else None,
    }


def comparison_to_csv(comparison: ComparisonData) -> str:
    """The usual columns, and after them the values of any functions of the user's."""
    options = comparison.problem.design
    own = [each.name for each in options.get("subject_to", ())]
    columns = [*COMPARISON_COLUMNS, *(["objective_value"] if callable(options["minimize"]) else [])]
    table = [[*columns, *map(as_cell, own)]]
    for row, design in zip(comparison.rows(), comparison.designs, strict=True):
        row |= {"label": as_cell(row["label"]), "family": as_cell(row["family"])}
        row["seconds"] = round(row["seconds"], 3)
        achieved = {check.name: check.achieved for check in design.requirements}
        table.append([*(row[name] for name in columns), *(achieved[name] for name in own)])
    return to_csv(table)


def tuning_to_json(tuning: TuningData) -> Json:
    """The verdict and the three controllers. Each one's result.json has its other findings."""
    content = {
        "format": FORMAT,
        "synth_version": VERSION,
        "goal": tuning.goal,
        "order": tuning.order,
        "best": tuning.best,
        "lead": tuning.lead,
        "linear_limit": tuning.linear_limit,
        "scatter": tuning.scatter,
        "interrupted": tuning.was_interrupted,
        "assumptions": tuning.assumptions,
        "warnings": tuning.warnings,
    }
    for controller in tuning.controllers:
        factor, result = controller.factor, controller.result
        content[controller.name] = {
            "goal": controller.goal,
            "status": controller.status,
            "factor": factor.expression or None,
            "cglp": factor.cglp,
            "filter": factor.filter_expression or None,
            "requirements": [check_to_json(check) for check in result.requirements]
            if result
            else [],
            "stability": stability_to_json(result.stability) if result else None,
            "doubts": result.doubts if result else (),
            "warnings": result.warnings if result else (),
        }
    return content


def read_result(path: Path) -> dict[str, Any]:
    """The fields of the `Result` in a file, or in a folder's result.json."""
    if path.is_dir():
        _require_one_result(path)
        path /= "result.json"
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


def _require_one_result(folder: Path) -> None:
    """Raise `InputError` for the folder of a tuning, which has its results one level down."""
    inner = [folder / name for name in ("linear", "reset")]
    found = [str(each) for each in inner if (each / "result.json").is_file()]
    if found and not (folder / "result.json").exists():
        raise InputError(f"{folder} holds a tuning; give {' or '.join(found)}.")


def _result_from_json(content: Json) -> dict[str, Any]:
    problem = problem_from_json(content["problem"])
    requirements = tuple(map(check_from_json, content["requirements"]))
    known = built_in_names() | {each.name for each in problem.design.get("subject_to", ())}
    if unknown := [check.name for check in requirements if check.name not in known]:
        raise ValueError(f"there is no requirement '{unknown[0]}'")
    is_simulated = any(check.name == "sigma2_simulated" for check in requirements)
    trigger, parameters = content.get("trigger"), content.get("parameters", {})
    if not (content["margins"] and problem.spec.noise_bandwidth):
        raise ValueError("it lacks its margins or its noise bandwidth")
    return {
        "status": Status(content["status"]),
        "family": str(content["family"]),
        "filter": block_from_json(content["filter"]),
        "trigger": None if trigger is None else block_from_json(trigger),
        "parameters": {name: float(value) for name, value in parameters.items()},
        "sigma2_peak": figure_from_json(content["sigma2_peak"]),
        "sigma2_peak_hz": float(content["sigma2_peak_hz"]),
        "worst_plant": content["worst_plant"],
        "sigma2_formula": content["sigma2_formula"],
        "sigma2_simulated": figure_from_json(content["sigma2_simulated"]) if is_simulated else None,
        "noise_gain": float(content["noise_gain"]),
        "jump_gain": float(content["jump_gain"]),
        "objective": content["objective"],
        "objective_value": _objective_from_json(content),
        "optimum": _optimum_from_json(content.get("optimum")),
        "limit": None if content["limit"] is None else float(content["limit"]),
        "requirements": requirements,
        "advice": tuple(map(str, content["advice"])),
        "doubts": tuple(map(str, content.get("doubts", ()))),
        "warnings": tuple(map(str, content["warnings"])),
        "notes": tuple(map(str, content.get("notes", ()))),
        "remarks": tuple(map(remark_from_json, content.get("remarks", ()))),
        "not_simulated": tuple(content["not_simulated"]),
        "formula_in_doubt_hz": tuple((low, high) for low, high in content["formula_in_doubt_hz"]),
        "margins": tuple(map(margins_from_json, content["margins"])),
        "stability": stability_from_json(content.get("stability")),
        "scenarios": scenarios_from_json(content.get("scenarios", ()), problem.spec.scenarios),
        "problem": problem,
        "_worst_sines": tuple(map(worst_sines_from_json, content.get("worst_sines", ()))),
    }


def _objective_from_json(content: Json) -> float | None:
    """The value of the objective. Older files have it only under its own name."""
    keys = {"noise": "noise_gain", "sigma2": "sigma2_peak", "function": "objective_value"}
    return figure_from_json(content[keys[content["objective"]]]) if content["objective"] else None


def _optimum_from_json(content: Json | None) -> Optimum:
    if content is None:
        return Optimum()
    hz, gain = np.array([content["hz"], content["gain"]], float)
    return Optimum(hz, gain, float(content["value"]), Status(content["status"]))


def analysis_to_json(analysis: AnalysisData) -> Json:
    values = {field.name: getattr(analysis, field.name) for field in fields(analysis)}
    curves = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    return {
        "format": FORMAT,
        "refusal": analysis.refusal,
        "band": analysis.band,
        **curves,
        "sigma_t": analysis.sigma_t,
        "sigma_d": analysis.sigma_d,
        "theta_deg": analysis.theta_deg,
        "finding": [state.finding for state in analysis.steady_states],
        **findings_to_json(analysis),
        "scenarios": scenarios_to_json(analysis.scenarios),
        "linear_margins": [margins_to_json(margins) for margins in analysis.linear_margins],
    }


def certificate_to_json(certificate: CertificateData) -> Json:
    return {
        "format": FORMAT,
        "synth_version": VERSION,
        "name": certificate.name,
        "proved": certificate.proved,
        "status": certificate.status,
        "method": certificate.method,
        "sample_rate": certificate.sample_rate,
        "statement": certificate.statement,
        "left_out": certificate.left_out,
        "plants": [asdict(proof) for proof in certificate.plants],
        "frequency_tests": [asdict(test) for test in certificate.frequency_tests],
    }


def trial_to_json(trial: TrialData) -> dict[str, Any]:
    """The settings and each run's figures, without the waveforms."""
    settings = {name: value for name, value in vars(trial).items() if name not in ("loop", "runs")}
    settings["scenario"] = trial.scenario.name if trial.scenario else None
    runs = {
        label: {
            name: value
            for name, value in vars(run).items()
            if not isinstance(value, np.ndarray | Trace)
        }
        for label, run in trial.runs.items()
    }
    return {"format": FORMAT, **settings, "runs": runs}
