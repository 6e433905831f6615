import itertools
from dataclasses import replace

import numpy as np
import pytest
from cases import BEST_KNOWN, LEAST_NOISE, LEAST_PEAK, STAND_IN, sampled, spider_with
from generated import stable_loop

import synth


def by_formula(problem, spec=None, **options):
    return synth.design(
        problem.loop, replace(problem.spec, **spec or {}), harmonics="hosidf", **options
    )


@pytest.mark.parametrize("name", BEST_KNOWN)
@pytest.mark.long
def test_the_best_known_peaks_are_reached(name, request):
    measured = name.endswith("measured")
    problem = (
        synth.load_problem(request.getfixturevalue("shared") / "problems" / f"{name}.toml")
        if measured
        else synth.example(name)
    )
    spec = replace(problem.spec, noise_gain_max=1.1)
    for (family, order), best in BEST_KNOWN[name].items():
        result = synth.design(problem.loop, spec, family=family, order=order, **LEAST_PEAK)
        assert 100 * result.sigma2_peak <= best * (1.05 if measured else 1.02)
        assert result.sigma2_peak >= 0.995 * result.limit
        assert result.noise_gain <= 1.1


@pytest.mark.parametrize(("family", "order", "constraint"), LEAST_NOISE)
def test_the_best_known_noise_gains_are_reached(spider, family, order, constraint):
    result = by_formula(spider, family=family, order=order, constraint=constraint)
    assert result.met
    assert result.noise_gain == pytest.approx(LEAST_NOISE[family, order, constraint], rel=0.005)


@pytest.mark.parametrize("name", ["spider", "mass_delay", "parallel_fore"])
def test_the_default_design_holds_at_500_fresh_frequencies(name):
    problem = synth.example(name)
    result = synth.design(problem.loop, problem.spec)
    hz = np.exp(np.random.default_rng(1).uniform(np.log(3), np.log(200), 500))
    fresh = synth.analyze(problem.loop, problem.spec, result, at=hz)
    assert (result.status, result.family, result.order) == ("met", "notch", 2)
    assert fresh.sigma2.max() <= result.sigma2_formula * (1 + 1e-6) <= problem.spec.sigma2_max
    assert fresh.sigma2_simulated.max() <= 1.03 * result.sigma2_simulated


def test_a_design_against_the_simulation_alone_sits_on_the_bound(spider):
    spec = replace(spider.spec, sigma2_max=0.05)
    result = synth.design(spider.loop, spec, family="freeform", order=2, harmonics="simulated")
    fresh = synth.analyze(spider.loop, spec, result, at=np.geomspace(10, 60, 500))
    assert result.met
    assert result.sigma2_formula is None
    assert 0.95 * 0.05 < fresh.sigma2_simulated.max() < 1.03 * 0.05


@pytest.mark.parametrize("name", ["mirror_measured", "stage_measured"])
def test_freeform_meets_the_bound_on_real_measurements(shared, name):
    problem = synth.load_problem(shared / "problems" / f"{name}.toml")
    result = synth.design(problem.loop, problem.spec, family="freeform", order=4)
    dense = np.geomspace(*problem.spec.band, 12_000)
    analysis = synth.analyze(problem.loop, problem.spec, result, at=dense, harmonics="hosidf")
    assert result.met
    assert analysis.sigma2.max() <= result.sigma2_formula * (1 + 1e-4)


def test_a_first_order_lead_fails_by_its_noise_gain_and_the_advice_works(spider):
    result = by_formula(spider, family="leadlag", order=1)
    assert result.status is synth.Status.NOT_MET
    assert [one.name for one in result.requirements if not one.met] == ["noise_gain"]
    assert result.noise_gain == pytest.approx(3.9, abs=0.05)
    assert "raise noise_gain_max to 3.95" in result.advice[1]
    assert "sigma2_max of 25.2 %" in result.advice[2]
    assert by_formula(spider, {"noise_gain_max": 3.95}, family="leadlag", order=1).met
    assert by_formula(spider, {"sigma2_max": 0.252}, family="leadlag", order=1).met


def test_it_says_when_psi_is_what_stands_in_the_way(spider):
    result = by_formula(spider, family="leadlag", order=2)
    assert not result.met
    assert any("--constraint sigma2" in text for text in result.advice)
    assert by_formula(spider, family="leadlag", order=2, constraint="sigma2").met


def test_a_bound_that_no_filter_meets_is_infeasible(spider):
    result = by_formula(spider, {"sigma2_max": 0.005}, constraint="sigma2")
    # With 20 dB of range ρ falls by 100 at the most.
    nearest = np.sqrt(1 + (1.5629617**2 - 1) / 100) - 1
    assert result.status is synth.Status.INFEASIBLE
    assert result.sigma2_peak == pytest.approx(nearest, rel=0.01)
    assert "can meet is 0.719 %" in " ".join(result.advice)
    assert "relax gain_range_db." in " ".join(result.advice)


def test_a_loop_that_meets_its_bound_needs_no_filter(spider):
    result = by_formula(spider, {"sigma2_max": 0.6}, family="notch")
    assert (result.status, result.order, result.noise_gain) == ("met", 0, 1)
    assert "No filter needed" in result.advice[0]


def test_a_loop_without_resets_needs_none_even_for_the_least_sigma2(spider):
    loop = spider_with(reset=synth.cglp(fl=80, ff=350, gamma=1))
    assert synth.design(loop, spider.spec, family="notch", minimize="sigma2").sigma2_peak == 0


