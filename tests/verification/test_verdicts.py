"""A verdict says what it knows: what undermines it comes first, and what does not alarms nobody."""

import re
from dataclasses import replace

import numpy as np
import pytest
from cases import PAPERS_NOTCH, SPIDER, STAND_IN, sampled, spider_with

import synth


@pytest.fixture(scope="module")
def pci():
    return synth.design(synth.example("shaped_pci"))


def failed(result):
    return {one.name for one in result.requirements if not one.met}


def noisy(points, noise, seed=0):
    """Generated data: the stand-in plant with this much relative noise."""
    clean = sampled(STAND_IN, np.geomspace(1, 4000, points))
    scatter = np.random.default_rng(seed).normal(size=(points, 2)) @ [1, 1j]
    return synth.Measured(clean.frequency_hz, clean.response * (1 + noise * scatter))


@pytest.mark.long
def test_where_only_the_formula_fails_the_closest_design_meets_the_true_bound(pci):
    assert (pci.status, failed(pci)) == ("infeasible", {"sigma2_formula", "psi"})
    assert pci.sigma2_simulated <= 0.15
    assert pci.advice[0].startswith("The bound is met in simulation but not by the formula")
    assert "INFEASIBLE  Only the formula fails" in repr(pci)
    assert not re.search("noise_gain_max|sigma2_max|can meet", " ".join(pci.advice))


@pytest.mark.long
def test_a_model_without_the_holds_delay_is_in_doubt_and_the_cure_works(pci):
    problem = pci.problem
    result = synth.verify(problem, pci, harmonics="simulated")
    assert result.met
    assert "in doubt" in repr(result).split("Doubt:")[0]
    assert result.doubts[0] == synth.export(result).doubts[0]
    (delay,) = re.findall(r"Set delay = (\S+) ", result.doubts[0])
    loop = synth.example("shaped_pci").loop
    loop.delay = float(delay)
    cured = synth.verify(loop, problem.spec, pci, harmonics="simulated")
    assert not any("the hold delays" in doubt for doubt in cured.doubts)
    # The rig had the hold all along.
    assert cured.requirements[1] == result.requirements[1]
    assert cured.requirements[1].name == "sigma2_sampled"


def test_a_design_keeps_the_datas_uncertainty_as_a_margin(spider):
    loop, spec = spider_with(plant=noisy(1500, 0.005)), replace(spider.spec, band=(2, 500))
    result = synth.design(loop, spec, constraint="sigma2", harmonics="hosidf")
    (share,) = re.findall(
        r"uncertain by about (\d+) %.*margin to the bound covers", " ".join(result.notes)
    )
    assert (result.status, result.doubts) == ("met", ())
    assert int(share) >= 2
    assert result.sigma2_peak * (1 + int(share) / 100) == pytest.approx(0.15, rel=0.01)

    at_the_edge = replace(spec, sigma2_max=1.005 * result.sigma2_peak)
    doubted = synth.verify(loop, at_the_edge, result, harmonics="hosidf")
    assert doubted.met
    assert "more than its margin to the bound" in doubted.doubts[0]


@pytest.mark.parametrize("harmonics", ["hosidf", "both"])
def test_coarse_data_put_the_verdict_in_doubt(spider, harmonics, tmp_path):
    loop, spec = spider_with(plant=noisy(120, 0.01)), replace(spider.spec, band=(2, 500))
    result = synth.verify(loop, replace(spec, sigma2_max=0.6), PAPERS_NOTCH, harmonics=harmonics)
    assert result.met
    assert any("too coarse" in doubt for doubt in result.doubts)
    assert "in doubt" in " ".join(repr(result).split("Asked against")[0].split())
    result.save(tmp_path / "result.json")
    assert synth.load_result(tmp_path).doubts == result.doubts


