"""Every form of a model gives the same loop, at the scales of real machines."""

import control
import numpy as np
import pytest
from cases import spider_with
from scipy import signal
from scipy.linalg import block_diag, expm

import synth
from synth.controller.controller import linear_controller
from synth.controller.iosystem import as_iosystem
from synth.linear.convert import as_block, as_plant
from synth.linear.expression import parse
from synth.linear.statespace import realised
from synth.loop.loop import cases
from synth.loop.reset import flow
from synth.loop.stability import unstable_pole_count

# SciPy remarks on the companion forms that it makes for itself in c2d.
pytestmark = pytest.mark.filterwarnings(
    "ignore::scipy.linalg.LinAlgWarning", "ignore::scipy.signal.BadCoefficients"
)

HZ = np.geomspace(0.1, 2e4, 120)
S = control.tf("s") * 1.0


def pair(hz, damping):
    return list(2 * np.pi * hz * (-damping + np.array([1j, -1j]) * np.sqrt(1 - damping**2)))


def q(hz, damping=0.02):
    omega = 2 * np.pi * hz
    return control.tf([1 / omega**2, 2 * damping / omega, 1], 1.0)


def stage(seed):
    """A generated stage: a mass, free or suspended, one to four modes, a gain of 1e-9 to 1e9."""
    rng = np.random.default_rng(seed)
    zeros, poles = [], [[0, 0], pair(rng.uniform(2, 30), 0.05), [0, -3]][seed % 3]
    for hz in 10 ** rng.uniform(2.3, 3.8, 1 + seed % 4):
        poles += pair(hz, rng.uniform(0.002, 0.05))
        zeros += pair(hz * rng.uniform(0.4, 1.3), rng.uniform(-0.01, 0.05))
    return synth.Block(zeros, poles, 10 ** rng.uniform(-9, 9))


def in_sections(block):
    chain = realised(block, "plant")
    return control.ss(chain.A, chain.B[:, None], chain.C[None], chain.D)


def transformed(system, matrix):
    inverse = np.linalg.inv(matrix)
    return control.ss(matrix @ system.A @ inverse, matrix @ system.B, system.C @ inverse, system.D)


def forms(block, rng):
    transfer, states = block.to_control(), block.poles.size
    companion = control.ss(transfer)
    return {
        "tf": transfer,
        "companion": companion,
        "observer": signal.lti(companion.A.T, companion.C.T, companion.B.T, companion.D),
        "odd units": transformed(in_sections(block), np.diag(10 ** rng.uniform(-6, 6, states))),
        "dense": transformed(in_sections(block), np.linalg.qr(rng.normal(size=(states,) * 2))[0]),
        "zpk": signal.lti(block.zeros, block.poles, block.gain),
        "lti": signal.lti(transfer.num[0][0], transfer.den[0][0]),
    }


@pytest.mark.parametrize("seed", range(12))
def test_every_form_of_a_stage_has_its_zeros_its_integrators_and_its_response(seed):
    truth = stage(seed)
    for name, system in forms(truth, np.random.default_rng(seed)).items():
        block = as_block(system, name)
        assert block.zeros.size == truth.zeros.size, name
        assert np.sum(block.poles == 0) == np.sum(truth.poles == 0), name
        np.testing.assert_allclose(block.at(HZ), truth.at(HZ), rtol=1e-5, err_msg=name)


@pytest.mark.parametrize("form", [control.tf, control.ss])
def test_an_unstable_loop_is_refused_in_either_form(spider, form):
    plant = 8836 / S**2 * q(300) / q(900) * q(800) / q(2000)
    with pytest.raises(synth.LoopError, match="unstable"):
        synth.verify(spider_with(plant=form(plant), delay=85e-6), spider.spec, 1)


@pytest.mark.parametrize("seed", range(12))
def test_matrices_that_rounding_has_ruined_are_refused_or_read_right(seed):
    truth, rng = stage(seed), np.random.default_rng(seed)
    rotation = np.linalg.qr(rng.normal(size=(truth.poles.size,) * 2))[0]
    try:
        block = as_block(transformed(control.ss(truth.to_control()), rotation), "plant")
    except synth.InputError as error:
        block = str(error)
    if isinstance(block, str):
        assert "ill-conditioned" in block
    else:
        np.testing.assert_allclose(block.at(HZ[40:100]), truth.at(HZ[40:100]), rtol=0.02)


@pytest.mark.parametrize("rate", [10_000, 50_000])
@pytest.mark.parametrize("route", ["tf", "ss", "tustin", "zpk", "undamped", "three integrators"])
def test_a_discrete_mass_with_modes_is_as_stable_as_the_continuous_one(route, rate):
    plant = 8836 / S**2 * q(900) / q(1000) * q(1900) / q(2000, 0.02 * (route != "undamped"))
    if route == "three integrators":
        plant *= 1 + 5 / S
    source = control.ss(plant) if route == "ss" else plant
    system = control.c2d(source, 1 / rate, "tustin" if route == "tustin" else "zoh")
    if route == "zpk":
        system = signal.dlti(system.num[0][0], system.den[0][0], dt=1 / rate).to_zpk()
    (case,) = cases(spider_with(plant=system))
    hz = np.geomspace(0.5, 500, 30)
    held = np.sinc(hz / rate) * np.exp(-1j * np.pi * hz / rate) if route != "tustin" else 1
    np.testing.assert_allclose(case.plant.at(hz), plant(2j * np.pi * hz) * held, rtol=0.02)
    assert case.plant.unstable_poles == 0
    if route != "undamped":
        assert unstable_pole_count(case) == 0


