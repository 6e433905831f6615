"""The two rules for a trigger that touches zero."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from tools import OCTAVE, library, needs_compiler, needs_octave, run

import synth
from synth.controller.biquads import Tustin
from synth.controller.controller import reset_controller
from synth.controller.vector import vector_for
from synth.loop.loop import cases

ERROR = np.array([0, 1, 1, 0, 1, 0, 0, -1, -1, 0, -1, 1, 0, 0, 1.0])
RESETS = {"touch": [3, 5, 9, 11, 12], "sign": [7, 11]}


def clegg(crossing, dwell=0.0):
    """A Clegg integrator alone, at a sample time of 1."""
    loop = synth.Loop(plant="1/s", reset=synth.clegg(crossing=crossing, dwell=dwell))
    return reset_controller(cases(loop)[0], Tustin(1), 0.01)


def by_hand(resets):
    state, outputs = 0.0, []
    for sample, (before, now) in enumerate(zip(np.append(0, ERROR), ERROR, strict=False)):
        state = 0.0 if sample in resets else state + (before + now) / 2
        outputs.append(state)
    return outputs


def exported(judged, controller):
    return replace(judged, controller=controller, test_vector=vector_for(controller))


@pytest.mark.parametrize("crossing", RESETS)
def test_each_rule_resets_at_its_own_samples(crossing):
    assert clegg(crossing).run(ERROR).tolist() == by_hand(RESETS[crossing])


def test_a_change_of_sign_within_the_dwell_is_not_put_off():
    assert clegg("sign", dwell=5).run(ERROR).tolist() == by_hand([7])


@needs_compiler
@pytest.mark.parametrize(("dwell", "resets"), [(0, [7, 11]), (5, [7])])
def test_the_c_resets_by_sign_and_its_check_tells_the_rules_apart(judged, dwell, resets, tmp_path):
    export = exported(judged, clegg("sign", dwell))
    code = library(export, tmp_path)
    assert ([*map(code.step, ERROR)], code.check()) == (by_hand(resets), 0)
    assert library(replace(export, controller=clegg("touch", dwell)), tmp_path).check() > 0


@needs_octave
def test_matlab_resets_by_sign(judged, tmp_path):
    exported(judged, clegg("sign")).save(tmp_path / "axis_controller.m")
    program = f"printf('%g ', arrayfun(@axis_controller, {ERROR.tolist()}))"
    printed = run(OCTAVE, "--norc", "--quiet", "--eval", program, folder=tmp_path).stdout
    assert [*map(float, printed.split())] == by_hand(RESETS["sign"])


@pytest.fixture(scope="module")
def tuned():
    problem = synth.example("spider_tune")
    loop = problem.loop
    loop.tolerance = None
    loop.post = loop.linear * "4.155 * lowpass(12.86, 0.2197) / lowpass(30.69, 0.7909)"
    loop.reset = synth.cglp(fl=64.14, ff=208.2, fr=170.3, gamma=-0.8675)
    floor = problem.spec.scenarios[0]
    return replace(problem, spec=replace(problem.spec, band=(40, 41), scenarios=[floor]))


@pytest.mark.parametrize(
    ("noise", "quantum", "by_prototype"),
    [(0.019, 0, [0.0286, 0.0286]), (0.019, 0.05, [0.0452, 0.0249]), (0, 0.066, [0.0393, 0.03])],
)
def test_the_rms_errors_are_those_of_a_prototype(tuned, noise, quantum, by_prototype):
    problem, errors = copy.deepcopy(tuned), []
    for problem.loop.reset.crossing in ("touch", "sign"):
        trial = synth.simulate(problem, scenario="floor", noise=noise, quantum=quantum)
        errors.append(trial.runs["without F"].rms_error)
    assert errors == pytest.approx(by_prototype, rel=0.05)


@pytest.mark.long
def test_a_result_says_when_the_other_rule_gains_much_and_keeps_its_own(tuned, tmp_path):
    def verified(crossing):
        loop = copy.deepcopy(tuned.loop)
        loop.sensor, loop.reset.crossing = synth.Sensor(noise=0.019, quantum=0.05), crossing
        synth.verify(loop, tuned.spec, 1, harmonics="hosidf").save(tmp_path / "result.json")
        return synth.load_result(tmp_path)

    touch, sign = verified("touch"), verified("sign")
    (warning,) = (text for text in touch.warnings if "crossing" in text)
    assert 'crossing = "sign"' in warning
    assert warning.endswith(f"to {sign.scenarios[0].rms_error:.4g}. With it the result is met.")
    assert (sign.met, sign.problem.loop.reset.crossing) == (True, "sign")
    assert not any("crossing" in text for text in sign.warnings)
    assert synth.export(sign, controller=True).controller.element.crossing == "sign"


def test_a_problem_file_states_the_rule_and_an_unknown_one_is_refused(tmp_path):
    path, text = tmp_path / "problem.toml", '[loop]\nplant = "1/s"\n[reset]\ntype = "clegg"\n'
    path.write_text(text + 'crossing = "Sign"')
    assert synth.load_problem(path).loop.reset.crossing == "sign"
    path.write_text(text + 'crossing = "zero"')
    with pytest.raises(synth.InputError, match=r"(?s)line 5.*touch"):
        synth.load_problem(path)
    with pytest.raises(synth.InputError, match='"touch" or "sign"'):
        synth.clegg(crossing="zero")
