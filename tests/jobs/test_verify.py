from dataclasses import replace

import numpy as np
import pytest
from cases import PAPERS_NOTCH, spider_with
from scipy.integrate import quad

import synth
from synth.linear.expression import parse


def verify(problem, filter, **changes):
    return synth.verify(problem.loop, replace(problem.spec, **changes), filter, harmonics="hosidf")


def failed(result):
    return [requirement.name for requirement in result.requirements if not requirement.met]


def test_the_papers_notch(spider):
    result = synth.verify(spider.loop, spider.spec, PAPERS_NOTCH)
    assert result.status == "met"
    assert 100 * result.sigma2_peak == pytest.approx(11.40, abs=0.005)
    assert result.noise_gain == pytest.approx(1.107, abs=0.0005)
    assert any(low < 27.6 < high for low, high in result.formula_in_doubt_hz)
    assert not any(low < 300 < high for low, high in result.formula_in_doubt_hz)


def test_the_toolboxs_notch():
    assert 100 * verify(
        synth.example("mass_delay"), "notch(27.5, 3, 2)"
    ).sigma2_peak == pytest.approx(12.0, abs=0.05)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("sigma2_formula", {"sigma2_max": 0.1139}),
        ("sigma2_formula", {"sigma2_max": [(99, 0.15), (100, 0.001), (101, 0.15)]}),
        ("noise_gain", {"noise_gain_max": 1.1}),
        ("jump_gain", {"jump_gain_max": 0.999}),
        ("gain_range_db", {"gain_range_db": 9.1}),
        ("min_damping", {"min_damping": 0.074}),
    ],
)
def test_each_requirement_can_fail_alone(spider, name, changes):
    result = verify(spider, PAPERS_NOTCH, **changes)
    assert (result.status, failed(result), len(result.advice)) == ("not_met", [name], 1)


@pytest.mark.parametrize("needle", ["notch(51.234, 10, 5000)", "notch(3*41.111, 5000, 10)"])
def test_a_needle_between_grid_points_is_found(spider, needle):
    filter = parse(PAPERS_NOTCH) * parse(needle)
    result = verify(
        spider, filter, min_damping=1e-5, gain_range_db=80, jump_gain_max=1e3, noise_gain_max=1e3
    )
    near = result.sigma2_peak_hz * np.linspace(0.9995, 1.0005, 2001)
    densely = synth.analyze(spider.loop, spider.spec, filter, at=near, harmonics="hosidf").sigma2
    assert failed(result) == ["sigma2_formula"]
    assert result.sigma2_peak == pytest.approx(densely.max(), rel=1e-5)


def test_the_costs_equal_their_definitions(spider):
    filter, pre = parse("notch(40, 4, 1) * leadlag(100, 300)"), parse("lowpass(900)")
    psd = [(10, 100), (1000, 1)]
    loop = spider_with(pre=pre, post="pid(13.62, 46.51, 33.33, 300) * leadlag(900, 423)")
    result = synth.verify(loop, replace(spider.spec, noise_psd=psd), 7 * filter, harmonics="hosidf")

    def mean(function, weight, low, high):
        total = quad(lambda f: function(f) * weight(f), low, high, points=[10, 40, 999], limit=200)
        return total[0] / quad(weight, low, high, points=[10, 999], limit=200)[0]

    def noise(f):
        return abs(pre.at(f)) ** 2 * 1000 / np.clip(f, 10, 1000)

    noisy = mean(lambda f: abs(filter.at(f)) ** 2, noise, 1, 5000)
    band = mean(lambda f: abs(filter.at(f)) ** -2, lambda f: 1 / f, 1, 1000)
    assert result.noise_gain == pytest.approx(np.sqrt(noisy * band), rel=1e-5)
    assert result.jump_gain == pytest.approx(abs(filter.at(1000)) / 3, rel=1e-6)
    assert abs(result.filter.at(0)) == pytest.approx(1)


def test_a_design_by_the_formula_alone_can_miss_in_truth():
    problem = synth.example("sore")
    spec = replace(problem.spec, band=(1, 500))
    by_formula = synth.design(problem.loop, spec, family="notch", harmonics="hosidf")
    truth = synth.verify(problem.loop, spec, by_formula)
    assert by_formula.met
    assert failed(truth) == ["sigma2_simulated"]
    assert 100 * truth.sigma2_peak == pytest.approx(4.9, abs=0.2)


@pytest.mark.parametrize(
    ("filter", "cause"),
    [
        ("(s - 10)/(s + 10)", "F⁻¹ is not stable"),
        ("(s + 10)/s", "F is not stable"),
        ("lowpass(100)", "biproper"),
        ("exp(-s)", "free of delay"),
    ],
)
def test_a_filter_that_cannot_run_is_refused(spider, filter, cause):
    with pytest.raises(synth.InputError, match=cause):
        verify(spider, filter)


def test_a_result_without_a_trigger_is_refused_as_one(spider):
    with pytest.raises(synth.InputError, match="give it as --filter"):
        synth.verify(spider, trigger=verify(spider, PAPERS_NOTCH))


def test_what_is_not_a_problem_is_refused_with_the_way_to_one(spider):
    with pytest.raises(synth.InputError, match="no bound to meet"):
        synth.design(spider.loop)
    for given in ("stage.toml", verify(spider, PAPERS_NOTCH)):
        with pytest.raises(synth.InputError, match=r"load_problem.*result\.problem"):
            synth.design(given)
    with pytest.raises(synth.InputError, match="give the name of a result"):
        synth.load_result(None)
