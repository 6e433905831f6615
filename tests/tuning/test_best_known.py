"""The full search against the values of independent prototypes."""

import pytest
from cases import BEST_KNOWN_TUNING

import synth


@pytest.mark.slow
@pytest.mark.parametrize(("name", "best"), [("spider_tune", "reset"), ("delay_tune", "linear")])
def test_the_best_known_values_are_reached(name, best):
    tuning = synth.tune(synth.example(name))
    assert (tuning.best, tuning.linear.met, tuning.reset.met) == (best, True, True)
    for kind, known in BEST_KNOWN_TUNING[name].items():
        assert getattr(tuning, kind).goal / tuning.given.goal < 1.1 * known
