"""The load step that is always run, loops that need their resets, and what cannot be run."""

import re
from dataclasses import replace

import pytest
from cases import HARD_PROBLEMS, PAPERS_NOTCH, spider_with
from printed import words

import synth
from synth.loop.loop import cases
from synth.simulation.outcome import Outcome
from synth.simulation.scenario_runs import load_step_findings
from synth.verification.loop_remarks import about_load_step


@pytest.fixture(scope="module")
def washout():
    return synth.load_problem(HARD_PROBLEMS / "washout_trigger.toml")


def verified(problem, *scenarios, filter=1):
    spec = replace(problem.spec, band=(40, 40.1), scenarios=scenarios)
    return synth.verify(problem.loop, spec, filter, harmonics="hosidf")


def test_a_limit_cycle_under_a_load_is_a_doubt_in_every_command(washout):
    result = synth.design(washout, harmonics="hosidf")
    assert result.met
    (doubt,) = result.doubts
    swing = float(re.search(r"constant load .* swinging, by (\S+) from", doubt)[1])
    assert swing == pytest.approx(2.36 / 1.2e5, rel=0.01)  # times the static error
    assert "frequency test: it stays bounded, but is not sure to settle" in words(result)
    assert synth.analyze(washout, harmonics="hosidf").doubts == (doubt,)
    assert synth.export(verified(washout), 20_000, controller=True).doubts == (doubt,)


@pytest.mark.parametrize("units", [1e-9, 1e9])
def test_the_load_step_does_not_depend_on_the_units_of_the_force(washout, spider, units):
    for problem, doubts in ((washout, 1), (spider, 0)):
        given = problem.loop
        parts = {"plant": given.plants[0] * units, "post": given.post / units}
        loop = synth.Loop(reset=given.reset, trigger=given.trigger, **parts)
        assert len(verified(replace(problem, loop=loop)).doubts) == doubts


def test_a_load_step_that_is_listed_is_judged_by_its_own_band(washout):
    within = float(re.search(r"within = (\S+)\.$", verified(washout).doubts[0])[1])
    for band in (within, None):
        result = verified(washout, synth.Scenario(input="disturbance", within=band))
        assert (result.met, result.doubts) == (False, ())
        assert result.scenarios[0].finding == "never settles"
    wide = verified(washout, synth.Scenario(input="disturbance", within=1e-4))
    assert (wide.met, wide.doubts) == (True, ())
    assert "constant load" in " ".join(wide.warnings)


def test_the_rig_reports_a_limit_cycle_that_the_continuous_check_has_not(monkeypatch):
    monkeypatch.setattr("synth.verification.evidence.load_step_findings", lambda *_: [])
    loop = synth.Loop(plant="exp(-1e-3*s)/s", parallel=10, post=2, reset=synth.Reset(0, 1, 100))
    result = synth.verify(loop, synth.Spec(band=(10, 10.1), sigma2_max=0.5), 1)
    assert (result.met, result.doubts) == (True, ())
    (doubt,) = synth.export(result, 2000, controller=True).doubts
    assert doubt.startswith("On the sampled rig: Under a constant load")


def test_a_default_band_that_holds_the_swing_leaves_the_doubt(washout):
    listed = verified(washout, synth.Scenario(input="disturbance")).scenarios[0]
    loads = load_step_findings(cases(washout.loop))
    (remark,) = about_load_step(loads, [replace(listed, finding=Outcome.SETTLES)])
    assert remark.level == "doubt"


@pytest.mark.parametrize(
    ("name", "overshoot", "settling"),
    [("clegg_integrator", 0, 1.570), ("unstable_fore", 0.3990, 6.331)],
)
@pytest.mark.long
def test_a_loop_that_only_resets_stabilise_has_its_step(run, tmp_path, name, overshoot, settling):
    path = HARD_PROBLEMS / f"{name}.toml"
    status, out, error = run("analyze", path, "-o", tmp_path, "--plot", tmp_path / "loop.png")
    assert (status, "formula for σ₂ does not hold" in error) == (2, True)
    assert "A step settles" in out
    assert not re.search(r"\bnan|true peak", out + error)
    assert 'alt="step"' in (tmp_path / "analysis.html").read_text("utf-8")
    with pytest.raises(synth.LoopError) as refused:
        synth.analyze(synth.load_problem(path))
    (step,) = refused.value.analysis.scenarios
    assert step.overshoot == pytest.approx(overshoot, abs=1e-4)
    assert step.settling_time == pytest.approx(settling, abs=1e-3)


