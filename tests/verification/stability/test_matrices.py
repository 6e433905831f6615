"""The matrices of a certificate against the rig, the formula's responses and python-control."""

import itertools
from dataclasses import replace

import control
import numpy as np
import pytest
from cases import PAPERS_NOTCH, STAND_IN, sampled, spider_with
from scipy import signal

import synth
from synth.controller import kernel
from synth.controller.biquads import Tustin
from synth.loop.loop import cases
from synth.simulation.rig.rig import Signals
from synth.simulation.rig.sampling import Sampling

TWO_STATES = synth.Reset([[0, 1], [-7e6, -4e3]], [0, 7e6], [1, 0], 0.3, [0.2, -0.4], dwell=3e-4)
CHANGES = {
    "plain": {},
    "dwell": {"reset": synth.cglp(fl=80, ff=350, gamma=-0.1, dwell=9e-3)},
    "sign": {"reset": synth.cglp(fl=80, ff=350, crossing="sign")},
    "two states": {"reset": TWO_STATES, "post": "pid(13, 40, 40, 900) * lowpass(2000)"},
    "trigger": {"trigger": "leadlag(200, 900) * exp(-1.3e-4*s)"},
    "parallel and pre": {"parallel": "0.2 * lowpass(500)", "pre": "leadlag(300, 400)"},
    "whole samples": {"plant": "8836 * exp(-150e-6*s) / (s^2 + 8.737*s + 7376)"},
    "measured": {"plant": sampled(STAND_IN, np.geomspace(1, 4000, 400)), "delay": 1.6e-4},
}
SAMPLES = 1000


def after_a_pulse(proof):
    """The actuator and the samples with a reset, after a unit pulse has entered the delay."""
    delay = proof.states.index("delay")
    x = proof.scale * (np.arange(proof.scale.size) == delay)
    actuator, resets = [0.0], []
    for sample in range(1, SAMPLES):
        is_free = not resets or sample - resets[-1] >= proof.dwell
        is_reset = is_free and x @ proof.M @ x < 0
        resets += [sample] if is_reset else []
        x = (proof.A1 if is_reset else proof.A0) @ x
        actuator.append(x[delay] / proof.scale[delay])
    return np.array(actuator), resets


def rig_of(export):
    case = cases(export.result.problem.loop)[0]
    rig = export._sampling.loop(case, ["given"]).rigs["given"]
    return replace(rig, controller=export.controller)


def exported(loop, filter, trigger=None, **settings):
    spec = synth.Spec(band=(40, 40.1), sigma2_max=1)
    result = synth.verify(loop, spec, filter, trigger=trigger, harmonics="hosidf")
    return synth.export(result, 10_000, controller=True, **settings)


def assert_same(proof, recording, actuator):
    expected, resets = after_a_pulse(proof)
    assert len(resets) > 2
    assert np.ceil(recording.crossings).tolist() == resets
    np.testing.assert_allclose(actuator, expected, rtol=0, atol=1e-9 * abs(expected).max())


@pytest.mark.parametrize("name", CHANGES)
def test_they_step_as_the_rig_does(name):
    loop = spider_with(**{"delay": 1e-4, "tolerance": {"gain": 0.05}} | CHANGES[name])
    loop.sample_rate = 10_000
    sampling = Sampling(Tustin(10_000), 100)
    proofs = synth.certify(loop, max_states=1).plants
    for case, proof in zip(cases(loop), proofs, strict=True):
        rig = sampling.loop(case, ["given"]).rigs["given"]
        recording = rig.run(Signals(force=signal.unit_impulse(SAMPLES)))
        assert_same(proof, recording, recording.actuator)


def test_they_are_those_of_the_export_whose_filter_cancels():
    loop = spider_with(delay=5e-5, post="pid(13.62, 10, 33.33, 300) * lowpass(900)")
    export = exported(loop, PAPERS_NOTCH, "leadlag(300, 2000)", prewarp=1500, add_hold=True)
    (proof,) = synth.certify(export).plants
    assert proof.proved
    assert not {"F", "1/F"} & set(proof.states)
    # The element sees F times the error. So under F⁻¹ times the pulse, it runs as without F.
    force = signal.sosfilt(export.sos_inverse, signal.unit_impulse(SAMPLES))
    recording = rig_of(export).run(Signals(force=force))
    assert_same(proof, recording, signal.sosfilt(export.sos, recording.actuator))


@pytest.mark.parametrize("crossing", ["touch", "sign"])
@pytest.mark.parametrize("dwell", [1, 2, 3])
def test_each_rule_resets_as_the_proof_assumes_also_where_the_trigger_rests_at_zero(
    crossing, dwell
):
    loop = synth.Loop(plant="1/(s + 1)", reset=synth.clegg(dwell=dwell, crossing=crossing))
    tables = Sampling(Tustin(1), 0.1).controller(cases(loop)[0]).tables()
    assert synth.certify(loop, 1).plants[0].dwell == dwell
    for triggers in itertools.product([-1.0, 0.0, 1.0], repeat=6):
        memory, last_reset = kernel.cleared(3, np.float64), -dwell
        for sample, (before, now) in enumerate(itertools.pairwise([0.0, *triggers])):
            memory[kernel.STATE, 2] = 100  # so that only a reset gives an output of zero
            is_free = sample - last_reset >= dwell
            if kernel.unguarded_step(tables, memory, now) == 0:
                assert is_free
                assert before * now <= 0
                last_reset = sample
            elif is_free:
                assert before * now >= 0


@pytest.mark.parametrize("name", CHANGES)
def test_in_continuous_time_a_jump_reaches_the_trigger_as_by_the_formula(name):
    loop = spider_with(**CHANGES[name])
    (proof,), (case,) = synth.certify(loop, max_states=1).plants, cases(loop)
    hz, count = np.geomspace(1, 300, 30), case.reset.gamma.size
    resolvents = np.linalg.inv(2j * np.pi * hz[:, None, None] * np.eye(len(proof.A0)) - proof.A0)
    found = resolvents[:, -1, :count] * proof.scale[:count] / proof.scale[-1]
    expected = (case.pre.at(hz) * case.trigger.at(hz))[:, None] * case.jump_to_error(hz)
    np.testing.assert_allclose(found, expected, rtol=0.01 if name == "measured" else 1e-4)
    assert np.array_equal(proof.A1, np.diag([*case.reset.gamma, *[1] * (len(proof.A0) - count)]))


def test_the_all_pass_is_the_one_that_is_named(spider):
    (proof,), (case,) = synth.certify(spider).plants, cases(spider.loop)
    all_pass = control.tf(*control.pade(85e-6, proof.pade.order))
    rest = case.plant * synth.Block(delay=-85e-6) * case.post * case.reset.base_linear
    poles = control.feedback(control.ss(rest.to_control()) * control.ss(all_pass)).poles()
    found = np.linalg.eigvals(proof.A0)
    np.testing.assert_allclose(np.sort(abs(found)), np.sort(abs(poles)), rtol=1e-6)
    omega = 2 * np.pi * proof.pade.up_to_hz
    assert 0.9 < np.angle(all_pass(1j * omega) * np.exp(85e-6j * omega), deg=True) <= 1
