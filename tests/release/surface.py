"""What a release promises: its names, arguments, flags, JSON keys and C names, and its files.

To record a release, copy its problems to tests/release/VERSION/problems and, with that release
installed, run:

    python tests/release/surface.py tests/release/VERSION

Then remove the results whose kind and keys an earlier release has already, but for result-met.json.
"""

import contextlib
import dataclasses
import enum
import inspect
import io
import json
import re
import sys
import tempfile
import typing
from pathlib import Path
from unittest import mock

import numpy as np
import typer
from scipy import signal

import synth
from synth.cli import app, main

NOTCH = "notch(27.5, 6.79, 2.38)"
BY_FORMULA = ("--harmonics", "hosidf")
_OPERATORS = ("call", "add", "radd", "sub", "rsub", "mul", "rmul", "truediv", "rtruediv", "pow")
_ROLL_OFF = synth.Constraint("roll-off", lambda design: design.gain([200, 1000]), at_most=1.1)


def arguments(function):
    """Each argument's name, how it may be passed, and its default."""
    return [
        [name, one.kind.name, "required" if one.default is one.empty else repr(one.default)]
        for name, one in inspect.signature(function).parameters.items()
    ]


def callables():
    """The arguments of every public function, class and method."""
    found = {}
    for name in synth.__all__:
        public = getattr(synth, name)
        if inspect.isclass(public) and issubclass(public, BaseException | enum.Enum):
            continue
        found[name] = arguments(public)
        for member, method in inspect.getmembers(public, inspect.isfunction):
            if not member.startswith("_") or member.strip("_") in _OPERATORS:
                found[f"{name}.{member}"] = arguments(method)
    return found


def attributes(problems):
    """The public attributes of an instance of each class, and of the records inside it."""
    problem = synth.load_problem(problems / "spider.toml")
    loop, spec = problem.loop, problem.spec
    result = synth.verify(loop, spec, NOTCH, harmonics="hosidf")
    analysis = synth.analyze(loop, spec, at=[50])
    export = synth.export(result, 10_000)
    trial = synth.simulate(loop, frequency=50, sample_rate=10_000, periods=2)
    comparison = synth.compare(
        loop, dataclasses.replace(spec, noise_gain_max=0.5), families=["notch"], harmonics="hosidf"
    )
    whole = _whole_controller(problem)
    step = synth.simulate(loop, scenario="step", sample_rate=10_000)
    certificate = synth.certify(problem, 5000)
    program = synth.program(problem, harmonics="hosidf")
    instances = {
        "Problem": problem, "Loop": loop, "Spec": spec, "Tolerance": loop.tolerance,
        "Reset": loop.reset, "Block": loop.post, "Measured": synth.Measured([1, 2], [1, 1]),
        "Room": synth.Room(1, 2, 0.1), "Status": synth.Status, "Result": result,
        "requirement": result.requirements[0], "margins": result.margins[0],
        "Analysis": analysis, "SteadyState": analysis.steady_states[0], "Export": export,
        "single_precision": export.single_precision, "Trial": trial,
        "run": trial.runs["without F"], "Comparison": comparison, "tradeoff": comparison.tradeoff,
        "Scenario": synth.Scenario(), "scenario": result.scenarios[0],
        "figures": result.scenarios[0].given, "without_resets": result.margins[0].without_resets,
        "controller": whole.controller, "test_vector": whole.test_vector,
        "scenario_run": step.runs["without F"], "Sensor": loop.sensor,
        "Certificate": certificate, "proof": certificate.plants[0], "stability": result.stability,
        "frequency_test": certificate.frequency_tests[0], "program": program,
        "optimum": program.solve(), "Constraint": _ROLL_OFF,
    }  # fmt: skip
    return {name: _public(instance) for name, instance in instances.items()}


def _public(instance):
    return [member for member in dir(instance) if not member.startswith("_")]


def _with_trigger(problem):
    """A result with both filters, on a narrow band so that its export is quick."""
    spec = dataclasses.replace(problem.spec, band=(40, 40.1))
    return synth.verify(problem.loop, spec, NOTCH, trigger="leadlag(100, 110)", harmonics="hosidf")


