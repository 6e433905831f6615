"""`synth.analyze` on loops that are unstable without their resets."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import HARD_PROBLEMS, STAND_IN, sampled, spider_with
from printed import words
from scipy.integrate import solve_ivp

import synth


def refused(*arguments, **options):
    with pytest.raises(synth.LoopError) as error:
        synth.analyze(*arguments, **options)
    return error.value.analysis


def clegg_on_integrator(**parts):
    return synth.Loop(**{"plant": "1/s", "reset": synth.clegg()} | parts)


@pytest.fixture(scope="module")
def by_ode_solver():
    """σ₂ of ẏ = x, ẋ = r − y with x ← 0 where r = y, under a sine of 0.1 Hz."""

    def error(time, state):
        return np.sin(0.2 * np.pi * time) - state[0]

    error.terminal, error.direction = True, -1
    times, start, y, errors = np.arange(50, 60, 0.001), 0.0, 0.0, []
    while start < 60:
        run = solve_ivp(
            lambda time, state: [state[1], error(time, state)],
            (start, 70),
            [y, 0],
            events=error,
            dense_output=True,
            rtol=1e-9,
            atol=1e-12,
            max_step=0.1,
        )
        if (inside := times[(start <= times) & (times < run.t[-1])]).size:
            errors.append(error(inside, run.sol(inside)))
        start, y = run.t[-1], run.y[0, -1]
        error.direction = -np.sign(np.cos(0.2 * np.pi * start))  # y rests, so e follows r at first
    power = abs(np.fft.rfft(np.concatenate(errors))[1:]) ** 2
    return np.sqrt(power.sum() / power[0]) - 1


@pytest.mark.parametrize("speed", [1, 1000])
def test_a_clegg_integrator_on_an_integrator_has_its_sigma2(speed, by_ode_solver):
    analysis = refused(clegg_on_integrator(post=speed**2), at=[0.1 * speed])
    assert analysis.sigma2_simulated == pytest.approx([by_ode_solver], rel=3e-3)
    assert analysis.resets_per_period == pytest.approx([6])
    assert np.isnan([analysis.sigma2, analysis.sigma_t, analysis.theta_deg]).all()
    assert analysis.stability is None


def test_the_command_keeps_its_exit_status(run):
    status, out, error = run("analyze", HARD_PROBLEMS / "clegg_integrator.toml", "--at", 0.1)
    assert (status, "is unstable" in error) == (2, True)
    assert "Highest σ₂ there: 7.0" in " ".join(out.split())


def test_it_is_that_of_simulate_at_the_loops_rate_with_a_filter_and_on_the_worst_plant():
    plants, lead = ["1/s", "1.3/s"], "leadlag(0.1, 0.3)"
    analysis = refused(clegg_on_integrator(plant=plants, sample_rate=50), filter=lead, at=[0.1])
    loops = (clegg_on_integrator(plant=plant, sample_rate=50) for plant in plants)
    trials = [synth.simulate(loop, lead, frequency=0.1).runs for loop in loops]
    found = analysis.sigma2_simulated_unfiltered[0], analysis.sigma2_simulated[0]
    expected = [max(runs[label].sigma2 for runs in trials) for label in ("without F", "with F")]
    assert found == pytest.approx(expected, rel=0.02)
    assert "sampled loop at 50 Hz" in words(analysis)
    axes = analysis.plot()
    assert [line.get_label() for line in axes.lines] == [
        "without F, simulated",
        "with F, simulated",
    ]
    plt.close(axes.figure)


def test_sines_that_diverge_or_cannot_run_have_no_figure():
    loop = synth.Loop(plant="1/(s - 0.3)", reset=synth.clegg(), sample_rate=100)
    analysis = refused(loop, at=[0.02, 70])
    assert np.isfinite(analysis.sigma2_simulated[0])
    assert np.isnan(analysis.sigma2_simulated[1])
    assert "under 1 of the 2 sines" in words(analysis)
    assert "1 of the sines were not run" in words(analysis)


@pytest.mark.parametrize("plant", ["1/(s - 3)", "-1e-3/(s + 1)"])
def test_a_loop_that_diverges_quickly_or_slowly_has_no_curves(plant):
    loop = synth.Loop(plant=plant, reset=synth.fore(fr=1), parallel="1/s")
    assert refused(loop, at=[0.1, 1]).frequency_hz.size == 0


def test_the_formula_alone_simulates_nothing():
    assert refused(clegg_on_integrator(), harmonics="hosidf").frequency_hz.size == 0


def test_data_that_are_not_causal_get_no_sigma2_from_a_stable_model():
    hz = np.geomspace(1, 4000, 400)
    plant = synth.Measured(hz, sampled(STAND_IN, hz).response.conj())
    assert refused(spider_with(plant=plant), at=[30]).frequency_hz.size == 0
