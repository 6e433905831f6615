"""Responses from generated logs, against the exact response of the sampled plant."""

import numpy as np
import pytest
from cases import ROOT
from generated_logs import (
    EXCITATIONS,
    PID,
    RATE,
    SampledLoop,
    excited,
    multisine,
    noise_test,
    stage_loop,
    standstill,
)
from scipy import signal, stats

import synth
from synth.errors import InputError
from synth.linear.expression import parse
from synth.linear.quality import uncertainty_from

STAGE = stage_loop()
TIME = np.arange(6 * RATE) / RATE
CLOSED = {"input": "u", "output": "y", "injected": "d"}


@pytest.fixture
def estimate(tmp_path):
    def read(signals, **options):
        np.savez(path := tmp_path / "log.npz", **signals)
        names = CLOSED if "d" in signals else {"input": "u", "output": "y"}
        rate = {} if "t" in signals else {"sample_rate": RATE}
        return synth.read_frf(path, **names | rate | options)

    return read


def closed_loop(injected, seed=0):
    u, y = excited(STAGE, injected, np.random.default_rng(seed))
    return {"d": injected, "u": u, "y": y}


def open_loop(plant, u, noise=0.0):
    """The signals of a plant without feedback, and that plant."""
    loop = SampledLoop(parse(plant), parse("leadlag(1, 2)"))
    scale = abs(loop.C).max()
    num, den = signal.ss2tf(loop.A, loop.B, loop.C / scale, [[0]])
    y = scale * signal.lfilter(num[0], den, u) + np.random.default_rng(1).normal(0, noise, u.size)
    return {"u": u, "y": y}, loop


def white(rms=1.0, samples=TIME.size):
    return np.random.default_rng(5).normal(0, rms, samples)


def errors(measured, loop=STAGE):
    return abs(measured.response / loop.plant_at(measured.frequency_hz) - 1)


@pytest.mark.parametrize("name", EXCITATIONS)
def test_a_closed_loop_is_within_its_uncertainty_and_that_is_not_idle(estimate, name):
    measured = estimate(closed_loop(EXCITATIONS[name](np.random.default_rng(3))))
    shares, hz = errors(measured) / measured.uncertainty, measured.frequency_hz
    assert np.mean(shares <= 1) >= 0.95
    assert np.mean(shares[hz < 150] <= 1) >= 0.95
    assert np.median(shares[measured.uncertainty < 0.3]) > 0.15
    assert hz[0] < 20 < 250 < hz[-1]


@pytest.mark.parametrize("plant", ["1/s^2", "1e-5 * lowpass(40, 0.1)"])
@pytest.mark.parametrize(
    "u", [white(), signal.chirp(TIME, 1, 6, 500, "log")], ids=["noise", "chirp"]
)
def test_an_open_loop_that_drifts_or_not(estimate, plant, u):
    signals, loop = open_loop(plant, u, 1e-10)
    measured = estimate(signals)
    assert np.mean(errors(measured, loop) <= measured.uncertainty) >= 0.95
    assert np.median(errors(measured, loop)) < 0.01
    assert "takes the loop as open" in measured.notes[1]


def test_an_open_loop_has_scipys_estimate_and_coherence(estimate):
    signals, _ = open_loop("lowpass(400, 0.3)", white(), 0.02)
    measured = estimate(signals, resolution=10, max_frequency=1000)
    settings = {"fs": RATE, "nperseg": 500, "noverlap": 375, "detrend": "linear"}
    u, y = signals.values()
    response = signal.csd(u, y, **settings)[1] / signal.welch(u, **settings)[1]
    np.testing.assert_allclose(measured.frequency_hz, np.arange(20, 1001, 10))
    np.testing.assert_allclose(measured.response, response[2:101], rtol=1e-9)
    coherence = signal.coherence(u, y, **settings)[1][2:101]
    np.testing.assert_allclose(measured.coherence, coherence, rtol=1e-6)


