import re

import numpy as np
import pytest
from matplotlib.figure import Figure

from synth.linear.measured import Measured
from synth.linear.quality import data_warnings
from synth.presentation.plots.measurement import plot_measurement


def mode(hz, at, damping):
    return 1 / (1 - (hz / at) ** 2 + 2j * damping * hz / at)


@pytest.mark.parametrize("offset", [0, 0.25, 0.5])
def test_a_resonance_is_unresolved_once_a_step_exceeds_its_bandwidth(offset):
    hz, at = np.arange(1.0, 500), 200 + offset
    assert data_warnings(Measured(hz, mode(hz, at, damping=2 / (2 * at)))) == []
    [warning] = data_warnings(Measured(hz, mode(hz, at, damping=0.5 / (2 * at))))
    assert re.search("does not resolve the resonance near 20[01] Hz", warning)


def test_neither_a_notch_nor_a_spike_is_a_resonance():
    hz = np.arange(1.0, 500)
    spike = np.where(hz == 50, -8j, 1)
    assert data_warnings(Measured(hz, spike / mode(hz, 200.3, 1e-4))) == []


@pytest.mark.parametrize("grid", [np.linspace, np.geomspace])
@pytest.mark.parametrize(("power", "side", "option"), [(-2, "above", "max"), (2, "below", "min")])
def test_a_noise_floor_is_found_near_where_the_signal_meets_it(grid, power, side, option):
    hz, rng = grid(1, 2000, 1000), np.random.default_rng(0)
    noise = rng.normal(size=hz.size) + 1j * rng.normal(size=hz.size)
    # The signal is six times the noise at 300 Hz.
    [warning] = data_warnings(Measured(hz, 6 * np.sqrt(2) * (hz / 300) ** power + noise))
    cut = re.search(rf"{side} (\S+) Hz.*{option}_frequency = \1 .*--{option}-frequency \1", warning)
    assert 200 < float(cut[1]) < 450


def test_clean_responses_are_not_called_noise():
    rng = np.random.default_rng(0)
    for _ in range(200):
        hz = rng.choice([np.linspace, np.geomspace])(1, 5000, rng.choice([2, 5, 30, 200, 1000]))
        modes = [rng.uniform(-1, 1) * mode(hz, 10 ** rng.uniform(1, 3.5), 0.01) for _ in range(5)]
        response = sum(modes) * np.exp(-2j * np.pi * hz * rng.choice([0, 1e-3]))
        assert not any("noise" in warning for warning in data_warnings(Measured(hz, response)))


@pytest.mark.parametrize("points", [400, 3200, 25600])
@pytest.mark.parametrize("share", [0.04, 0.1, 0.3])
def test_a_linear_grid_that_is_mostly_noise(points, share):
    rng = np.random.default_rng(points)
    hz, edge = np.linspace(0, 5000, points + 1)[1:], 5000 * share
    noise = rng.normal(size=points) + 1j * rng.normal(size=points)
    response = -6 * np.sqrt(2) * (edge / hz) ** 2 + noise
    [warning] = data_warnings(Measured(hz, response))
    cut = float(re.search(r"max_frequency = (\S+)", warning)[1])
    assert 0.6 * edge < cut < 1.6 * edge
    assert data_warnings(Measured(hz[hz <= cut], response[hz <= cut])) == []
    _, phase = plot_measurement(Measured(hz, response), Figure().subplots(2))
    assert np.ptp(phase.get_ylim()) < 450


@pytest.mark.parametrize("grid", [np.linspace, np.geomspace])
@pytest.mark.parametrize("points", [100, 1000, 50_000])
def test_noise_alone_is_noise_throughout(grid, points):
    for seed in range(5):
        noise = [1, 1j] @ np.random.default_rng(seed).normal(size=(2, points))
        [warning] = data_warnings(Measured(grid(1, 1000, points), noise))
        assert "throughout" in warning


@pytest.mark.parametrize("factor", [1e3, 1e-3])
@pytest.mark.parametrize("end", [0, -1])
@pytest.mark.parametrize("hz", [np.geomspace(1, 1000, 10), np.linspace(100, 101, 5000)])
def test_a_stray_end_point(hz, end, factor):
    response = mode(hz, 30, 0.3)
    response[end] *= factor
    [warning] = data_warnings(Measured(hz, response))
    bound, cut = re.search(r"(m..)_frequency = (\S+)", warning).groups()
    left_out = hz > float(cut) if bound == "max" else hz < float(cut)
    assert hz[left_out].tolist() == [hz[end]]
