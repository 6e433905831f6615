"""The full search against the values of independent prototypes."""

import pytest
from cases import BEST_KNOWN_TUNING
from tools import needs_compiler
from recovery import slowest_recovery

import synth


@pytest.mark.long
@pytest.mark.parametrize(("name", "best"), [("spider_tune", "reset"), ("delay_tune", "linear")])
def test_the_best_known_values_are_reached(name, best):
    tuning = synth.tune(synth.example(name))
    assert (tuning.best, tuning.linear.met, tuning.reset.met) == (best, True, True)
    for kind, known in BEST_KNOWN_TUNING[name].items():
        assert getattr(tuning, kind).goal / tuning.given.goal < 1.1 * known


@pytest.mark.long
@needs_compiler
@pytest.mark.parametrize("name", ["stage", "spider_tune", "delay_tune"])
def test_the_exported_c_of_both_recovers_from_saturation(name):
    tuning = synth.tune(synth.example(name))
    assert max(slowest_recovery(each.result) for each in (tuning.linear, tuning.reset)) < 30