def test_the_uncertainty_is_fishers_quantile():
    expected = np.sqrt(stats.f.ppf(0.99, 2, 2 * 7 - 2) / (7 - 1) * 0.2 / 0.8)
    assert uncertainty_from(np.array(0.8), 7) == pytest.approx(expected)


def test_without_the_injected_signal_a_closed_loop_is_biased(estimate):
    signals = closed_loop(white(0.002, 60 * RATE))
    biased, right = estimate(signals, injected=None), estimate(signals)
    assert abs(biased.at(4) * parse(PID).at(4) + 1) < 0.2
    assert np.mean(errors(right) <= right.uncertainty) >= 0.95
    assert right.frequency_hz[0] > 4


def test_no_line_beyond_the_excitation_is_kept(estimate):
    measured = estimate(closed_loop(signal.chirp(TIME, 5, 6, 400)))
    assert 390 < measured.frequency_hz[-1] < 440
    assert "too weak" in measured.warnings[0]
    assert f"above {measured.frequency_hz[-1]:g} Hz" in measured.warnings[0]


def test_a_resonance_narrower_than_the_resolution_and_its_cure(estimate):
    signals, loop = open_loop("1e-6 * lowpass(121, 0.004)", white(1, 40 * RATE), 1e-12)
    [warning] = [w for w in estimate(signals, resolution=5).warnings if "narrower" in w]
    assert "resolution of 5 Hz" in warning
    assert "resolution = 2.5" in warning
    fine = estimate(signals, resolution=0.2)
    assert not fine.warnings
    assert abs(fine.at(121) / loop.plant_at([121])[0]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("period", [None, 0.5])
def test_a_multisine_gives_its_lines_alone_without_drift_or_transient(estimate, period):
    lines = np.unique(np.geomspace(1, 900, 60).astype(int))
    signals, loop = open_loop("1/s^2", multisine(np.random.default_rng(0), lines, periods=5))
    measured = estimate(signals, period=period)
    np.testing.assert_allclose(measured.frequency_hz, 2 * lines)
    assert errors(measured, loop).max() < 1e-4
    assert "4 periods of 0.5 s" in measured.notes[0]


def test_a_falling_spectrum_and_one_with_zeros_keep_their_low_frequencies(estimate):
    sawtooth = np.tile(np.linspace(-1, 1, 500), 10)
    held_noise = np.random.default_rng(0).choice([-1.0, 1.0], 6000).repeat(5)
    for u in (sawtooth, held_noise):
        signals, loop = open_loop("lowpass(200, 0.5)", u, 1e-6)
        measured = estimate(signals)
        assert measured.frequency_hz[0] <= 10 < 900 < measured.frequency_hz[-1]
        assert np.median(errors(measured, loop)) < 0.01


def test_the_real_multisine_has_its_known_response(real_logs):
    pytest.importorskip("matio")
    for options in ({}, {"period": 1, "sample_rate": 2500}, {"time_unit": "us"}):
        path = real_logs / "multisine.mat"
        measured = synth.read_frf(path, input="iq_adx", output="theta_mx", **options)
        np.testing.assert_allclose(measured.frequency_hz, np.arange(11, 251))
        known = [-6.166e-3 - 4.69e-4j, -8.811e-4 + 5.29e-5j]
        np.testing.assert_allclose(measured.at([20, 100]), known, rtol=2e-4)


def test_a_gap_is_refused_and_a_piece_without_it_is_taken(estimate):
    signals = closed_loop(white()) | {"t": TIME}
    signals = {name: np.delete(values, range(5000, 5003)) for name, values in signals.items()}
    with pytest.raises(InputError, match=r"0.0008 s after 0.9998 s.*start and stop"):
        estimate(signals)
    assert np.median(errors(estimate(signals, start=1.1))) < 0.1


def test_stamps_that_jitter_count_as_even(estimate):
    signals = closed_loop(white())
    jitter = np.random.default_rng(0).uniform(-0.2, 0.2, TIME.size) / RATE
    found = estimate(signals | {"t": TIME + jitter})
    np.testing.assert_allclose(found.response, estimate(signals).response)


def test_the_options_of_a_response_apply_to_an_estimate(estimate):
    signals = closed_loop(white())
    whole = estimate(signals)
    cut = estimate(signals, convert_from="velocity", min_frequency=20, max_frequency=200)
    kept = (whole.frequency_hz >= 20) & (whole.frequency_hz <= 200)
    np.testing.assert_allclose(cut.response * 2j * np.pi * cut.frequency_hz, whole.response[kept])
    np.testing.assert_allclose(cut.uncertainty, whole.uncertainty[kept])


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"output": None}, 'Add output = "NAME"'),
        ({}, {"output": "u"}, "the output and an input too"),
        ({}, {"input": "force"}, "There is no column 'force'"),
        ({}, {"resolution": 0.1}, "allows 0.5 to 312.5 Hz"),
        ({}, {"resolution": 1e4}, "allows 0.5 to 312.5 Hz"),
        ({}, {"resolution": -1}, "above zero"),
        ({}, {"period": 1}, "does not repeat after 1 s"),
        ({}, {"period": 3}, "the log 3 periods"),
        ({}, {"period": 0.50003}, "must be whole"),
        ({}, {"period": 1, "resolution": 1}, "remove resolution or period"),
        ({}, {"columns": "hz,db,deg"}, "columns is for a frequency response"),
        ({}, {"stop": 0.01}, "needs at least 300"),
        ({}, {"start": 7}, "lasts 5.9998 s"),
        ({"d": np.ones(TIME.size)}, {}, "'d' is constant"),
        ({"d": white()[::-1]}, {}, "too weak at every frequency"),
        ({"d": np.sin(2 * np.pi * 50 * TIME)}, {}, "only the 1 excited line"),
        ({"t": TIME, "y": white(1, 2000), "t_2": 3 * TIME[:2000]}, {}, "same times"),
        ({"t": 1e6 * TIME.round(4) // 1}, {}, "add time_unit"),
    ],
)
def test_refusals(estimate, changes, options, message):
    signals = closed_loop(white()) | changes
    with pytest.raises(InputError) as error:
        estimate(signals, **options)
    assert message in str(error.value)


