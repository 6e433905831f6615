"""Which reset controller a tuning takes, if its best is not proved stable."""

from types import SimpleNamespace

import pytest
from cases import SMALL_TUNING, short_tune

import synth
from synth.loop.factor import Factor
from synth.loop.goal import TuningGoal
from synth.search.controllers import tuner
from synth.search.controllers.proved import proved_rival
from synth.search.controllers.refinement import tuned_design
from synth.verification.given import GivenLoop
from synth.verification.stability import proofs


@pytest.fixture
def only_a_dwell_is_proved(monkeypatch):
    find = proofs.lyapunov_function
    monkeypatch.setattr(
        proofs, "lyapunov_function", lambda loop: find(loop) if loop.dwell > 1 else None
    )


def factor(gain, dwell):
    return Factor(str(gain), {"fl": 150, "ff": 400, "fr": 93, "gamma": 0, "dwell": dwell})


def survey(factor, goal, worst_miss=0.0):
    return SimpleNamespace(factor=factor, goal=goal, worst_miss=worst_miss)


@pytest.fixture
def choice(small):
    """The factor that is taken in place of the `best`, of candidates with these estimates."""
    scenario = small.spec.scenarios[0]
    spec = synth.Spec(band=(40, 41), sigma2_max=1, noise_bandwidth=2500, scenarios=[scenario])
    given, goal = GivenLoop(small.loop, spec), TuningGoal.of("floor", spec.scenarios)

    def choose(best, *others):
        design = tuned_design(given, best, goal)
        assert design.verdict.met
        rival = proved_rival(given, goal, design, [survey(best, 1.0), *others], 0.03)
        return rival and rival.factor

    return choose


def test_the_best_proved_one_within_the_scatter_is_taken(choice, only_a_dwell_is_proved):
    best, near, further = factor(1, 0), factor(0.995, 4e-4), factor(0.99, 4e-4)
    others = survey(further, 1.02), survey(factor(0.999, 0), 1.001), survey(near, 1.01)
    assert choice(best, *others) == near


def test_none_is_taken_that_is_worse_or_misses_a_limit(choice, only_a_dwell_is_proved):
    near, worse = factor(0.995, 4e-4), factor(0.8, 4e-4)
    others = survey(near, 1.05), survey(near, 1.0, worst_miss=0.1), survey(worse, 1.0)
    assert choice(factor(1, 0), *others) is None


def test_one_that_is_proved_stays(choice):
    assert choice(factor(1, 0), survey(factor(0.995, 4e-4), 1.0)) is None


@pytest.mark.long
def test_a_tuning_reports_the_one_that_is_taken(monkeypatch):
    def rival(given, goal, best, surveys, scatter):
        assert scatter >= 0.03
        assert best.factor in [each.factor for each in surveys]
        return tuned_design(given, factor(1, 4e-4), goal)

    monkeypatch.setattr(tuner, "proved_rival", rival)
    tuning = short_tune(synth.load_problem(SMALL_TUNING))
    assert tuning.reset.factor == factor(1, 4e-4)
    assert "The reset controller: Stability is proved" in " ".join(str(tuning).split())
