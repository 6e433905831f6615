"""The rig shares with the verifier its rule for settling and its model of a measured plant."""

import numpy as np
import pytest
from cases import HARD_PROBLEMS, PAPERS_NOTCH, STAND_IN, sampled, spider_with

import synth
from synth.controller.biquads import Tustin
from synth.controller.controller import reset_controller
from synth.loop.loop import cases
from synth.simulation import fitting
from synth.simulation.draws import Draw
from synth.simulation.rig.rig import Recorder, Rig, Signals


@pytest.mark.parametrize("rate", [1e7, 1e8])
def test_a_run_that_is_cut_short_is_not_said_never_to_settle(rate):
    loop = spider_with(plant="8836 / (s^2 + 8.737*s + 7376)")
    run = synth.simulate(loop, PAPERS_NOTCH, scenario="step", sample_rate=rate).runs["with F"]
    assert run.finding == "settles too slowly to follow"


def test_the_rig_finds_the_limit_cycle_that_starts_late():
    washout = synth.load_problem(HARD_PROBLEMS / "washout_trigger.toml")
    load = synth.Scenario(input="disturbance", within=1e-8)
    trial = synth.simulate(washout, scenario=load, sample_rate=20_000)
    assert trial.runs["without F"].finding == "never settles"


def test_the_rig_waits_for_a_loop_that_is_undamped_without_its_resets():
    clegg = synth.load_problem(HARD_PROBLEMS / "clegg_integrator.toml")
    run = synth.simulate(clegg, scenario="step", sample_rate=20_000).runs["without F"]
    assert run.settling_time == pytest.approx(np.arccos(0.001), rel=1e-3)  # e = cos t


def test_a_run_in_pieces_is_the_same_run():
    case = cases(spider_with())[0]
    rig = Rig(reset_controller(case, Tustin(1e5), 100), case.plant)
    draw, force = Draw(synth.Sensor(noise=1e-3, quantum=1e-4), 3), np.sin(np.arange(5000) / 300)
    whole, recorder = rig.run(Signals(force=force), draw), Recorder(rig, [draw])
    assert rig.held_plant.lag == 8
    for piece in np.split(force, [3, 1000, 1001]):
        recorder.extend(Signals(force=piece))
    np.testing.assert_array_equal(recorder.recordings[0].error, whole.error)
    np.testing.assert_allclose(recorder.recordings[0].crossings, whole.crossings, rtol=1e-14)


def test_runs_that_are_made_together_are_those_that_are_made_alone():
    case = cases(spider_with())[0]
    rig = Rig(reset_controller(case, Tustin(2e4), 100), case.plant)
    sensor = synth.Sensor(noise=1e-3)
    draws = [Draw(sensor, 1, 0.97), Draw(sensor, 2, 30.0), Draw(sensor, 3, 1.03)]
    step = Signals(reference=np.ones(45_000))
    together = Recorder(rig, draws).extend(step)
    assert [run.error.size == 45_000 for run in together] == [True, False, True]
    for found, draw in zip(together, draws, strict=True):
        for name, values in vars(rig.run(step, draw)).items():
            np.testing.assert_array_equal(getattr(found, name), values)


@pytest.mark.parametrize("rate", [6000, 20_000])
def test_generated_data_run_like_the_model_that_they_came_from(rate):
    data = spider_with(plant=sampled(STAND_IN, np.geomspace(0.5, 6000, 900)))
    for signal, figure in (({"frequency": 50}, "sigma2"), ({"scenario": "step"}, "overshoot")):
        of_data, of_model = (
            synth.simulate(loop, sample_rate=rate, **signal).runs["without F"]
            for loop in (data, spider_with())
        )
        assert getattr(of_data, figure) == pytest.approx(getattr(of_model, figure), rel=0.01)


def test_a_design_and_its_export_fit_the_data_once():
    plant = sampled(STAND_IN, np.geomspace(0.5, 6000, 300))
    loop = spider_with(plant=plant, tolerance=synth.Tolerance(gain=0.02))
    before = fitting._best_fit.cache_info().misses
    result = synth.verify(loop, synth.Spec(band=(50, 50.1), sigma2_max=0.15), PAPERS_NOTCH)
    assert synth.export(result, 10_000, controller=True).met
    assert fitting._best_fit.cache_info().misses == before + 1
