"""The convex program that users extend, the curve behind the limit, and the fit."""

from dataclasses import replace

import cvxpy
import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import PAPERS_NOTCH

import synth
from synth.linear.block import damping
from synth.linear.expression import parse

BY_FORMULA = {"harmonics": "hosidf", "constraint": "sigma2"}
SHIPPED = ["spider", "mass_delay", "fore_lead", "parallel_fore", "shaped_pci", "sore"]


@pytest.fixture(scope="module")
def program(spider):
    return synth.program(spider, **BY_FORMULA)


@pytest.fixture(scope="module")
def small():
    """A program that is quick to solve."""
    return synth.program(synth.example("parallel_fore"), **BY_FORMULA)


def test_its_expressions_have_the_verifiers_values_for_a_filter(spider, program, notched):
    program.log_gain.value = np.log(abs(notched.filter.at(program.hz)))
    analysis = synth.analyze(spider, PAPERS_NOTCH, at=program.input_hz, harmonics="hosidf")
    assert np.sqrt(1 + program.rho.value) - 1 == pytest.approx(analysis.sigma2, rel=0.03)
    assert program.psi == pytest.approx(analysis.psi, rel=1e-3)
    assert program.noise_gain.value == pytest.approx(notched.noise_gain, rel=1e-3)
    assert all(each.value(tolerance=1e-6) for each in program.constraints)
    program.log_gain.value = np.zeros(program.hz.size)
    assert not all(each.value() for each in program.constraints)


@pytest.mark.long
def test_rho_is_the_highest_of_the_plants_and_methods(spider):
    parts = {"plant": spider.loop.plants, "post": spider.loop.post, "reset": spider.loop.reset}
    loop = synth.Loop(**parts, tolerance=synth.Tolerance(gain=0.05))
    spec = replace(spider.spec, band=(20, 60))
    program = synth.program(loop, spec)
    program.log_gain.value = np.zeros(program.hz.size)
    analysis = synth.analyze(loop, spec, at=program.input_hz)
    sigma2 = np.sqrt(1 + program.rho.value) - 1
    assert np.all(sigma2 > 0.999 * analysis.sigma2)
    highest = np.maximum(analysis.sigma2, analysis.sigma2_simulated)
    assert np.median(abs(sigma2 / highest - 1)) < 0.02
    assert np.max(sigma2 / analysis.sigma2) > 1.3


def test_the_known_limits_on_spider_by_both_forms(spider, program):
    result = synth.design(spider, family="notch", **BY_FORMULA)
    optimum = program.solve()
    assert (optimum.value, optimum.status) == (result.limit, "met")
    assert program.noise_gain.value == pytest.approx(result.limit, rel=1e-4)
    assert program.solve(program.noise_gain).value == pytest.approx(0.368, rel=0.005)


@pytest.mark.long
@pytest.mark.parametrize("name", SHIPPED)
def test_it_solves_on_every_shipped_problem_and_agrees_with_the_limit(name):
    program = synth.program(synth.example(name), minimize="sigma2")
    limit, peak = program.solve(), program.solve(cvxpy.max(program.rho))
    assert peak.status == limit.status == ("infeasible" if name in SHIPPED[-2:] else "met")
    assert np.sqrt(1 + peak.value) - 1 == pytest.approx(limit.value, rel=0.01)
    if name not in SHIPPED[-2:]:
        peak_sum = program.rho.value.sum()
        assert program.solve(cvxpy.sum(program.rho)).value <= peak_sum


def test_the_users_constraints_hold_in_the_solution(small):
    high, at = small.hz >= 200, small.input_hz > 100
    own = [small.log_gain[high] <= -0.5, small.rho[at] <= 0.01, small.noise_gain <= 1.1]
    optimum = small.solve(cvxpy.sum(small.rho), own)
    assert optimum.gain[0] == 1
    assert optimum.gain[high].max() <= np.exp(-0.4999)
    assert optimum.value == pytest.approx(small.rho.value.sum())
    assert small.noise_gain.value == pytest.approx(1.1, rel=1e-3)
    assert small.rho.value[at].max() < 0.01001
    assert max(np.max(each.violation()) for each in small.constraints) < 1e-3


