"""The search's batch of sampled runs, against the rig that the verifier uses."""

from dataclasses import replace

import numpy as np
import pytest
from cases import PAPERS_NOTCH, spider_with

import synth
from synth.estimators.filters.batch_rows import batch_of_draws, filter_additions
from synth.linear.expression import parse
from synth.loop.loop import cases
from synth.loop.margins import margins
from synth.simulation.controller_runs import ControllerRuns
from synth.simulation.draws import Draws, Stream
from synth.simulation.rig.sampling import Sampling
from synth.simulation.rig.scenarios import signals_of

FILTER, FACTOR = parse(PAPERS_NOTCH), parse("leadlag(150, 200)")


def both_ways(loop, scenario, horizon, sensor):
    """The response in the batch, and a recording on the rig for each draw."""
    case = cases(loop)[0]
    sampling = Sampling.of(loop, margins(case))
    draws = tuple(Draws(sensor, 0.03, Stream.SEARCH, 32).each(32))
    batch, inputs = batch_of_draws(ControllerRuns(case, scenario, sampling), draws, horizon)
    response = batch.run(filter_additions(sampling.rule, FILTER, FACTOR), inputs)
    rig = sampling.loop(case, ["design"], FILTER, case.trigger * FACTOR).rigs["design"]
    signals = signals_of(
        case, scenario, rig.sample_rate, range(int(response.time.max() * rig.sample_rate) + 9)
    )
    return response, [rig.run(signals, draw) for draw in draws]


@pytest.mark.parametrize("input", ["reference", "disturbance", "noise", "error"])
@pytest.mark.parametrize("name", ["spider", "parallel_fore", "sore", "shaped_pci"])
def test_each_run_is_that_of_the_rig(name, input):
    loop = synth.example(name).loop
    loop.sample_rate, loop.reset.dwell = 20_000, 3e-4
    if input == "error":
        loop.linear = "pid(2, 10, 30, 300)"
        scenario = synth.Scenario(signal=([0, 0.004, 0.01, 0.02], [0, 1, -0.3, 0]), input=input)
    else:
        scenario = synth.Scenario(signal="move", duration=0.01, input=input)
    response, recordings = both_ways(loop, scenario, 0.05, synth.Sensor(noise=1e-4))
    for run, recording in enumerate(recordings):
        for found, wanted in (
            (response.error, recording.error),
            (response.actuator, recording.actuator),
        ):
            assert abs(found[:, run] - wanted[: len(found)]).max() < 1e-6 * abs(wanted).max()


def test_the_pieces_of_a_long_signal_are_those_of_the_whole_run():
    scenario = synth.Scenario(signal="move", duration=12, amplitude=100, settling_max=13)
    response, recordings = both_ways(spider_with(sample_rate=5000), scenario, 13, synth.Sensor())
    assert not response.batch.pieces.is_whole
    assert len(response.error) < recordings[0].error.size / 20
    peak = max(abs(recording.error).max() for recording in recordings)
    assert response.figure("peak_error").max() == pytest.approx(peak, rel=0.05)
    for run, recording in enumerate(recordings):
        whole = recording.error[np.rint(response.time[:, run] * 5000).astype(int)]
        assert abs(response.error[:, run] - whole).max() < 0.02 * peak


@pytest.mark.long
def test_a_limit_on_a_long_record_is_designed_for(spider):
    """Forty moves in 6 s: the search has to go by pieces of them."""
    time = np.linspace(0, 6, 6001)
    phase = np.clip(time % 0.15 / 0.02, 0, 1)
    position = time // 0.15 + phase**3 * (10 - 15 * phase + 6 * phase**2)
    moves = synth.Scenario(signal=(time, position), within=1e-3, settling_max="1.005x")
    spec = replace(spider.spec, scenarios=[moves])
    options = {"family": "freeform", "order": 2, "harmonics": "hosidf"}
    free = synth.design(spider, **options)
    assert not synth.verify(spider.loop, spec, free, harmonics="hosidf").met
    result = synth.design(spider.loop, spec, **options)
    assert (result.met, result.doubts) == (True, ())