@pytest.mark.long
def test_auto_rises_in_order_only_as_far_as_it_must(spider):
    spec = {"noise_gain_max": 0.9}
    result = by_formula(spider, spec)
    assert (result.status, result.family) == ("met", "freeform")
    assert not by_formula(spider, spec, family="freeform", order=result.order - 1).met


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.long
def test_more_freedom_is_never_worse(seed):
    loop, spec = stable_loop(np.random.default_rng(seed))
    comparison = synth.compare(loop, spec, orders=[1, 2, 3, 4], tradeoff=False, **LEAST_PEAK)
    peaks = {
        label: one.sigma2_peak
        for label, one in zip(comparison.labels, comparison.designs, strict=True)
    }
    for label, peak in peaks.items():
        family, order = label.split()
        freer = [f"{name} {n}" for name in (family, "freeform") for n in range(int(order), 5)]
        assert all(peaks[other] <= 1.003 * peak for other in freer if other in peaks), label


@pytest.mark.long
def test_states_that_gain_nothing_are_dropped(spider):
    # At this gain range one notch is already at the limit.
    result = by_formula(
        spider,
        {"gain_range_db": 3},
        family="freeform",
        order=6,
        minimize="sigma2",
        constraint="sigma2",
    )
    assert result.order <= 4
    assert result.distance_to_limit < 0.005


@pytest.mark.long
def test_the_bound_holds_at_every_tolerance_corner(spider):
    loop = spider_with(tolerance=synth.Tolerance(gain=0.06, delay=15e-6))
    result = synth.design(loop, spider.spec, harmonics="hosidf")
    assert result.met
    corners = {}
    for gain, delay in itertools.product((-6, 6), (-15, 15)):
        plant = f"{1 + gain / 100} * {STAND_IN}".replace("85e-6", f"{85 + delay}e-6")
        alone = synth.verify(spider_with(plant=plant), spider.spec, result, harmonics="hosidf")
        corners[f"plant, gain {gain:+} %, delay {delay:+} µs"] = alone.sigma2_peak
    assert result.sigma2_peak == pytest.approx(max(corners.values()), rel=1e-6)
    assert result.worst_plant == max(corners, key=corners.get)
    assert not synth.verify(loop, spider.spec, by_formula(spider), harmonics="hosidf").met


@pytest.mark.long
def test_models_and_measurements_mix_in_a_list_of_plants(spider):
    data = sampled(f"1.1 * {STAND_IN}".replace("85e-6", "120e-6"), np.geomspace(1, 9000, 3000))
    result = synth.design(
        spider_with(plant=[STAND_IN, data]), spider.spec, family="freeform", order=2
    )
    assert result.met
    assert [one.plant for one in result.margins] == ["plant 1", "plant 2"]
    assert synth.verify(spider_with(plant=data), spider.spec, result, harmonics="hosidf").met


def test_a_bound_that_varies_with_frequency_is_met_everywhere(spider):
    spec = replace(spider.spec, sigma2_max=[(10, 0.02), (30, 0.12), (60, 0.01)])
    result = synth.design(
        spider.loop, spec, family="freeform", constraint="sigma2", harmonics="hosidf"
    )
    hz = np.geomspace(1, 1000, 3000)
    load = synth.analyze(spider.loop, spec, result, at=hz, harmonics="hosidf").sigma2 / spec.bound(
        hz
    )
    assert result.met
    assert 0.99 < load.max() <= 1


def test_the_least_peak_under_psi_keeps_psi(spider):
    result = by_formula(spider, family="notch", minimize="sigma2")
    analysis = result.analysis
    assert result.met
    assert result.sigma2_peak < 0.06
    assert np.all(analysis.psi_side <= analysis.psi)


def test_a_sample_rate_keeps_the_corners_below_a_quarter_of_it(spider):
    loop = spider_with(sample_rate=4000)
    result = synth.design(
        loop, replace(spider.spec, noise_bandwidth=None), family="freeform", harmonics="hosidf"
    )
    assert result.problem.spec.noise_bandwidth == 2000
    assert abs(result.filter.roots).max() <= 2 * np.pi * 1000 * 1.0001


@pytest.mark.long
def test_units_do_not_matter(spider):
    hz = np.geomspace(1, 5000, 1500)
    filters = [
        synth.design(
            spider_with(plant=sampled(f"{scale} * {STAND_IN}", hz), pre=1 / scale),
            spider.spec,
            harmonics="hosidf",
        ).filter
        for scale in (1e-6, 1e3)
    ]
    np.testing.assert_allclose(filters[0].at(hz), filters[1].at(hz), rtol=1e-4)


def test_an_undamped_plant_is_no_trouble(spider):
    assert synth.design(spider_with(plant="8836/(s^2 + (2*pi*10)^2)"), spider.spec).met


def test_the_same_seed_gives_the_same_filter(spider):
    first, second = (by_formula(spider, family="freeform", order=3, seed=5).filter for _ in "12")
    assert first.roots.tolist() == second.roots.tolist()


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ({"family": "noch"}, "Did you mean 'notch'"),
        ({"family": "notch", "order": 3}, "choose from 2, 4"),
        ({"order": 0}, "no order 0"),
        ({"minimize": "peak"}, "Unknown minimize"),
        ({"seed": -1}, "whole number"),
        ({"parameters": {"freq": 27}}, "no parameter 'freq'"),
        ({"parameters": {"f": (30, 20)}}, "lowest and the highest"),
        ({"family": "freeform", "parameters": {"zero": 5}}, "use notch or leadlag"),
    ],
)
def test_bad_options_name_the_cure(spider, options, cure):
    with pytest.raises(synth.InputError, match=cure):
        synth.design(spider.loop, spider.spec, **options)