def test_a_loop_that_diverges_has_no_true_peak():
    loop = synth.Loop(plant="3(s+0.1)/(s^2+0.3s-1)/(s/30+1)", reset=synth.clegg())
    analysis = synth.analyze(loop, synth.Spec(band=(0.01, 10)))
    assert {state.diverges for state in analysis.steady_states} == {True, False}
    assert analysis.margins[0].error_peak is None
    assert "true peak" not in words(analysis)


def test_a_band_within_rounding_is_named_as_the_cause(spider):
    result = verified(spider, synth.Scenario(within=1e-18))
    assert "retune" not in words(result)
    within = float(re.search(r"rounding .* within = (\S+) or more", result.doubts[0])[1])
    cured = verified(spider, synth.Scenario(within=within))
    assert (cured.met, cured.doubts, cured.scenarios[0].finding) == (True, (), "settles")
    with pytest.raises(synth.InputError, match="rounding"):
        synth.simulate(result, scenario="step", sample_rate=10_000)


@pytest.mark.parametrize(
    ("signal", "cure"),
    [
        ({"sines": [(1e-4, 1)]}, r"give the sine a frequency of (\S+) Hz"),
        ({"sines": [(1e-4, 1), (10, 1)]}, r"leave out the sines below (\S+) Hz"),
        ({"sines": [(10, 1), (10.0001, 1)]}, r"a whole multiple of (\S+) Hz"),
        ({"psd": [(1e-4, 1), (1e-2, 1)]}, r"let psd start at (\S+) Hz"),
    ],
)
def test_a_signal_that_is_too_slow_gets_the_cure_for_its_kind(spider, signal, cure):
    scenario = synth.Scenario(signal="random" if "psd" in signal else "sines", **signal)
    (doubt,) = verified(spider, scenario).doubts
    longest = float(re.search(r"at most (\S+) s", doubt)[1])
    assert float(re.search(cure, doubt)[1]) >= 0.99 / longest


@pytest.mark.long
def test_the_export_runs_a_slow_step():
    problem = synth.load_problem(HARD_PROBLEMS / "slow_integrator.toml")
    result = verified(problem)
    export = synth.export(result, controller=True)
    seconds = float(re.search(r"'step' \(settles in (\S+) s\)", words(export))[1])
    assert (export.met, export.doubts) == (True, ())
    assert seconds == pytest.approx(result.settling_time, rel=1e-3)


def test_the_export_says_what_it_could_not_follow(spider, monkeypatch):
    # Shorter runs stand for a higher sample rate, which would take a minute.
    monkeypatch.setattr("synth.simulation.rig.sines.LONGEST_WINDOW", 2000)
    monkeypatch.setattr("synth.simulation.rig.scenarios._LONGEST_SIGNAL", 4000)
    move = synth.Scenario(signal="move", duration=0.5)
    result = verified(spider, move, filter=PAPERS_NOTCH)
    monkeypatch.setattr("synth.simulation.settling.MOST_STEPS", 2000)
    export = synth.export(result, 30_000, controller=True)
    assert "'move' was not run on the rig" in export.doubts[0]
    assert "In 'step' the sampled loop has not settled" in export.doubts[1]
    assert "cannot run sines below 60 Hz" in " ".join(export.warnings)


def test_a_slow_loop_that_its_limits_keep_from_its_target_is_not_met(spider, monkeypatch):
    result = verified(spider, synth.Scenario(), filter=PAPERS_NOTCH)
    monkeypatch.setattr("synth.simulation.settling.MOST_STEPS", 9000)
    assert not synth.export(result, 10_000, controller=True, limits=0.5).met


def test_a_test_run_says_that_it_leaves_out_the_other_plants():
    loop = spider_with(tolerance=synth.Tolerance(gain=0.05))
    (warning,) = synth.simulate(loop, frequency=50, sample_rate=10_000, periods=2).warnings
    assert "first of the 3 plants" in warning


def test_a_rate_that_the_rig_cannot_follow_is_refused(spider):
    result = verified(spider)
    with pytest.raises(synth.InputError, match="times the crossover"):
        synth.export(result, 1e7, controller=True)
    assert synth.export(result, 1e7).met


def test_a_delay_that_is_the_holds_to_four_digits_draws_no_warning():
    def warnings(delay):
        loop = spider_with(plant="8836 / (s^2 + 8.737*s + 7376)", delay=delay)
        return synth.simulate(loop, frequency=50, sample_rate=6000, periods=2).warnings

    assert warnings(8.333e-05) == ()
    assert "3.333 µs more" in warnings(8e-5)[0]