def test_a_readers_notes_are_no_warnings(spider):
    clean = sampled(STAND_IN, np.geomspace(1, 9000, 3000))
    plant = synth.Measured(clean.frequency_hz, clean.response, notes=["Left out 3768 points."])
    result = synth.verify(spider_with(plant=plant), spider.spec, PAPERS_NOTCH, harmonics="hosidf")
    assert "Left out 3768 points." in result.notes
    assert "Left out" not in " ".join(result.warnings)


def test_a_simple_result_fits_a_screen_and_reads_as_met(run):
    status, out, _ = run("design", SPIDER)
    assert (status, len(out.splitlines()) <= 50) == (0, True)
    assert not re.search("above the limit|[Dd]oubt|cannot be trusted", out)


def test_the_noise_gain_is_also_given_at_its_worst_frequency(spider):
    result = synth.verify(spider, PAPERS_NOTCH, harmonics="hosidf")
    # Far above the notch F is 1, so the noise passes as it is and the sine is weakened by Q₂/Q₁.
    assert result.noise_gain_peak == pytest.approx(6.79 / 2.38, rel=0.005)
    assert result.noise_gain_peak_hz == pytest.approx(27.5, rel=1e-3)
    assert "27.5 Hz it is 2.85" in " ".join(repr(result).split())


@pytest.mark.long
def test_a_family_that_leaves_the_room_is_not_met(spider):
    class FarPole(synth.Family):
        name, orders = "far pole", (3,)

        def bounds(self, order, room):
            return {"f": (20, 40)}

        def build(self, values):
            zeros, poles = (values * np.roots([1, 1 / q, 1]) for q in (6.79, 2.38))
            return synth.Block(*2 * np.pi * np.array([[*zeros, -20_000], [*poles, -21_000]]))

    loop = spider_with(sample_rate=10_000)
    result = synth.design(loop, spider.spec, family=FarPole(), harmonics="hosidf")
    assert (result.status, failed(result)) == ("not_met", {"highest_corner"})
    assert "2.1e+04 Hz, above the 2500 Hz" in result.advice[0]
    assert "Nyquist" in synth.verify(loop, spider.spec, result, harmonics="hosidf").doubts[0]


def test_a_result_keeps_its_own_copy_of_the_loop(spider):
    loop = spider_with()
    result = synth.verify(loop, spider.spec, PAPERS_NOTCH, harmonics="hosidf")
    loop.delay = 1e-3
    assert result.problem.loop.delay == 0
    with pytest.raises(synth.LoopError):
        synth.verify(loop, spider.spec, PAPERS_NOTCH, harmonics="hosidf")


def test_a_problem_stands_for_its_loop_specification_and_options(spider):
    problem = replace(spider, design={"family": "freeform", "order": 3, "harmonics": "hosidf"})
    result = synth.design(problem, order=2.0)
    assert (result.family, result.order, result.sigma2_simulated) == ("freeform", 2, None)
    assert synth.design(problem, family="notch").order == 2
    assert synth.verify(problem, result).sigma2_simulated is None


@pytest.mark.parametrize(
    ("call", "cure"),
    [
        (lambda p: synth.design(p, order=2.5), "whole number"),
        (lambda p: synth.design(p, parameters={"f": [[1], [2, 3]]}), "f is"),
        (lambda p: synth.design(p, parameters=[27.5]), "mapping"),
        (lambda p: synth.design(p, shape="triger"), "Did you mean 'trigger'"),
        (lambda p: synth.design(p.loop, None), r"add \[spec\]"),
        (lambda p: synth.design(spider_with(reset=None), p.spec), r"add \[reset\]"),
        (lambda p: synth.verify(p), "nothing to verify"),
        (lambda p: synth.verify(p, trigger="1/(s - 1)"), "unstable"),
        (lambda p: synth.compare(p, filters={"notch 2": PAPERS_NOTCH}), "another name"),
    ],
)
def test_bad_arguments_name_the_cure(spider, call, cure):
    with pytest.raises(synth.InputError, match=cure):
        call(spider)