@pytest.mark.parametrize("pole", [3, 80])
def test_a_discrete_plant_keeps_a_pole_that_is_truly_unstable(pole):
    system = control.c2d(control.ss(8836 / (S**2 - pole**2)), 2e-5)
    (case,) = cases(spider_with(plant=system))
    assert (case.plant.unstable_poles, unstable_pole_count(case)) == (1, 0)


def test_polynomials_too_long_for_their_sample_rate_are_refused_with_a_cure_that_works():
    plant = 8836 / (S**2 + 8.737 * S + 7376)
    for hz in (300, 500, 800, 1200):
        plant *= q(0.9 * hz) / q(hz)
    with pytest.raises(synth.InputError, match="in state space"):
        as_plant(control.c2d(plant, 1e-5), "plant")
    measured = as_plant(control.c2d(control.ss(plant), 1e-5), "plant")
    np.testing.assert_allclose(abs(measured.at(HZ[:70])), abs(plant(2j * np.pi * HZ[:70])), 1e-3)


def discrete_controllers(rate):
    z, step = control.tf([1.0, 0], 1.0, 1 / rate), 1 / rate
    pid = parse("pid(13.62, 46.51, 33.33, 300) * lowpass(423)^3 * notch(900, 8, 1)").to_control()
    return {
        "tustin": control.c2d(pid, step, "tustin"),
        "hold": control.c2d(pid, step),
        "two integrators": control.c2d(pid * (1 + 60 / S), step, "tustin"),
        "differences": 3 + 200 * step * z / (z - 1) + 0.01 * (z - 1) / (step * z),
        "delays": 2 / z**4,
        "average": (1 + 1 / z + 1 / z**2 + 1 / z**3) / 4,
        "high-pass": (z - 1) ** 2 / (z**2 - 1.8 * z + 0.82),
    }


@pytest.mark.parametrize(
    "name", ["tustin", "hold", "two integrators", "differences", "delays", "average", "high-pass"]
)
@pytest.mark.parametrize("form", ["tf", "ss", "dlti", "zpk"])
def test_tustin_gives_a_discrete_controller_back(name, form):
    rate, hz = 8000, np.geomspace(20, 3900, 40)
    system = discrete_controllers(rate)[name]
    dlti = signal.dlti(system.num[0][0], system.den[0][0], dt=system.dt)
    given = {"tf": system, "ss": control.ss(system), "dlti": dlti, "zpk": dlti.to_zpk()}[form]
    loop = spider_with(post=given)
    z = np.exp(2j * np.pi * hz / rate)
    np.testing.assert_allclose(loop.post(2 * rate * (z - 1) / (z + 1)), system(z), rtol=1e-5)
    assert loop.sample_rate == rate
    error = np.random.default_rng(0).normal(size=60)
    exported = as_iosystem(linear_controller(loop.post, rate, 100))
    output = control.input_output_response(exported, np.arange(60) / rate, error).outputs
    expected = dlti.output(error, None)[1][:, 0]
    np.testing.assert_allclose(output, expected, atol=1e-6 * abs(expected).max())
    assert np.all(loop.post.poles.real <= 0)
    if name == "two integrators":
        assert (np.sum(loop.post.poles == 0), loop.post.relative_degree) == (2, 3)


def test_two_integrators_are_found_however_rounding_splits_them():
    system, rng = discrete_controllers(8000)["two integrators"], np.random.default_rng(0)
    top, bottom = system.num[0][0], system.den[0][0]
    for _ in range(100):
        rounded = bottom * (1 + 4 * np.finfo(float).eps * rng.uniform(-1, 1, bottom.size))
        zpk = signal.dlti(top, rounded, dt=system.dt).to_zpk()
        assert np.sum(as_block(zpk, "post").poles == 0) == 2


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"post": control.tf([1.0, 0], 1.0, 1e-4)}, "not causal"),
        ({"post": signal.dlti([1], [1, 0.5])}, "no sample time"),
        ({"post": control.tf(1.0, [1, 0], 1e-4), "sample_rate": 8000}, "one rate"),
        ({"post": control.tf(1.0, [1, 0], 1e-4), "pre": control.tf(1.0, [1, 0], 1e-3)}, "one rate"),
        ({"post": signal.lti([[1], [2]], [1, 1])}, "one channel"),
    ],
)
def test_an_unusable_controller_names_the_cure(changes, cause):
    with pytest.raises(synth.InputError, match=cause):
        spider_with(**changes)


def test_a_discrete_notch_near_nyquist_is_not_trusted_in_silence():
    pid = control.c2d(parse("pid(13.62, 46.51, 33.33, 300)").to_control(), 2e-4, "tustin")
    assert not spider_with(post=pid).cautions
    notch = control.c2d(q(1200, 0.01) / q(1200, 0.5), 2e-4, "tustin", prewarp_frequency=7540)
    (caution,) = spider_with(plant=8836 / S**2 / q(1200, 0.01), post=pid * notch).cautions
    assert "continuous equivalent" in caution
    beside = spider_with(plant=8836 / S**2 / q(1200, 0.01), parallel=notch, reset=synth.fore(fr=20))
    beside.post = "pid(13.62, 46.51, 33.33, 300)"
    assert "continuous equivalent" in beside.cautions[0]


def test_the_flow_of_a_reset_element_is_the_matrix_exponential():
    dynamics = block_diag(synth.sore(fr=3000, damping=0.05).A, [[-0.1, 1], [0, -0.1]])
    durations = np.geomspace(1e-7, 30, 25)
    found = flow(synth.Reset(dynamics, np.ones(4), np.ones(4)), durations)
    np.testing.assert_allclose(found, expm(dynamics * durations[:, None, None]), 1e-8, 1e-11)
