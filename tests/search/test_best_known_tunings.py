"""The full search against the values of independent prototypes, and what it makes in C."""

import pytest
from cases import BEST_KNOWN_TUNING
from recovery import slowest_recovery
from tools import COMPILER, needs_compiler

import synth


@pytest.mark.long
@pytest.mark.parametrize(("name", "best"), [("spider_tune", "reset"), ("delay_tune", "linear")])
def test_the_best_known_values_are_reached_and_both_recover_from_saturation(name, best):
    tuning = synth.tune(synth.example(name))
    assert (tuning.best, tuning.linear.met, tuning.reset.met) == (best, True, True)
    for kind, known in BEST_KNOWN_TUNING[name].items():
        assert getattr(tuning, kind).goal / tuning.given.goal < 1.1 * known
    if not COMPILER:
        pytest.skip("the values are reached, but there is no C compiler to try the recovery")
    assert max(slowest_recovery(each.result) for each in (tuning.linear, tuning.reset)) < 30


@pytest.mark.long
@needs_compiler
def test_both_controllers_for_the_measured_stage_recover_from_saturation():
    tuning = synth.tune(synth.example("stage"))
    assert max(slowest_recovery(each.result) for each in (tuning.linear, tuning.reset)) < 30