def _whole_controller(problem):
    return synth.export(_with_trigger(problem), 10_000, controller=True, limits=100)


def c_names(problems, scratch):
    """Every name in the header of a whole controller with both filters."""
    _whole_controller(synth.load_problem(problems / "spider.toml")).save(scratch / "axis.h")
    return {"axis.h": sorted(set(re.findall(r"(?i)\baxis_\w+", (scratch / "axis.h").read_text())))}


def flags():
    """Each command's arguments and flags, with the choices of those that have any."""
    group = typer.main.get_command(app)
    return {
        f"{name} {flag}": _choices(typing.get_type_hints(command.callback)[parameter.name])
        for name, command in {"synth": group, **group.commands}.items()
        for parameter in command.params
        for flag in (*parameter.opts, *parameter.secondary_opts)
    }


def _choices(hint):
    if isinstance(hint, str):
        return [hint]
    return [choice for part in typing.get_args(hint) for choice in _choices(part)]


def json_keys(problems, scratch):
    """The path of every key that each command prints."""
    spider, table = problems / "spider.toml", _measurement(scratch)
    _with_trigger(synth.load_problem(spider)).save(shaped := scratch / "shaped.json")
    commands = {
        "design": (spider, *BY_FORMULA, "--parameter", "f=27.5"),
        "verify": (spider, *BY_FORMULA, "--filter", NOTCH),
        "analyze": (spider, "--at", "50"),
        "compare": (spider, *BY_FORMULA, "--family", "notch", "--noise-gain-max", 0.5, "--jobs", 1),
        "export": (scratch / "verify.json", "--sample-rate", 10_000),
        "simulate": (spider, "--frequency", 50, "--sample-rate", 10_000, "--periods", 2),
        "frf": (table,),
        "record": (_log(scratch),),
        "verify with a trigger": (spider, *BY_FORMULA, "--filter", shaped, "--settling-max", 1),
        "export the controller": (shaped, "--sample-rate", 10_000, "--controller", "--limits", 100),
        "simulate a scenario": (shaped, "--scenario", "step", "--sample-rate", 10_000),
        "certify": (spider, "--sample-rate", 5000),
        "frf from a log": (_noise_test(scratch), "--input", "u", "--output", "y"),
    }
    keys = {}
    for command, rest in commands.items():
        text = _printed(command.split()[0], *rest, "--json")
        (scratch / f"{command}.json").write_text(text)
        keys[command] = sorted(set(_paths(json.loads(text))))
    return keys


def _printed(*command):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([str(word) for word in command])
    return text.getvalue()


def _paths(content, prefix=""):
    if isinstance(content, dict):
        for key, value in content.items():
            yield prefix + key
            yield from _paths(value, f"{prefix}{key}.")
    elif isinstance(content, list):
        for item in content:
            yield from _paths(item, prefix)


def _measurement(folder):
    """Generated data: the stand-in Spider plant, from 0 Hz so that the reader has a note."""
    hz = np.append(0, np.geomspace(1, 4000, 300))
    response = synth.example("spider").loop.plants[0].at(hz)
    rows = np.column_stack([hz, response.real, response.imag])
    np.savetxt(folder / "plant.csv", rows, "%.6g", ",", header="Hz,real,imag", comments="")
    return folder / "plant.csv"


def _log(folder):
    """Generated data: a move that starts away from zero, so that the reader has a doubt."""
    (folder / "log.csv").write_text("time_ms,position\n0,100\n10,100.5\n20,101\n")
    return folder / "log.csv"


def _noise_test(folder):
    """Generated data: white noise through a first-order lag, in open loop."""
    u = np.random.default_rng(0).normal(size=2000)
    rows = np.column_stack([np.arange(u.size) / 1000, u, signal.lfilter([0, 0.2], [1, -0.8], u)])
    np.savetxt(folder / "noise.csv", rows, "%.6g", ",", header="time_s,u,y", comments="")
    return folder / "noise.csv"


