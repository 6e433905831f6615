"""A requirement is one class: this file adds some, and nothing else has to know of them."""

import numpy as np
import pytest
from cases import PAPERS_NOTCH, short_tune

import synth
from synth import requirements
from synth.loop.constraint import Constraint
from synth.loop.loop import cases
from synth.requirements.functions import FunctionLimit
from synth.requirements.requirement import Requirement
from synth.verification.checks import Check, tightest

FREEFORM = {"family": "freeform", "order": 2, "harmonics": "hosidf"}


def gain_to_the_element(responses):
    """|F·L| at 1 kHz, where an encoder's steps lie. Both F and the controller change it."""
    return responses.gain(1000) * abs(responses.open_loop(1000))


def high_gain(limit):
    constraint = Constraint("high_gain", gain_to_the_element, at_most=limit)
    return FunctionLimit(constraint, "gain at 1 kHz")


class FewerStates(Requirement):
    """A requirement on a figure of which no search has an estimate."""

    name, label, needs_resets = "states", "number of states", False

    def limit(self, spec):
        return 1

    def measure(self, evidence):
        yield self.check(evidence.filters.filter.block.poles.size, evidence.spec)


@pytest.fixture
def add():
    yield requirements.REQUIREMENTS.append
    requirements.REQUIREMENTS.pop()


def check_of(result, name):
    return next(check for check in result.requirements if check.name == name)


def test_design_keeps_a_new_requirement_and_it_is_shown_saved_and_exported(spider, add, tmp_path):
    free = synth.design(spider, **FREEFORM)
    without_resets = abs(cases(spider.loop)[0].base_linear(np.array(2j * np.pi * 1000)))
    limit = round(0.75 * abs(free.filter.at(1000)) * without_resets, 4)
    add(high_gain(limit))
    result = synth.design(spider, **FREEFORM)
    assert result.met
    assert 0.8 * limit < abs(result.filter.at(1000)) * without_resets <= limit
    assert f"gain at 1 kHz ≤ {limit}" in " ".join(repr(result).split())
    assert "gain at 1 kHz" in result._repr_html_()
    result.save(tmp_path / "result.json")
    assert synth.load_result(tmp_path).requirements == result.requirements
    assert check_of(synth.export(result, 20_000), "high_gain").asked == limit

    (sentence,) = synth.verify(spider, PAPERS_NOTCH, harmonics="hosidf").advice
    assert sentence.startswith("The gain at 1 kHz is")


@pytest.mark.long
def test_tune_keeps_the_same_requirement_in_both_controllers(small, add):
    limit = 0.8 * abs(small.loop.open_loop(1000))
    add(high_gain(limit))
    tuning = short_tune(small)
    assert not tuning.given.met
    for tuned in (tuning.linear, tuning.reset):
        assert tuned.met
        assert check_of(tuned.result, "high_gain").achieved <= limit
    assert abs(tuning.linear.problem.loop.open_loop(1000)) <= limit


def test_design_reports_a_constraint_without_an_estimate_and_still_judges_it(spider, add):
    add(FewerStates())
    result = synth.design(spider, **FREEFORM)
    assert (result.met, check_of(result, "states").achieved) == (False, 2)
    assert "The search has no estimate of the number of states" in " ".join(result.warnings)


@pytest.mark.long
def test_tune_reports_it_too(small, add):
    add(FewerStates())
    tuning = short_tune(small)
    assert "no estimate of the number of states" in " ".join(tuning.reset.result.warnings)


@pytest.mark.parametrize(
    ("asked", "achieved", "at_least", "met"),
    [
        (1, 1, False, True),
        (1, np.nan, False, False),
        (np.inf, np.inf, False, False),
        (np.inf, 3, False, True),
        (0, 0, False, True),
        (0, 1e-9, False, False),
        (0.05, -0.3, True, False),
        (0.05, 0.3, True, True),
    ],
)
def test_what_counts_as_met(asked, achieved, at_least, met):
    check, roomy = Check("x", asked, achieved, at_least=at_least), Check("x", 2, 1)
    assert check.met is met
    assert tightest([roomy, check, roomy])[0].met is met
