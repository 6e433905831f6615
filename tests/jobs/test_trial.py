from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import signal

import synth

NOTCH = "notch(27.5, 6.79, 2.38)"
PID = "pid(14.79, 17.86, 33.33, 300) * lowpass(423)"
SPEC = synth.Spec(band=(1, 1000), sigma2_max=0.15)


def changed(loop, **parts):
    own = {name: getattr(loop, name) for name in ("pre", "parallel", "post", "trigger", "reset")}
    return synth.Loop(**{"plant": loop.plants, **own} | parts)


def steady_state(loop, hz, filter=None):
    return synth.analyze(loop, SPEC, filter, at=[hz]).steady_states[0]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def unfiltered(loop, **settings):
    return synth.simulate(loop, **{"periods": 4} | settings).runs["without F"]


def test_it_tends_to_the_continuous_result_as_the_rate_rises(spider):
    filter = "notch(35, 2, 1)"
    states = [steady_state(spider.loop, 35, one) for one in (None, filter)]
    misses = []
    for rate in (3_000, 15_000, 75_000):
        trial = synth.simulate(spider.loop, filter, frequency=35, sample_rate=rate, periods=10)
        pairs = list(zip(trial.runs.values(), states, strict=True))
        misses.append(max(abs(run.sigma2 / state.sigma2 - 1) for run, state in pairs))
    assert misses[0] > 0.01
    assert max(misses[1:]) < 0.001
    for run, state in pairs:
        time, error, _ = state.waveform()
        assert run.resets_per_period == state.resets_per_period == 6
        assert run.error == pytest.approx(np.interp(run.time, time, error, period=1 / 35), abs=2e-3)


@pytest.mark.parametrize(
    ("name", "hz", "parts"),
    [
        ("sore", 60, {}),
        ("parallel_fore", 30, {}),
        ("spider", 45, {"trigger": "leadlag(100, 130) * exp(-33e-6*s)"}),
        ("spider", 45, {"pre": "leadlag(200, 260) * exp(-20e-6*s)"}),
        ("spider", 45, {"parallel": "0.1 * exp(-103e-6*s)"}),
    ],
)
def test_every_kind_of_controller_matches_the_continuous_result(name, hz, parts):
    loop = changed(synth.example(name).loop, **parts)
    run, state = unfiltered(loop, frequency=hz, sample_rate=100_000), steady_state(loop, hz)
    assert run.sigma2 == pytest.approx(state.sigma2, rel=0.01)
    assert run.rms_error == pytest.approx(rms(state.waveform()[1]), rel=0.005)
    assert run.resets_per_period == state.resets_per_period


@pytest.mark.parametrize(("delay", "add_hold"), [(0, True), (130e-6, True), (790e-6, False)])
def test_the_linear_run_is_the_exact_sampled_loop(delay, add_hold):
    """Against the sum over aliases of the held plant, which needs no state space."""
    rate, hz = 2500, 40
    plant = synth.Block([-900], [-30, -200 + 500j, -200 - 500j], 2e4, delay)
    loop = synth.Loop(plant=plant, post=0.5, reset=synth.fore(fr=50))
    controller = synth.Block([-60], [0], 1.5)
    trial = synth.simulate(
        loop, frequency=hz, sample_rate=rate, linear=controller, add_hold=add_hold, periods=4
    )
    aliases = hz + rate * np.arange(-3000, 3001)
    hold = np.sinc(aliases / rate) * np.exp(-1j * np.pi * aliases / rate * add_hold)
    control = controller(2j * rate * np.tan(np.pi * hz / rate))
    error = np.exp(2j * np.pi * hz * trial.runs["linear"].time)
    error /= 1 + control * np.sum(plant.at(aliases) * hold)
    assert trial.runs["linear"].error == pytest.approx(error.imag, abs=1e-5)
    assert trial.runs["linear"].actuator == pytest.approx((control * error).imag, abs=1e-5)
    assert trial.runs["linear"].resets_per_period == 0


def test_a_disturbance_gives_the_reference_error_scaled_by_the_plant(spider):
    settings = {"frequency": 50, "sample_rate": 50_000}
    tracking = unfiltered(spider.loop, **settings)
    rejecting = unfiltered(spider.loop, input="disturbance", amplitude=3, **settings)
    scale = 3 * abs(spider.loop.plants[0].at(50))
    assert rejecting.rms_error == pytest.approx(scale * tracking.rms_error, rel=2e-3)