@pytest.mark.long
def test_the_constraints_give_the_same_optimum_in_a_problem_of_the_users(small):
    objective = cvxpy.sum_squares(small.log_gain)
    direct = cvxpy.Problem(cvxpy.Minimize(objective), small.constraints).solve(cvxpy.SCS)
    assert small.solve(objective).value == pytest.approx(direct, rel=0.005)
    assert small.solve(cvxpy.Maximize(-1e-8 * objective)).value == pytest.approx(
        -1e-8 * direct, rel=0.005
    )


def test_a_program_without_a_solution_says_so_and_cannot_be_fitted(small):
    optimum = small.solve(constraints=[small.log_gain == 0])
    assert (optimum.status, optimum.value, small.rho.value) == ("infeasible", np.inf, None)
    with pytest.raises(synth.InputError, match="infeasible has no gain"):
        synth.fit(optimum.hz, optimum.gain)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda program: [program.rho], "one cvxpy number"),
        (lambda program: [lambda design: 1], "for synth.design"),
        (lambda program: [-cvxpy.sum(program.rho)], "not convex"),
        (lambda program: [None, [program.rho >= 0.1]], "Constraint 1 is not convex"),
        (lambda program: [None, [True]], "Constraint 1 is a bool"),
        (lambda program: [cvxpy.Variable()], "has a least value"),
    ],
)
def test_what_it_cannot_solve_gets_a_clear_error(small, arguments, message):
    with pytest.raises(synth.SynthError, match=message):
        small.solve(*arguments(small))


def test_the_optimum_of_a_result_is_saved_and_drawn(spider, tmp_path):
    synth.design(spider, family="notch", harmonics="hosidf").save(tmp_path / "result.json")
    result = synth.load_result(tmp_path)
    hz, gain = result.optimum.hz, result.optimum.gain
    assert gain[hz <= 1] == pytest.approx(1)
    noise, band = np.linspace(1, 5000, 20_000), np.geomspace(1, 1000, 20_000)
    means = (np.mean(np.interp(f, hz, gain) ** p) for f, p in ((noise, 2), (band, -2)))
    assert np.sqrt(np.prod([*means])) == pytest.approx(result.limit, rel=0.01)
    magnitude, _ = result.plot("filter")
    (line,) = (line for line in magnitude.lines if line.get_label() == "optimum")
    assert line.get_ydata().min() == pytest.approx(20 * np.log10(gain.min()), abs=0.3)
    plt.close("all")


@pytest.mark.parametrize(
    ("expression", "order", "points"),
    [
        ("3 * leadlag(10, 50)", 1, 10),
        (PAPERS_NOTCH, 2, 60),
        (PAPERS_NOTCH, 4, 400),
        ("notch(50, 40, 2) * leadlag(300, 2)", 3, 2000),
    ],
)
def test_the_fit_recovers_a_filter_from_its_magnitude_in_any_order(expression, order, points):
    filter, hz = parse(expression), np.geomspace(1, 1000, points)
    hz = np.random.default_rng(0).permutation(hz)
    found = synth.fit(hz, abs(filter.at(hz)), order=order)
    assert found.zeros.size == found.poles.size == order
    assert found.at(hz) == pytest.approx(filter.at(hz), rel=1e-3)


def test_the_fit_of_a_jagged_optimum_is_a_usable_filter(spider):
    optimum = synth.program(spider, minimize="sigma2", **BY_FORMULA).solve()
    filter = synth.fit(optimum.hz, optimum.gain, order=8)
    assert damping(filter.roots).min() >= 0.05
    assert abs(filter.at(0)) == pytest.approx(1, rel=1e-4)
    assert synth.verify(spider, filter, harmonics="hosidf").sigma2_peak < 0.05


@pytest.mark.parametrize(
    ("hz", "gain", "order", "message"),
    [
        ([], [], 1, "result without a limit"),
        ([1, 2, 3], [1, 1], 1, "equally many"),
        ([1, 2, 3], [0, -3, -6], 1, "not in dB"),
        ([1, 2, 3], [1, 1j, 1], 1, "real numbers"),
        ([1, 2, 2], [1, 1, 1], 1, "each once"),
        ([1, 2, 3], [1, 1, 1], 2, "at least 5 frequencies"),
        ([1, 2, 3], [1, 1, 1], 0, "give 1 to 12"),
    ],
)
def test_a_fit_of_unusable_data_is_refused(hz, gain, order, message):
    with pytest.raises(synth.InputError, match=message):
        synth.fit(hz, gain, order)
