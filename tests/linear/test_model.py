"""Plants in their Python forms, measurements, and reset elements."""

import control
import numpy as np
import pytest
from cases import STAND_IN, sampled, spider_with
from scipy.integrate import solve_ivp

import synth
from synth.linear.expression import parse

HZ = np.geomspace(0.5, 2000, 40)


def plant_of(given):
    return spider_with(plant=given).plants[0]


def test_a_transfer_function_and_back():
    system = control.tf([2.0, 30], [1, 8, 7000, 0])
    block = plant_of(system)
    np.testing.assert_allclose(block.at(HZ), system(2j * np.pi * HZ), rtol=1e-12)
    np.testing.assert_allclose(block.to_control()(2j * np.pi * HZ), block.at(HZ), rtol=1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_a_state_space_model_gains_no_false_zeros(seed):
    rng = np.random.default_rng(seed)
    zeros = rng.integers(0, 4)
    system = control.ss(control.zpk(-rng.uniform(1, 9, zeros), -rng.uniform(1, 9, 5), 3.0))
    rotation = np.linalg.qr(rng.normal(size=(5, 5)))[0]
    block = plant_of(control.similarity_transform(system, rotation))
    assert block.zeros.size == zeros
    np.testing.assert_allclose(block.at(HZ / 500), system(2j * np.pi * HZ / 500), rtol=1e-7)


def test_a_stiff_modal_model_keeps_its_response():
    omegas = 2 * np.pi * np.array([0.0, 300, 1200, 4000, 9000])
    modes = [
        control.ss([[0, 1], [-(w**2), -0.02 * w]], [[0], [1]], [[(-1) ** k * 1e-3, 0]], 0)
        for k, w in enumerate(omegas)
    ]
    system = control.parallel(*modes)
    np.testing.assert_allclose(plant_of(system).at(HZ), system(2j * np.pi * HZ), rtol=1e-6)


@pytest.mark.parametrize("form", [control.tf, control.ss])
def test_a_discrete_plant_is_evaluated_on_the_unit_circle(form):
    system = form(control.c2d(control.tf(8836.0, [1, 8.737, 7376]), 1e-4))
    expected = system(np.exp(2j * np.pi * HZ * 1e-4))
    np.testing.assert_allclose(plant_of(system).at(HZ), expected, rtol=1e-4)


def test_frequency_response_data_and_plain_arrays_are_measurements():
    response = parse(STAND_IN).at(HZ)
    for given in (control.frd(response[::-1], 2 * np.pi * HZ[::-1]), (HZ, response)):
        np.testing.assert_allclose(plant_of(given).at(HZ), response, rtol=1e-10)


@pytest.mark.parametrize(
    ("given", "cure"),
    [
        (control.ss(-np.eye(2), np.eye(2), np.eye(2), 0), "choose one channel"),
        (control.tf(1, [1, 0.5], True), "no sample time"),
        (1 / (control.tf([1, 0], [1]) + 1500) ** 6, "from floats"),
        (None, "give an expression"),
        ([], "at least one"),
        ("0", "opens the loop"),
        ((HZ, HZ[1:]), "one complex value for each"),
    ],
)
def test_an_unusable_plant_names_the_cure(given, cure):
    with pytest.raises(synth.InputError, match=cure):
        plant_of(given)


def test_a_measurement_is_mended_and_says_how():
    plant = synth.Measured([3, 0, 1, 2, 2, 4], [3, 9, 1, 1, 3, np.nan])
    assert plant.frequency_hz.tolist() == [1, 2, 3]
    assert plant.response.tolist() == [1, 2, 3]
    assert len(plant.notes) == 4


def test_zeros_are_padding_at_the_ends_and_gaps_elsewhere():
    plant = synth.Measured([1, 2, 4, 8, 16], [0, 4, 0, 1, 0])
    assert plant.response.tolist() == [4, 0, 1]
    assert plant.at(4) == pytest.approx(2)


def test_a_mass_line_is_continued_exactly_past_both_ends():
    outside = np.array([0.01, 1e5])
    np.testing.assert_allclose(sampled("5/s^2", HZ).at(outside), parse("5/s^2").at(outside))


def test_the_clegg_integrator_has_its_textbook_harmonics():
    omega = 2 * np.pi * HZ
    np.testing.assert_allclose(synth.clegg().harmonic(HZ), (4 / np.pi - 1j) / omega)
    np.testing.assert_allclose(synth.clegg().harmonic(HZ, 3), 4 / (3 * np.pi * omega))
    assert not synth.clegg().harmonic(HZ, 2).any()


@pytest.mark.parametrize("trigger_phase", [0, 0.4, -0.7])
@pytest.mark.parametrize(
    "reset", [synth.fore(fr=2, gamma=0.3), synth.sore(fr=1.5, damping=0.6, gamma=[0.2, -0.3])]
)
def test_harmonics_with_a_trigger_equal_an_open_loop_simulation(reset, trigger_phase):
    def rate(t, x):
        return reset.A @ x + reset.B * np.sin(2 * np.pi * t)

    state, n, harmonics = np.zeros(reset.B.size), np.array([1, 3, 5]), 0
    points, weights = np.polynomial.legendre.leggauss(40)
    for half in range(14):
        start = half / 2 - trigger_phase / (2 * np.pi)
        run = solve_ivp(rate, (start, start + 0.5), state, rtol=1e-9, atol=1e-11, dense_output=True)
        state, t = reset.gamma * run.y[:, -1], start + (points + 1) / 4
        if half >= 12:
            harmonics += (
                0.5j * np.exp(-2j * np.pi * np.outer(n, t)) @ (weights * (reset.C @ run.sol(t)))
            )
    np.testing.assert_allclose(reset.harmonic(1.0, n, trigger_phase), harmonics, rtol=1e-5)


def test_the_papers_cglp_adds_its_phase():
    element = synth.cglp(fl=80, ff=350)
    assert np.angle(element.harmonic(100) * element.post.at(100), deg=True) == pytest.approx(
        14.95, abs=0.01
    )


def test_a_cglp_by_its_phase():
    assert -synth.cglp(fl=80, phase=15, at=100).post.poles[0].real / (2 * np.pi) == pytest.approx(
        353.6, abs=0.05
    )
    with pytest.raises(synth.InputError, match=r"at most 19\.4°"):
        synth.cglp(fl=80, phase=20, at=100)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: synth.cglp(fl=80), "either ff"),
        (lambda: synth.cglp(fl=80, ff=40), "above fl"),
        (lambda: synth.fore(fr=10, gamma=2), "from -1 to 1"),
        (lambda: synth.Reset([[1, 2]], 1, 1), "square"),
        (lambda: synth.Reset(-np.eye(2), [1, 1, 1], [1, 1]), "B has 3 entries"),
        (lambda: synth.Block([1j], [-1]), "conjugate"),
        (lambda: synth.Tolerance(gain=5), "fraction"),
        (lambda: synth.Spec(band=(100, 1), sigma2_max=0.1), "lower frequency first"),
        (lambda: synth.Spec(band=(1, 100), sigma2_max=15), "0.15 for 15 %"),
        (lambda: synth.Spec(band=(1, 100), sigma2_max=[(5, 0.1), (2, 0.1)]), "rising"),
    ],
)
def test_nonsense_is_refused(build, cause):
    with pytest.raises(synth.InputError, match=cause):
        build()