def test_the_reset_rule_on_a_clegg_integrator():
    """With the loop as good as open, the output is ∫ sin from each zero: (1 − cos)/ω."""
    loop = synth.Loop(plant="1e-9 / (s + 100)", reset=synth.clegg())
    run = unfiltered(loop, frequency=10, sample_rate=10_007)
    phase = 20 * np.pi * run.time
    expected = (np.sign(np.sin(phase)) - np.cos(phase)) / (20 * np.pi)
    assert run.actuator[1:] == pytest.approx(expected[1:], abs=1e-6)
    assert run.reset_times[run.reset_times > 0.01] == pytest.approx(np.arange(1, 8) / 20)


def test_jitter_changes_with_the_filter_as_the_noise_gain_predicts():
    """The RMS over the band of the jitter's ratio, in a loop that feeds no noise back."""
    rate, filter = 20_000, "leadlag(100, 300) * notch(70, 2, 1)"
    loop = synth.Loop(plant="1e-6 / (s + 500)", reset=synth.fore(fr=100), sample_rate=rate)
    ratios = []
    for hz in np.geomspace(40, 400, 11)[1::2]:
        clean, noisy = (
            synth.simulate(loop, filter, frequency=hz, noise=noise, periods=120).runs
            for noise in (0, 1e-5)
        )
        jitter = []
        for label in ("with F", "without F"):
            shifts = noisy[label].reset_times[2:-2, None] - clean[label].reset_times
            jitter.append(rms(abs(shifts).min(axis=1)))
        ratios.append(jitter[0] / jitter[1])
    spec = synth.Spec(band=(40, 400), sigma2_max=1)
    predicted = synth.verify(loop, spec, filter, harmonics="hosidf").noise_gain
    assert predicted > 2
    assert rms(ratios) == pytest.approx(predicted, rel=0.06)


def test_the_controller_sees_whole_encoder_steps_and_noise_of_the_given_size():
    loop = synth.Loop(plant="100 / (s + 100)", reset=synth.fore(fr=10), sample_rate=5000)

    def sensed(**sensor):
        run = synth.simulate(loop, frequency=7, linear=1, periods=10, **sensor).runs["linear"]
        reference = np.sin(14 * np.pi * run.time)
        return reference - run.actuator, reference - run.error

    reading, position = sensed(quantum=0.1)
    assert reading == pytest.approx(np.round(position, 1), abs=1e-9)
    reading, position = sensed(noise=0.02)
    assert rms(reading - position) == pytest.approx(0.02, rel=0.03)
    assert (sensed(noise=0.02)[0] == reading).all()
    assert (sensed(noise=0.02, seed=1)[0] != reading).all()


@pytest.mark.parametrize("unstable_poles", [0, 1])
def test_a_measured_plant_runs_as_the_model_it_was_generated_from(spider, unstable_poles):
    plant = spider.loop.plants[0]
    if unstable_poles:
        plant = synth.Block([], [30, -40], plant.gain, plant.delay)
    hz = np.geomspace(0.5, 3000, 800)
    data = synth.Measured(hz, plant.at(hz), unstable_poles=unstable_poles)
    by_model, by_data = (
        unfiltered(changed(spider.loop, plant=one), frequency=45, sample_rate=20_000)
        for one in (plant, data)
    )
    assert by_data.rms_error == pytest.approx(by_model.rms_error, rel=2e-3)
    assert by_data.sigma2 == pytest.approx(by_model.sigma2, rel=0.01)


def test_noisy_data_are_warned_of(spider):
    hz = np.geomspace(2, 3000, 300)
    noise = np.random.default_rng(0).normal(0, 0.02, (hz.size, 2)) @ [1, 1j]
    loop = changed(spider.loop, plant=(hz, spider.loop.plants[0].at(hz) * (1 + noise)))
    trial = synth.simulate(loop, frequency=45, sample_rate=10_000, periods=10)
    assert "fitted to the data" in trial.warnings[0]
    expected = steady_state(spider.loop, 45).sigma2
    assert trial.runs["without F"].sigma2 == pytest.approx(expected, rel=0.1)