def _logged(problem, scratch):
    """A problem with a coherence, a logged error, an encoder and the other crossing rule."""
    data = synth.read_frf(_measurement(scratch))
    coherence = np.full(data.frequency_hz.size, 0.9999)
    loop = synth.Loop(
        plant=synth.Measured(data.frequency_hz, data.response, coherence=coherence),
        post=problem.loop.post,
        linear=problem.loop.linear,
        reset=synth.cglp(fl=80, ff=350, crossing="sign"),
        sample_rate=10_000,
        sensor=synth.Sensor(quantum=1e-4),
    )
    error = np.random.default_rng(0).normal(0, 0.01, 4000)
    log = synth.Scenario(name="log", input="error", signal=(np.arange(error.size) / 2000, error))
    return loop, dataclasses.replace(problem.spec, band=(20, 50), scenarios=[log])


def tuning(problems):
    """The JSON keys of `synth tune`, and the attributes of what `synth.tune` returns."""
    path, found = problems / "spider_tune.toml", []
    tune = synth.tune

    def keeping(*arguments, **keywords):
        found.append(tune(*arguments, **keywords))
        return found[0]

    with mock.patch("synth.tune", keeping):
        keys = sorted(set(_paths(json.loads(_printed("tune", path, "--json")))))
    instances = {"Tuning": found[0], "controller": found[0].reset}
    return {"json": keys} | {name: _public(instance) for name, instance in instances.items()}


def results(problems, scratch):
    """A result of each kind."""
    problem = synth.load_problem(problems / "spider.toml")
    loop, spec = problem.loop, problem.spec
    controller = {"post": loop.post, "reset": loop.reset, "sample_rate": 10_000}
    measured = synth.Loop(plant=synth.read_frf(_measurement(scratch)), **controller)
    tolerance = synth.Tolerance(gain=0.06, delay=15e-6)
    uncertain = synth.Loop(plant=loop.plants[0], tolerance=tolerance, **controller)
    tight = dataclasses.replace(spec, sigma2_max=0.005)
    moves = synth.load_problem(problems / "spider_moves.toml")
    others = (
        synth.Scenario(signal=([0, 0.01, 0.02], [0, 1, 0.5]), peak_error_max="2x"),
        synth.Scenario(signal="random", input="disturbance", psd=[(5, 1), (200, 0.1)], seed=3),
    )
    log = f'[[scenario]]\nsignal = {{ file = "{_log(scratch).name}", time = 1, offset = "first" }}'
    (scratch / "log.toml").write_text((problems / "spider.toml").read_text("utf-8") + log, "utf-8")
    noisy = synth.Loop(plant=loop.plants[0], sensor=synth.Sensor(noise=1e-4), **controller)
    return {
        "log": synth.verify(synth.load_problem(scratch / "log.toml"), NOTCH),
        "sensor": synth.verify(noisy, dataclasses.replace(spec, band=(20, 50)), NOTCH),
        "logged": synth.verify(*_logged(moves, scratch), NOTCH, harmonics="hosidf"),
        "constraint": synth.design(loop, spec, harmonics="hosidf", subject_to=[_ROLL_OFF]),
        "met": synth.design(loop, spec),
        "not_met": synth.design(loop, spec, family="leadlag", order=1, harmonics="hosidf"),
        "infeasible": synth.design(loop, tight, harmonics="hosidf"),
        "verified": synth.verify(loop, spec, NOTCH),
        "measured": synth.design(measured, spec),
        "tolerances": synth.design(uncertain, spec),
        "scenarios": synth.design(moves),
        "signals": synth.verify(loop, dataclasses.replace(spec, scenarios=others), NOTCH),
        "trigger": synth.design(loop, spec, shape="trigger", minimize="sigma2"),
    }


def record(folder):
    problems = folder / "problems"
    with tempfile.TemporaryDirectory() as scratch:
        surface = {
            "names": synth.__all__,
            "callables": callables(),
            "attributes": attributes(problems),
            "flags": flags(),
            "json_keys": json_keys(problems, Path(scratch)),
            "c_names": c_names(problems, Path(scratch)),
            "tuning": tuning(problems),
        }
        for kind, result in results(problems, Path(scratch)).items():
            result.save(folder / f"result-{kind}.json")
    for part, content in surface.items():
        entries = content.items() if isinstance(content, dict) else [("synth", content)]
        lines = ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries)
        (folder / f"{part}.json").write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
