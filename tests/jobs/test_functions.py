"""Objectives and constraints that are the user's own functions."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from cases import HIGH_HZ, LEAST_MEAN, MEAN_HZ, PAPERS_NOTCH
from joblib import parallel_config
from printed import words

import synth
from synth.estimators.filters.evaluation import Evaluation
from synth.estimators.filters.place import NO_RESERVE, Scoring
from synth.estimators.filters.responses import EstimatedResponses, ResponseTables
from synth.families.builtin import FREEFORM
from synth.families.space import space_of
from synth.jobs.shapes import DesignContext
from synth.requirements.functions import VerifiedResponses

NOTCH = {"family": "notch", "harmonics": "hosidf"}
ROLL_OFF = synth.Constraint("roll-off", lambda design: design.gain(HIGH_HZ), at_most=1)


def mean_sigma2(design):
    return design.sigma2(MEAN_HZ).mean()


def check_of(result, name):
    return next(check for check in result.requirements if check.name == name)


@pytest.fixture(scope="module")
def quiet(spider):
    options = {"harmonics": "hosidf", "constraint": "sigma2"}
    return synth.Problem(spider.loop, replace(spider.spec, noise_gain_max=1.1), options)


@pytest.fixture(scope="module")
def designed(quiet):
    return synth.design(
        quiet, family="freeform", order=2, minimize=mean_sigma2, subject_to=[ROLL_OFF]
    )


@pytest.mark.parametrize("order", [2, pytest.param(4, marks=pytest.mark.long)])
def test_the_least_mean_is_the_best_known_and_is_what_an_analysis_finds(quiet, designed, order):
    result = designed if order == 2 else synth.design(designed.problem, order=order)
    assert result.met
    assert 100 * result.objective_value < 1.02 * LEAST_MEAN[order]
    analysis = synth.analyze(quiet, result, at=MEAN_HZ)
    assert result.objective_value == pytest.approx(analysis.sigma2.mean(), rel=1e-9)
    highest = abs(result.filter.at(HIGH_HZ)).max()
    assert check_of(result, "roll-off").achieved == pytest.approx(highest)
    assert highest <= 1


def test_no_limit_is_claimed_for_a_function_and_a_constraint_leaves_a_lower_bound(spider, designed):
    assert (designed.limit, designed.distance_to_limit, bool(designed.optimum)) == (
        None,
        None,
        False,
    )
    assert designed.optimum.hz.size == designed.optimum.gain.size == 0
    assert "Your objective has no convex limit" in words(designed)
    result = synth.design(spider, subject_to=ROLL_OFF, **NOTCH)
    assert result.limit == result.optimum.value < result.objective_value == result.noise_gain
    assert "a lower bound, which ignores your constraints" in words(result)


@pytest.mark.parametrize(
    "changed",
    [
        lambda value: 1e-9 * value,
        lambda value: 1000 + value,
        lambda value: -1 / value,
        lambda value: 20 * np.log10(value),
    ],
    ids=["tiny", "offset", "negative", "dB"],
)
def test_the_unit_of_an_objective_does_not_matter(quiet, changed):
    result = synth.design(quiet, family="notch", minimize=lambda design: changed(design.noise_gain))
    assert result.noise_gain == pytest.approx(
        synth.design(quiet, family="notch").noise_gain, rel=2e-4
    )


def test_of_an_array_the_highest_is_minimised(quiet):
    hz = np.geomspace(10, 100, 400)
    result = synth.design(quiet, family="notch", minimize=lambda design: design.sigma2(hz))
    assert 100 * result.objective_value == pytest.approx(11.16, rel=0.01)


@pytest.mark.long
def test_an_objective_that_is_zero_without_a_filter_does_not_outweigh_the_bound(quiet):
    def distance(gain):
        return np.mean(np.log(gain) ** 2)

    known = synth.verify(quiet, "notch(27.6, 10, 4.6)")
    assert known.met
    result = synth.design(
        quiet, family="freeform", order=4, minimize=lambda design: distance(design.gain(MEAN_HZ))
    )
    assert result.met
    assert result.objective_value < distance(abs(known.filter.at(MEAN_HZ)))


@pytest.mark.parametrize(
    ("figure", "limits"),
    [
        (lambda gain: gain, {"at_most": 0.2}),
        (lambda gain: 20 * np.log10(gain / 0.2), {"at_most": 0}),
        (lambda gain: -gain, {"at_least": -0.2}),
        (lambda gain: gain, {"at_least": 0.1, "at_most": 0.2}),
    ],
    ids=["plain", "zero", "negative", "range"],
)
def test_a_limit_that_binds_is_reached_in_any_form(spider, figure, limits):
    depth = synth.Constraint("depth", lambda design: figure(design.gain(28)), **limits)
    result = synth.design(spider, subject_to=[depth], **NOTCH)
    assert result.met
    assert 0.199 < abs(result.filter.at(28)) <= 0.2


def test_a_value_that_no_filter_changes_may_lie_on_its_limit(spider):
    at_zero = synth.Constraint("no gain", lambda design: design.gain([0, 28]), at_most=1)
    result = synth.design(spider, subject_to=[at_zero], **NOTCH)
    assert (result.met, result.noise_gain) == (True, pytest.approx(1.037, abs=0.001))


def test_a_function_of_the_parameters_gets_the_family_and_order_that_were_asked(spider):
    seen = set()

    def frequency(design):
        seen.add(tuple(design.parameters))
        return design.parameters["zero_1"]

    needs_none = replace(spider.spec, sigma2_max=0.9)
    corner = synth.Constraint("corner", frequency, at_least=30, at_most=31)
    result = synth.design(
        spider.loop, needs_none, family="freeform", order=2, subject_to=[corner], harmonics="hosidf"
    )
    assert seen == {("zero_1", "zero_damping_1", "pole_1", "pole_damping_1")}
    assert result.met
    assert 30 <= np.sqrt(abs(result.filter.zeros.prod())) / (2 * np.pi) <= 31


def test_a_function_sees_the_outside_values_of_both_methods(spider):
    seen = {}

    def record(design):
        for harmonics in ("hosidf", "simulated", "both", None):
            seen[harmonics] = design.sigma2([27.6, 35], harmonics)
        seen["shapes"] = np.shape(design.sigma2(35)), design.gain(np.ones((2, 3))).shape
        return design.noise_gain

    narrow = replace(spider.spec, band=(40, 41))
    synth.verify(spider.loop, narrow, 1, subject_to=[synth.Constraint("x", record, at_most=2)])
    assert 100 * seen["hosidf"] == pytest.approx([56.3, 4.9], abs=0.06)
    assert 100 * seen["simulated"] == pytest.approx([11.5, 7.9], abs=0.06)
    assert 100 * seen["both"] == pytest.approx([56.3, 7.9], abs=0.06)
    assert (seen[None].tolist(), seen["shapes"]) == (seen["both"].tolist(), ((), (2, 3)))


@pytest.mark.parametrize("shape", ["filter", "trigger"])
def test_the_estimates_and_their_slopes_agree_with_the_verifier(spider, shape):
    loop = synth.Loop(
        plant=spider.loop.plants,
        post=spider.loop.post,
        reset=spider.loop.reset,
        tolerance=synth.Tolerance(gain=0.05),
    )
    options = {"minimize": "noise", "constraint": "psi", "harmonics": "both", "seed": 0}
    context = DesignContext(loop, replace(spider.spec, band=(35, 60)), options)
    place = (context.filter_designer if shape == "filter" else context.trigger_designer()).place
    space, terms = space_of(FREEFORM, 2, context.room, {}), context.goal.terms
    point, step = np.log([60, 0.5, 70, 0.9]), 1e-4 * np.array([1, -2, -1, 3])
    evidence = place.evidence(space.block(point), terms)
    place = place.corrected(space.block(point), evidence)
    scoring = Scoring(place, terms, NO_RESERVE, None, {})
    tables, evaluation = ResponseTables(scoring), Evaluation(space, point, scoring.nodes)

    def figures(design, harmonics):
        sigma2 = design.sigma2([40, 55], harmonics)
        return np.array([*sigma2, design.noise_gain, *design.gain([50, np.inf])])

    here, moved = (EstimatedResponses(tables, evaluation, k * step) for k in (0, 1))
    verified = VerifiedResponses(evidence)
    verified_moved = VerifiedResponses(place.evidence(space.block(point + step), terms))
    assert figures(here, "both") == pytest.approx(figures(verified, "both"), rel=1e-3)
    assert figures(moved, "hosidf") - figures(here, "hosidf") == pytest.approx(
        figures(verified_moved, "hosidf") - figures(verified, "hosidf"), rel=0.02
    )


@pytest.mark.long
@pytest.mark.parametrize("shape", ["trigger", "both"])
def test_a_trigger_keeps_a_limit_on_the_true_sigma2(spider, shape):
    hz = MEAN_HZ[::6]
    mean = synth.Constraint("sigma2 mean", lambda design: design.sigma2(hz).mean(), at_most=0.003)
    result = synth.design(
        spider, shape=shape, family="freeform", order=2, subject_to=[mean, ROLL_OFF]
    )
    analysis = synth.analyze(spider, result, at=hz)
    assert result.met
    assert np.maximum(analysis.sigma2, analysis.sigma2_simulated).mean() <= 0.003
    assert len(result.parameters) == 2 * (result.order + result.trigger_factor.poles.size)
    assert ("design.gain is 1" in " ".join(result.warnings)) == (result.order == 0)


@pytest.mark.long
def test_with_a_sample_rate_the_exported_filter_keeps_the_constraint(spider):
    loop = synth.example("starter").loop
    low = synth.Constraint("sigma2 noise", lambda design: design.gain(HIGH_HZ), at_most=0.6)
    result = synth.design(loop, spider.spec, family="freeform", order=2, subject_to=[low])
    export = synth.export(result, controller=True)
    assert export.met
    assert check_of(export, "sigma2 noise").achieved <= 0.6
    below_nyquist = np.exp(-2j * np.pi * np.minimum(HIGH_HZ, 5000) / 10_000)
    b, a = (np.polyval(part[::-1], below_nyquist) for part in export.sos.reshape(2, 3))
    assert check_of(export, "sigma2 noise").achieved == pytest.approx(abs(b / a).max())


def test_a_constraint_that_fails_is_not_met_in_a_verification_and_an_export(spider):
    deep = synth.Constraint("<b>depth", lambda design: -design.gain(27.5), at_least=-0.3)
    result = synth.verify(spider, PAPERS_NOTCH, harmonics="hosidf", subject_to=[deep])
    assert result.advice == ("The <b>depth is -0.3505, below the -0.3 asked.",)
    assert "&lt;b&gt;depth" in result._repr_html_()
    assert not result.met
    assert not check_of(synth.export(result, 10_000), "<b>depth").met


@pytest.mark.long
def test_a_constraint_that_cannot_be_kept_is_named_with_a_cure(spider):
    beyond = synth.Constraint("deep", lambda design: design.gain(28), at_most=0.01)
    result = synth.design(spider, subject_to=[beyond, ROLL_OFF], **NOTCH)
    assert result.status == "not_met"
    assert [text for text in result.advice if "without the constraint" in text] == [
        "It is met without the constraint 'deep'."
    ]


def test_a_loop_without_harmonics_is_judged_by_the_constraints_too(spider):
    parts = {"plant": spider.loop.plants, "post": spider.loop.post}
    loop = synth.Loop(**parts, reset=synth.cglp(fl=80, ff=350, gamma=1))
    low = synth.Constraint("low", lambda design: design.gain(100), at_most=0.5)
    assert synth.design(loop, spider.spec, subject_to=[low], **NOTCH).status == "not_met"
    with pytest.raises(synth.InputError, match="has no harmonics"):
        synth.program(loop, spider.spec)


def test_a_saved_result_opens_and_says_what_it_cannot_judge_again(designed, tmp_path, run):
    floor = synth.Constraint("floor", lambda design: design.gain(28), at_least=0.01)
    result = synth.design(designed.problem, subject_to=[ROLL_OFF, floor])
    result.save(tmp_path / "result.json")
    content = json.loads((tmp_path / "result.json").read_text())
    assert content["parameters"] == result.parameters
    assert (content["objective"], content["limit"]) == ("function", None)
    loaded = synth.load_result(tmp_path)
    assert (loaded.requirements, loaded.row()) == (result.requirements, result.row())
    assert loaded.warnings[-1].endswith("judged again: the objective, 'roll-off', 'floor'.")
    loaded.save(tmp_path / "again.json")
    assert synth.load_result(tmp_path / "again.json").warnings == loaded.warnings

    for verdict in (synth.verify(loaded.problem, loaded), synth.export(loaded, 20_000)):
        assert "leaves out 'roll-off', 'floor'" in verdict.doubts[-1]
        assert "roll-off" not in [check.name for check in verdict.requirements]
    again = synth.verify(loaded.problem, loaded, subject_to=[ROLL_OFF, floor])
    assert (again.met, again.doubts) == (True, ())
    status, _, error = run("design", tmp_path)
    assert status == 2
    assert "does not hold the function of the objective" in " ".join(error.split())


@pytest.mark.long
def test_the_report_has_the_functions_figures(designed, tmp_path):
    designed.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    for text in ("your objective", "roll-off ≤ 1", "does not hold your functions"):
        assert text in page
    assert "<function" not in page


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda design: 1 / 0, r"raised ZeroDivisionError in line \d+: division by zero"),
        (lambda design: np.log(0.5 - design.noise_gain), "returned NaN for the filter with"),
        (lambda design: None, "returned None"),
        (lambda design: design.gain(10) < 1, "return the figure itself"),
        (lambda design: design.parameters["f"], "parameters f_1 = "),
        (lambda design: design.sigma2(0), "takes one or more frequencies"),
        (lambda design: design.sigma2(10, "simulate"), "Did you mean 'simulated'"),
    ],
)
def test_a_function_that_fails_gets_a_clear_error(spider, function, message):
    narrow = replace(spider, spec=replace(spider.spec, band=(25, 30)))
    with pytest.raises(synth.InputError, match=f"^The objective .*{message}"):
        synth.design(narrow, minimize=function, **NOTCH)
    constraint = synth.Constraint("mine", function, at_most=1)
    with pytest.raises(synth.InputError, match=r"^The constraint 'mine' r"):
        synth.verify(narrow, PAPERS_NOTCH, harmonics="hosidf", subject_to=[constraint])


@pytest.mark.parametrize(
    ("subject_to", "message"),
    [
        (lambda: [synth.Constraint("x", mean_sigma2)], "has no limit"),
        (lambda: [synth.Constraint("", mean_sigma2, at_most=1)], "text of one line"),
        (lambda: [synth.Constraint("x", 3, at_most=1)], "is no function"),
        (lambda: [synth.Constraint("x", "noise_gain", at_most=1)], "each with a function"),
        (lambda: [synth.Constraint("x", mean_sigma2, at_most=[1, 2])], "is an array"),
        (lambda: [synth.Constraint("x", mean_sigma2, at_most=np.nan)], "give a finite number"),
        (lambda: [synth.Constraint("x", mean_sigma2, at_most=1, at_least=1)], "is not below"),
        (lambda: [synth.Constraint("noise_gain", mean_sigma2, at_most=1)], "take another name"),
        (lambda: [ROLL_OFF, ROLL_OFF], "take another name"),
        (lambda: [mean_sigma2], "list of synth.Constraint"),
    ],
)
def test_a_constraint_that_cannot_be_used_is_refused(spider, subject_to, message):
    with pytest.raises(synth.InputError, match=message):
        synth.design(spider, subject_to=subject_to())


@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.long)])
def test_a_comparison_has_the_functions_in_its_rows_and_tables(quiet, designed, tmp_path, jobs):
    order = synth.Constraint("order", lambda design: design.gain(HIGH_HZ), at_most=1)
    with parallel_config(n_jobs=jobs):
        comparison = synth.compare(
            quiet, families=["freeform"], orders=[2], filters={"paper": PAPERS_NOTCH},
            minimize=lambda design: design.sigma2(MEAN_HZ).mean(), subject_to=[order],
            tradeoff=False,
        )  # fmt: skip
    own, paper = comparison.rows()
    assert (own["label"], own["order"], paper["label"]) == ("freeform 2", 2, "paper")
    assert own["objective_value"] == designed.objective_value
    assert own["order (constraint)"] == check_of(designed, "roll-off").achieved
    assert own["zero_1"] == designed.parameters["zero_1"]
    mean = synth.analyze(quiet, PAPERS_NOTCH, at=MEAN_HZ).sigma2.mean()
    assert paper["objective_value"] == pytest.approx(mean)
    assert {type(value) for value in own.values()} <= {str, int, bool, float, type(None)}
    assert f"{mean:.4g}" in repr(comparison)
    comparison.save(tmp_path / "table.csv")
    header, _, last = csv.reader((tmp_path / "table.csv").read_text().splitlines())
    assert (header[-2:], float(last[-2])) == (
        ["objective_value", "order"],
        paper["objective_value"],
    )