@pytest.fixture(scope="module")
def experiment(spider):
    sine = {"frequency": 28, "amplitude": 32}
    return synth.simulate(spider.loop, NOTCH, **sine, quantum=0.08, linear=PID, sample_rate=10_000)


def test_the_papers_experiment_ranks_the_controllers_as_the_paper_does(experiment):
    linear, plain, filtered = experiment.runs.values()
    assert list(experiment.runs) == ["linear", "without F", "with F"]
    assert linear.rms_error > plain.rms_error > filtered.rms_error
    assert filtered.sigma2 < plain.sigma2 / 4


def test_the_cumulative_spectrum_is_the_periodograms_sum(experiment):
    for run in experiment.runs.values():
        hz, power = signal.periodogram(run.error, 10_000, detrend=False, scaling="spectrum")
        assert run.spectrum_hz == pytest.approx(hz)
        assert run.cumulative_power == pytest.approx(np.cumsum(power))
        assert run.cumulative_power[-1] == pytest.approx(run.rms_error**2)


@pytest.mark.parametrize("kind", ["error", "actuator", "spectrum"])
def test_each_plot_has_a_curve_for_each_run(experiment, kind):
    axes = Figure().subplots()
    assert experiment.plot(kind, axes) is axes
    assert [line.get_label() for line in axes.lines] == list(experiment.runs)


def test_a_loop_that_only_its_resets_keep_bounded_is_warned_of(spider):
    trial = synth.simulate(spider.loop, frequency=28, sample_rate=1000)
    assert np.isfinite(trial.runs["without F"].rms_error)
    assert "not to be trusted" in trial.warnings[-1]


def test_divergence_is_a_finding(spider):
    trial = synth.simulate(spider.loop, frequency=28, sample_rate=300)
    assert trial.runs["without F"].finding == "diverges"
    assert trial.runs["without F"].rms_error == np.inf
    assert "more than the loop's whole delay" in trial.warnings[0]
    assert "sampled linear loop is unstable" in repr(trial)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"frequency": 5000}, "Nyquist"),
        ({"frequency": 1e-3}, "limit of 2,000,000 samples"),
        ({"frequency": 1e-99}, "limit of 2,000,000 samples"),
        ({"periods": 1}, "2 or more"),
        ({"periods": 2.5}, "whole number"),
        ({"amplitude": 0}, "above zero"),
        ({"amplitude": 1e99}, "other units"),
        ({"noise": -1}, "noise is -1; give 0"),
        ({"input": "disturbence"}, "Did you mean 'disturbance'"),
        ({"linear": "pid(1, 2, 3)"}, "add a lowpass"),
        ({"filter": "lowpass(10)"}, "biproper"),
        ({"frequency": 1e4, "sample_rate": 1e8}, "lower the sample rate"),
    ],
)
def test_refusals(spider, settings, message):
    with pytest.raises(synth.InputError, match=message):
        synth.simulate(spider.loop, **{"frequency": 28, "sample_rate": 10_000} | settings)


def test_a_designed_trigger_runs_as_the_loop_that_has_it(spider, notched):
    trigger, settings = "leadlag(100, 130)", {"frequency": 45, "sample_rate": 1e4, "periods": 4}
    own = synth.simulate(changed(spider.loop, trigger=trigger), NOTCH, **settings).runs
    result = replace(notched, trigger=changed(spider.loop, trigger=trigger).trigger)
    both = synth.simulate(spider.loop, result, **settings).runs
    alone = synth.simulate(spider.loop, trigger=trigger, **settings).runs
    assert (list(both), list(alone)) == (["without F", "with F and C_s"], ["without F", "with C_s"])
    assert both["with F and C_s"].error == pytest.approx(own["with F"].error, abs=1e-5)
    assert alone["with C_s"].error == pytest.approx(own["without F"].error, abs=1e-5)
    assert alone["with C_s"].error != pytest.approx(alone["without F"].error, abs=1e-3)


def test_the_loops_linear_controller_runs_by_default_and_the_trial_keeps_its_loop(spider):
    loop, settings = changed(spider.loop, linear=PID), {"frequency": 45, "sample_rate": 1e4}
    trial = synth.simulate(loop, **settings)
    named = synth.simulate(spider.loop, linear=PID, **settings)
    assert trial.runs["linear"].rms_error == named.runs["linear"].rms_error
    loop.name = "changed"
    assert trial.loop.name == ""
