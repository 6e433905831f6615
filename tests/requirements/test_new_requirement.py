"""A requirement is one class: this file adds one, and nothing else has to know of it."""

import math

import numpy as np
import pytest

import synth
from synth import requirements
from synth.optimisers.rows import Rows
from synth.requirements.requirement import Requirement
from synth.verification.checks import Check, tightest


class HighFrequencyGain(Requirement):
    """|F(∞)/F(0)|, which sets how much of the encoder's steps reaches the trigger."""

    name, label, unit = "high_gain", "gain at high frequency", "x"
    backoff = 1e-4

    def limit(self, spec):
        return 0.7

    def measure(self, evidence):
        filter = evidence.filters.filter.block
        yield self.check(abs(filter.gain / filter.at(0)), evidence.spec)

    def rows(self, scoring):
        limit = math.log(self.limit(scoring.terms.spec)) - scoring.backoff[self.name]
        return lambda evaluation: Rows(
            -evaluation.log_power[:1] / 2 - limit,
            (evaluation.log_power_slopes[-1:] - evaluation.log_power_slopes[:1]) / 2,
        )

    def convex(self, variables):
        return variables.y[0] / self.limit(variables.spec) ** 2 <= variables.y[-1]


@pytest.fixture
def added():
    requirements.REQUIREMENTS.append(HighFrequencyGain())
    yield
    requirements.REQUIREMENTS.pop()


def test_a_new_requirement_is_designed_for_verified_shown_saved_and_exported(
    spider, added, tmp_path
):
    result = synth.design(spider, family="freeform", order=2, harmonics="hosidf")
    assert result.met
    assert 0.6 < result.filter.gain <= 0.7  # without the requirement it is 0.95
    assert "gain at high frequency ≤ 0.7x" in " ".join(repr(result).split())
    assert "gain at high frequency" in result._repr_html_()
    result.save(tmp_path / "result.json")
    assert synth.load_result(tmp_path).requirements == result.requirements
    assert synth.export(result, 20_000).requirements[-1].name == "high_gain"

    paper = synth.verify(spider, "notch(27.5, 6.79, 2.38)", harmonics="hosidf")
    assert paper.advice == ("The gain at high frequency is 1x, above the 0.7x asked.",)


def test_its_convex_form_enters_the_limit(spider, added, monkeypatch):
    monkeypatch.setattr(HighFrequencyGain, "limit", lambda self, spec: 0.05)
    result = synth.compare(spider, families="notch", tradeoff=False, harmonics="hosidf").designs[0]
    assert result.status == "infeasible"  # 26 dB down does not fit into a range of 20 dB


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