def test_the_logs_that_ship_are_the_generated_ones():
    for name, columns, rows_above in (("noise_test", noise_test, 3), ("standstill", standstill, 2)):
        path = ROOT / "problems" / f"generated_{name}.csv"
        shipped, made = np.loadtxt(path, delimiter=",", skiprows=rows_above), columns()
        assert np.all(abs(shipped - made).max(axis=0) <= 5e-3 * abs(made).max(axis=0))
    problem = (ROOT / "problems" / "logged_stage.toml").read_text("utf-8")
    assert problem in (ROOT / "README.md").read_text("utf-8")


def test_the_command_saves_what_it_shows_and_never_over_a_file(run, tmp_path):
    log, saved = ROOT / "problems" / "generated_noise_test.csv", tmp_path / "plant.csv"
    flags = "--input", "force", "--output", "position", "--injected", "noise"
    plot = tmp_path / "plant.svg"
    status, shown, _ = run("frf", log, *flags, "--json", "--save", saved, "--plot", plot)
    measured = synth.read_frf(saved)
    assert (status, shown["estimate"]["resolution"], shown["warnings"]) == (0, 1, [])
    assert measured.response.real.tolist() == shown["real"]
    assert measured.coherence.tolist() == shown["coherence"]
    assert measured.uncertainty.tolist() == shown["uncertainty"]
    assert "Coherence" in plot.read_text("utf-8")
    assert "resolution of 1 Hz" in " ".join(run("frf", log, *flags, "--save", saved)[1].split())
    saved.write_text("mine")
    assert run("frf", log, *flags, "--save", saved)[0] == 2
    assert saved.read_text() == "mine"
    assert "end its name in .csv" in run("frf", log, *flags, "--save", tmp_path / "x.mat")[2]
    assert not (tmp_path / "x.mat").exists()
